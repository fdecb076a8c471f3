"""Fit a batch of stores by either method, and lay the results out as rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results
from retail_spark.options.transference import TransferenceOptions
from retail_spark.transference.constants import ASSUMED, RANGE_CHANGES
from retail_spark.transference.fit.loglog_fit import Regression, fit_loglog
from retail_spark.transference.fit.store_fit import CommunityPrior, fit_stores
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.fitted import Community, item_rows
from retail_spark.transference.model.flows import listed_pairs
from retail_spark.transference.model.loglog import Loglog
from retail_spark.transference.model.shelves import Shelves
from retail_spark.transference.tables import COEFFICIENTS


def stated_prices(shelves: Shelves, prices: Mapping[str, float]) -> Array:
    """Shape (item,): the price that a scenario states for each item, or NaN."""
    return np.array([prices.get(item, np.nan) for item in shelves.items], dtype=float)


def crowding_rows(
    shelves: Shelves, community: Community, prior: CommunityPrior, options: TransferenceOptions
) -> Results:
    """These stores' rows of `STORE_FITS`, `RATES` and `WALKOFF`."""
    fits = fit_stores(shelves, community.nests.similarity, prior)
    model = fits.model
    diversion = model.diversion(shelves.current)
    rates = diversion.rates
    walkoff = np.clip(1 - rates.sum(-1), 0, 1)
    low, high = model.walkoff_interval(
        diversion, fits.covariance, shelves.current, options.interval
    )
    fit_rows = _fit_rows(shelves, community, model, fits.price).assign(
        level=model.level,
        price_effect=fits.effects[:, 0] if shelves.has_price else 0.0,
        walkoff_margin=unstack(fill_nan(high - low) / 2),
    )
    walkoff_rows = item_rows(
        shelves.stores,
        shelves.items,
        shelves.current,
        units=diversion.units,
        walkoff=walkoff,
        walkoff_low=np.minimum(low, walkoff),
        walkoff_high=np.maximum(high, walkoff),
    )
    return {
        "fits": fit_rows,
        "rates": _rate_rows(shelves, diversion.units, rates),
        "walkoff": walkoff_rows.assign(
            community=community.name, evidence=prior.evidence, implausible=False
        ),
    }


def loglog_rows(
    shelves: Shelves,
    community: Community,
    new_prices: Mapping[str, float],
    options: TransferenceOptions,
) -> Results:
    """These stores' rows of `STORE_FITS`, `RATES`, `WALKOFF` and `COEFFICIENTS`."""
    # An item that a store has not sold takes its stated price, or else the store's mean price.
    price = fill_nan(shelves.regular_price, stated_prices(shelves, new_prices))
    price = fill_nan(price, nan_mean(price)[:, None])
    fits = fit_loglog(
        shelves,
        community.attributes,
        price,
        intercepts=options.intercepts,
        significance=options.significance,
    )
    units, rates = fits.model.delisting_rates(shelves.current)
    walkoff = 1 - rates.sum(-1)
    evidence = np.where(fits.model.strengths.any(1), RANGE_CHANGES, ASSUMED)
    fit_rows = _fit_rows(shelves, community, fits.model, price).assign(
        level=0.0,
        price_effect=fits.price_effect,
        walkoff_margin=unstack(np.full_like(walkoff, np.nan)),
    )
    walkoff_rows = item_rows(
        shelves.stores,
        shelves.items,
        shelves.current,
        units=units,
        walkoff=walkoff,
        implausible=(rates < -1e-9).any(-1) | (walkoff < 0) | (walkoff > 1 + 1e-9),
        evidence=np.broadcast_to(evidence[:, None], walkoff.shape),
    )
    return {
        "fits": fit_rows,
        "rates": _rate_rows(shelves, units, rates),
        "walkoff": walkoff_rows.assign(
            community=community.name, walkoff_low=np.nan, walkoff_high=np.nan
        ),
        "coefficients": _coefficient_rows(shelves, community, fits.regressions),
    }


def _fit_rows(
    shelves: Shelves, community: Community, model: Crowding | Loglog, price: Array
) -> pd.DataFrame:
    """The columns of `STORE_FITS` that both methods fill alike. `price` is (store, item)."""
    return pd.DataFrame(
        {
            "store": shelves.stores,
            "category": community.category,
            "community": community.name,
            "current": unstack(shelves.current),
            "price": unstack(price),
            "utility": unstack(model.utility),
            "strengths": unstack(model.strengths),
        }
    )


def _rate_rows(shelves: Shelves, units: Array, rates: Array) -> pd.DataFrame:
    """`RATES`, from `units` of shape (store, item) and `rates` of shape (store, item, to_item)."""
    current = shelves.current
    rows = item_rows(shelves.stores, shelves.items, current, own=units)
    listed_rates = np.where(listed_pairs(current), rates, np.nan)
    return rows.assign(to_item=[shelves.items] * len(rows), rate=unstack(listed_rates[current]))


def _coefficient_rows(
    shelves: Shelves, community: Community, regressions: list[Regression]
) -> pd.DataFrame:
    rows = []
    for store, fit in zip(shelves.stores, regressions, strict=True):
        by_term = (fit.terms, fit.coefficients, fit.std_errors, fit.p_values, fit.status)
        for term in zip(*by_term, strict=True):
            rows.append((store, community.name, *term, fit.r2, fit.rows))
    return pd.DataFrame(rows, columns=list(COEFFICIENTS))
