"""Regional forecasts from gravity shares, and how they compare with other ways to split a total."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.reconcile.methods import Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import TOTAL

# From histories of shape (series, period) to forecasts of shape (series, step).
Forecaster = Callable[[Array], Array]


@dataclass(frozen=True)
class RegionHierarchy:
    """The total, the zones if any are given, and the regions."""

    structure: Structure
    # The columns level and node, in the structure's order.
    nodes: pd.DataFrame

    @classmethod
    def from_regions(cls, regions: pd.DataFrame) -> "RegionHierarchy":
        parents = {TOTAL: np.zeros(len(regions), dtype=int)}
        upper = [(TOTAL, TOTAL)]
        if regions["zone"].notna().any():
            zone, zones = pd.factorize(regions["zone"].fillna("unknown"), sort=True)
            parents["zone"] = 1 + zone
            upper += [("zone", name) for name in zones]
        bottom = [("region", name) for name in regions["region"]]
        nodes = pd.DataFrame(upper + bottom, columns=["level", "node"])
        return cls(Structure.of(parents, len(upper), len(regions)), nodes)


def fill_new_regions(forecasts: Array, shares: Array, total: Array | None) -> Array:
    """Keep the (region, step) `forecasts`, and size each region whose row is NaN by its share.

    New regions divide what the others leave of the (step,) `total`. With no total, they sell at the
    same rate per unit of share as the others. `shares` has shape (region,).
    """
    new = np.isnan(forecasts).all(axis=1)
    existing_sales = fill_nan(forecasts).sum(0)
    if total is None:
        rate = safe_divide(existing_sales, shares[~new].sum(), 0)
        return fill_nan(forecasts, shares[:, None] * rate)
    share_of_new = safe_divide(shares, shares[new].sum(), 0)
    remainder = np.maximum(total - existing_sales, 0)
    return fill_nan(forecasts, share_of_new[:, None] * remainder)


def evaluate(
    regions: pd.DataFrame, sales: Array, forecaster: Forecaster, horizon: int, year: int
) -> pd.DataFrame:
    """Hold out the last `horizon` periods of the (region, period) sales, and score each method.

    The result has the columns of `GRAVITY_ERRORS`. MASE is scaled by the seasonal naive forecast,
    as in the paper; `year` is the number of periods in a year.
    """
    hierarchy = RegionHierarchy.from_regions(regions)
    structure = hierarchy.structure
    all_nodes = structure.add_up(fill_nan(sales))
    history, actual = np.split(all_nodes, [sales.shape[1] - horizon], axis=1)
    base = forecaster(history)
    case = Case(
        structure=structure,
        base=base,
        history=history,
        errors=history[:, :0],
        fixed=np.zeros(len(regions), dtype=bool),
        year=year,
    )
    seasonal = history.shape[1] > year
    by_region = {
        "gravity": np.outer(regions["share"] / regions["share"].sum(), base[0]),
        "population": np.outer(regions["population"] / regions["population"].sum(), base[0]),
        "top_down": reconcile(case, "top_down_last_year" if seasonal else "top_down_average")[0],
        "ols": reconcile(case, "ols")[0],
    }
    forecasts = {method: structure.add_up(bottom) for method, bottom in by_region.items()}
    forecasts["none"] = base
    lag = year if seasonal else 1
    naive_error = nan_mean(np.abs(history[:, lag:] - history[:, :-lag]))

    def share_of_level(values: Array) -> Array:
        """From (node, step) to (node,): each node's share of its level's total."""
        totals = pd.Series(values.sum(1))
        return safe_divide(totals, totals.groupby(hierarchy.nodes["level"]).transform("sum"))

    return pd.concat(
        hierarchy.nodes.assign(
            method=method,
            mase=safe_divide(np.abs(forecast - actual).mean(1), naive_error),
            rmse=np.sqrt(((forecast - actual) ** 2).mean(1)),
            share_error=np.abs(share_of_level(forecast) - share_of_level(actual)),
            forecast=forecast.sum(1),
            actual=actual.sum(1),
        )
        for method, forecast in forecasts.items()
    )
