"""Decide, before any fit, which listings, stores and communities have enough sales to learn
from."""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.transference import constants
from retail_spark.transference.model.listings import Listings


def count_sales(listings: Listings) -> Array:
    """Shape (listing,): the units. A period with a sale counts as at least one, so that goods sold
    by the tonne are not taken for rare ones."""
    return np.asarray(np.maximum(listings.units, listings.units > 0).sum(1))


def _is_regular(listings: Listings) -> Array:
    """Shape (listing,): whether it sold more than once or twice."""
    often = (listings.units > 0).sum(1) >= constants.MIN_SALE_PERIODS
    return np.asarray(often | (listings.units.sum(1) >= constants.MIN_LISTING_SALES))


def in_busy_store(listings: Listings) -> Array:
    """Shape (listing,): whether its store sold enough of these items to have a fit of its own."""
    sales = count_sales(listings) * _is_regular(listings)
    by_store = np.bincount(listings.store_index, weights=sales)
    return np.asarray(by_store[listings.store_index] >= constants.MIN_STORE_SALES)


def is_informative(listings: Listings) -> Array:
    """Shape (listing,): whether it sold regularly, in a busy store."""
    return np.asarray(_is_regular(listings) & in_busy_store(listings))


def moved_sales(listings: Listings) -> float:
    """About how many sales were moved by absences, prices and drivers.

    Only these can show where demand goes. If N moved, the share of them that rivals took or gave
    has a standard error of at least one over the root of N.
    """
    available = listings.available
    time_on_shelf = np.maximum(available.sum(1), 1)
    rate = count_sales(listings) / time_on_shelf
    usual = np.einsum("lt,lte->le", available, listings.effects) / time_on_shelf[:, None]
    promoted = np.einsum("lt,lte->l", available, np.abs(listings.effects - usual[:, None]))
    missed = rate * (1 - available).sum(1)
    beyond_chance = np.maximum(missed - constants.CHANCE_MISSED_SALES, 0)
    return float((rate * promoted + beyond_chance).sum())
