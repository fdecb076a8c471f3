"""Fit a batch of stores by either method, and lay the results out as rows."""

import itertools
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results
from retail_spark.options.transference import TransferenceOptions
from retail_spark.transference.constants import ASSUMED, RANGE_CHANGES, UNITS
from retail_spark.transference.fit.loglog_fit import fit_loglog
from retail_spark.transference.fit.regression import FIT_STATISTICS, TERM_STATISTICS, Regression
from retail_spark.transference.fit.store_fit import CommunityPrior, assume_stores, fit_stores
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.fitted import item_rows
from retail_spark.transference.model.flows import listed_pairs
from retail_spark.transference.model.listings import Listings
from retail_spark.transference.model.loglog import Loglog
from retail_spark.transference.model.shelves import LOG_PRICE, Shelves


def stated_prices(items: Array, prices: Mapping[str, float]) -> Array:
    """Shape (item,), like the ids `items`: the price that a scenario states for each, or NaN."""
    return np.array([prices.get(item, np.nan) for item in items], dtype=float)


def crowding_rows(
    listings: Listings,
    community: Community,
    prior: CommunityPrior,
    options: TransferenceOptions,
    fit: bool,
) -> Results:
    """These stores' rows of `STORE_FITS`, `RATES` and `WALKOFF`. With no `fit`, they take the
    prior's parameters."""
    items = community.items
    stores = listings.stores
    similarity = community.nests.similarity
    if fit:
        fits = fit_stores(listings.to_shelves(items), similarity, prior)
    else:
        fits = assume_stores(listings, items, similarity, prior)
    model = fits.model
    current = listings.by_store(items, listings.current) > 0
    has_history = listings.by_store(items, np.ones(len(listings))) > 0
    diversion = model.diversion(current, 1 / fits.unit_size)
    walkoff = np.clip(1 - diversion.transfer, 0, 1)
    low, high = model.walkoff_interval(diversion, fits.covariance, current, options.interval)
    fit_rows = _fit_rows(
        stores,
        community,
        model,
        current=unstack(current),
        price=unstack(fits.price),
        typical=unstack(~has_history & (not fit)),
        level=model.level,
        price_effect=fits.effects[:, 0] if LOG_PRICE in listings.effect_names else 0.0,
        walkoff_margin=unstack(fill_nan(high - low) / 2),
        rate_margin=unstack(NormalDist().inv_cdf(0.5 + options.interval / 2) * fits.rate_error),
        evidence=prior.evidence,
        shoppers_keep=prior.shoppers_keep,
    )
    units = diversion.units / fits.unit_size
    walkoff_rows = item_rows(
        stores,
        items,
        current,
        units=units,
        walkoff=walkoff,
        unit_walkoff=1 - diversion.recovered * fits.unit_size,
        walkoff_low=np.minimum(low, walkoff),
        walkoff_high=np.maximum(high, walkoff),
        community=community.name,
        evidence=prior.evidence,
        implausible=False,
    )
    rate_rows = _rate_rows(stores, items, current, units, diversion.pair_rates, fits.unit_size)
    return {"fits": fit_rows, "rates": rate_rows, "walkoff": walkoff_rows}


