"""Regional forecasts from gravity shares, and how they compare with other ways to split a total."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.reconcile.methods import Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import TOTAL

# From series x periods of history to series x horizon.
Forecaster = Callable[[Array], Array]


@dataclass(frozen=True)
class Tree:
    """The total, the zones if there are several, and the regions."""

    structure: Structure
    # level and node, in the structure's order.
    nodes: pd.DataFrame

    @classmethod
    def of(cls, regions: pd.DataFrame) -> "Tree":
        parents = {TOTAL: np.zeros(len(regions), dtype=int)}
        names = [(TOTAL, TOTAL)]
        if regions["zone"].notna().any():
            zone, zones = pd.factorize(regions["zone"].fillna("unknown"), sort=True)
            parents["zone"] = 1 + zone
            names += [("zone", name) for name in zones]
        nodes = pd.DataFrame(
            [*names, *(("region", name) for name in regions["region"])], columns=["level", "node"]
        )
        return cls(Structure.of(parents, len(names), len(regions)), nodes)


def expand(own: Array, shares: Array, total: Array | None) -> Array:
    """Keep the forecasts in `own`, and size each region whose row is NaN by its share: of what is
    left of `total`, or else at the rate that the others sell per unit of share."""
    new = np.isnan(own).all(axis=1)
    kept = fill_nan(own).sum(0)
    if total is None:
        return fill_nan(own, shares[:, None] * safe_divide(kept, shares[~new].sum(), 0))
    return fill_nan(
        own, safe_divide(shares, shares[new].sum(), 0)[:, None] * np.maximum(total - kept, 0)
    )


def evaluate(
    regions: pd.DataFrame, sales: Array, forecaster: Forecaster, horizon: int, year: int
) -> pd.DataFrame:
    """Hold out the last `horizon` periods. MASE is on the seasonal naive, as in the paper."""
    tree = Tree.of(regions)
    history, actual = np.split(
        tree.structure.add_up(fill_nan(sales)), [sales.shape[1] - horizon], axis=1
    )
    base = forecaster(history)
    case = Case(
        tree.structure, base, history, history[:, :0], np.zeros(len(regions), dtype=bool), year
    )
    seasonal = history.shape[1] > year
    bottoms = {
        "gravity": np.outer(regions["share"] / regions["share"].sum(), base[0]),
        "population": np.outer(regions["population"] / regions["population"].sum(), base[0]),
        "top_down": reconcile(case, "top_down_last_year" if seasonal else "top_down_average")[0],
        "ols": reconcile(case, "ols")[0],
    }
    forecasts = {
        **{name: tree.structure.add_up(each) for name, each in bottoms.items()},
        "none": base,
    }
    lag = year if seasonal else 1
    scale = nan_mean(np.abs(history[:, lag:] - history[:, :-lag]))

    def shares(values: Array) -> Array:
        totals = pd.Series(values.sum(1))
        return safe_divide(totals, totals.groupby(tree.nodes["level"]).transform("sum"))

    return pd.concat(
        tree.nodes.assign(
            method=name,
            mase=safe_divide(np.abs(forecast - actual).mean(1), scale),
            rmse=np.sqrt(((forecast - actual) ** 2).mean(1)),
            share_error=np.abs(shares(forecast) - shares(actual)),
        )
        for name, forecast in forecasts.items()
    )
