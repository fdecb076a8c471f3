"""Fit a batch of stores by either method, and lay the results out as rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import fields, unstack
from retail_spark.engine.task import Results
from retail_spark.options.transference import TransferenceOptions
from retail_spark.transference.fit.store_fit import Pooled, fit_stores
from retail_spark.transference.model import fitted
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.fitted import Community, by_item
from retail_spark.transference.model.loglog import Loglog, fit_loglog
from retail_spark.transference.model.shelves import Shelves

SCHEMAS = {
    "fits": fitted.SCHEMA,
    # One row for each item, with the others that its demand could go to.
    "rates": "store string, item string, own double, to_item array<string>, rate array<double>",
    "walkoff": (
        "store string, item string, units double, walkoff double, walkoff_low double, "
        "walkoff_high double, evidence string, community string, implausible boolean"
    ),
    "coefficients": (
        "store string, community string, term string, coefficient double, std_error double, "
        "p_value double, status string, r2 double, rows long"
    ),
}


def spread_rates(rates: Dataset) -> Dataset:
    """The table `transference`."""
    flows = rates.explode(["store", "item", "own"], ["to_item", "rate"]).where("rate is not null")
    return flows.select("store", "item", "to_item", "rate", units="rate * own")


def prices_by_store(shelves: Shelves, stated: Mapping[str, float]) -> Array:
    """An item that a store has not sold takes its stated price, or else the store's usual one."""
    price = fill_nan(
        shelves.regular_price, np.array([stated.get(i, np.nan) for i in shelves.items])
    )
    return fill_nan(price, nan_mean(price)[:, None])


def crowding_rows(
    shelves: Shelves, community: Community, pooled: Pooled, options: TransferenceOptions
) -> Results:
    fits = fit_stores(shelves, community.nests[0], pooled)
    model = fits.model
    readings = model.readings(shelves.current)
    units = readings.units
    rates = readings.rates
    walkoff = np.clip(1 - rates.sum(-1), 0, 1)
    low, high = model.walkoff_interval(readings, fits.covariance, shelves.current, options.interval)
    price_effect = fits.effects[:, 0] if "log price" in shelves.effect_names else 0.0
    rows = _fit_rows(shelves, community, model, fits.price).assign(
        level=model.level, price_effect=price_effect, doubt=unstack(fill_nan(high - low) / 2)
    )
    tables = _rate_rows(
        shelves,
        community,
        units,
        rates,
        walkoff=walkoff,
        walkoff_low=np.minimum(low, walkoff),
        walkoff_high=np.maximum(high, walkoff),
    )
    tables["walkoff"] = tables["walkoff"].assign(evidence=pooled.evidence, implausible=False)
    return {"fits": rows, **tables}


def loglog_rows(
    shelves: Shelves, community: Community, price: Array, options: TransferenceOptions
) -> Results:
    fits = fit_loglog(
        shelves, community.attributes, price, options.intercepts, options.significance
    )
    units, rates = fits.model.delisting_rates(shelves.current)
    walkoff = 1 - rates.sum(-1)
    learnt = np.where(fits.model.strengths.any(1), "range_changes", "assumed")
    tables = _rate_rows(
        shelves,
        community,
        units,
        rates,
        walkoff=walkoff,
        implausible=(rates < -1e-9).any(-1) | (walkoff < 0) | (walkoff > 1 + 1e-9),
        evidence=np.broadcast_to(learnt[:, None], walkoff.shape),
    )
    tables["walkoff"] = tables["walkoff"].assign(walkoff_low=np.nan, walkoff_high=np.nan)
    coefficients = [
        (store, community.name, *term, fit.r2, fit.rows)
        for store, fit in zip(shelves.stores, fits.regressions, strict=True)
        for term in zip(
            fit.terms, fit.coefficients, fit.errors, fit.p_values, fit.status, strict=True
        )
    ]
    return {
        "fits": _fit_rows(shelves, community, fits.model, price).assign(
            level=0.0, price_effect=fits.price_effect, doubt=unstack(walkoff * np.nan)
        ),
        "coefficients": pd.DataFrame(coefficients, columns=list(fields(SCHEMAS["coefficients"]))),
        **tables,
    }


def _fit_rows(
    shelves: Shelves, community: Community, model: Crowding | Loglog, price: Array
) -> pd.DataFrame:
    arrays = {
        "current": shelves.current,
        "price": price,
        "utility": model.utility,
        "strengths": model.strengths,
    }
    rows = pd.DataFrame(
        {"store": shelves.stores, **{name: unstack(v) for name, v in arrays.items()}}
    )
    return rows.assign(category=community.category, community=community.name)


def _rate_rows(
    shelves: Shelves, community: Community, units: Array, rates: Array, **walkoff: Array
) -> dict[str, pd.DataFrame]:
    current = shelves.current
    ids = (shelves.stores, shelves.items)
    pairs = current[..., None] & current[:, None] & ~np.eye(current.shape[1], dtype=bool)
    return {
        "rates": by_item(*ids, current, own=units).assign(
            to_item=[shelves.items] * int(current.sum()),
            rate=unstack(np.where(pairs, rates, np.nan)[current]),
        ),
        "walkoff": by_item(*ids, current, units=units, **walkoff).assign(community=community.name),
    }