def loglog_rows(
    shelves: Shelves,
    community: Community,
    new_prices: Mapping[str, float],
    options: TransferenceOptions,
) -> Results:
    """Rows of `STORE_FITS`, `RATES`, `WALKOFF`, `COEFFICIENTS` and `PACKED_SCORES`."""
    # An item that a store has not sold takes its stated price, or else the store's mean price.
    price = fill_nan(shelves.regular_price, stated_prices(shelves.items, new_prices))
    price = fill_nan(price, nan_mean(price)[:, None])
    fits = fit_loglog(
        shelves,
        community.attributes,
        price,
        intercepts=options.intercepts,
        significance=options.significance,
    )
    units, rates = fits.model.delisting_rates(shelves.current)
    pair_rates = rates[listed_pairs(shelves.current)]
    walkoff = 1 - rates.sum(-1)
    evidence = np.where(fits.model.strengths.any(1), RANGE_CHANGES, ASSUMED)
    fit_rows = _fit_rows(
        shelves.stores,
        community,
        fits.model,
        current=unstack(shelves.current),
        price=unstack(price),
        typical=unstack(np.zeros_like(shelves.current)),
        level=0.0,
        price_effect=fits.price_effect,
        walkoff_margin=unstack(np.full_like(walkoff, np.nan)),
        rate_margin=unstack(np.full_like(walkoff, np.nan)),
        evidence=evidence,
        shoppers_keep=UNITS,
    )
    rate_rows = _rate_rows(
        shelves.stores, shelves.items, shelves.current, units, pair_rates, shelves.unit_size
    )
    walkoff_rows = item_rows(
        shelves.stores,
        shelves.items,
        shelves.current,
        units=units,
        walkoff=walkoff,
        unit_walkoff=walkoff,
        implausible=(rates < -1e-9).any(-1) | (walkoff < 0) | (walkoff > 1 + 1e-9),
        evidence=np.broadcast_to(evidence[:, None], walkoff.shape),
    )
    return {
        "fits": fit_rows,
        "rates": rate_rows,
        "walkoff": walkoff_rows.assign(
            community=community.name, walkoff_low=np.nan, walkoff_high=np.nan
        ),
        "coefficients": _coefficient_rows(shelves, community, fits.regressions),
        "scores": _score_rows(shelves, community, fits.scores),
    }


def _fit_rows(
    stores: Array, community: Community, model: Crowding | Loglog, **columns: Any
) -> pd.DataFrame:
    """`STORE_FITS`, given its `columns` that do not follow from the community and the model."""
    return pd.DataFrame(
        {
            "store": stores,
            "category": community.category,
            "community": community.name,
            "utility": unstack(model.utility),
            "strengths": unstack(model.strengths),
            **columns,
        }
    )


def _rate_rows(
    stores: Array, items: Array, current: Array, units: Array, pair_rates: Array, unit_size: Array
) -> pd.DataFrame:
    """`RATES`. `pair_rates` is as in `Diversion`, and the rest but the ids are (store, item)."""
    store, item = np.nonzero(current)
    rivals = current[store]
    rivals[np.arange(len(item)), item] = False
    listing, to_item = np.nonzero(rivals)
    to_items = items[to_item]
    gains = pair_rates * unit_size[store, item][listing] / unit_size[store[listing], to_item]
    spans = list(itertools.pairwise([0, *np.cumsum(rivals.sum(1)).tolist()]))
    return item_rows(stores, items, current, own=units).assign(
        to_item=[to_items[start:end] for start, end in spans],
        rate=[pair_rates[start:end] for start, end in spans],
        gain=[gains[start:end] for start, end in spans],
    )


def _coefficient_rows(
    shelves: Shelves, community: Community, regressions: list[Regression]
) -> pd.DataFrame:
    term_count = len(regressions[0].terms)
    by_term = {
        name: np.concatenate([fit.by_term[name] for fit in regressions]) for name in TERM_STATISTICS
    }
    overall = {
        name: np.repeat([fit.overall[name] for fit in regressions], term_count)
        for name in FIT_STATISTICS
    }
    return pd.DataFrame(
        {
            "store": np.repeat(shelves.stores, term_count),
            "community": community.name,
            "term": [term for fit in regressions for term in fit.terms],
            "status": [status for fit in regressions for status in fit.status],
            "rows": np.repeat([fit.rows for fit in regressions], term_count),
            **by_term,
            **overall,
        }
    )


def _score_rows(shelves: Shelves, community: Community, scores: dict[str, Array]) -> pd.DataFrame:
    """`scores` are as in `LoglogFits`."""
    ever_present = np.asarray(shelves.available.any(axis=1))
    listings = item_rows(shelves.stores, shelves.items, ever_present, community=community.name)
    by_attribute = [
        listings.assign(attribute=name, score=unstack(values.swapaxes(1, 2)[ever_present]))
        for name, values in scores.items()
    ]
    return pd.concat(by_attribute) if by_attribute else pd.DataFrame()
