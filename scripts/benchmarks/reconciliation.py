"""Reconciliation: the textbook's tourism example, and MinT's speed and memory at three sizes."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import shared, show, timed

from retail_spark.arrays import Array, safe_divide
from retail_spark.reconcile.methods import Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import Hierarchy, node_keys

M5 = [
    [],
    ["state_id"],
    ["store_id"],
    ["cat_id"],
    ["dept_id"],
    ["state_id", "cat_id"],
    ["state_id", "dept_id"],
    ["store_id", "cat_id"],
    ["store_id", "dept_id"],
    ["item_id"],
    ["state_id", "item_id"],
]


def structure_of(labels: pd.DataFrame, upper: list[list[str]], bottom: list[str]) -> Structure:
    keys = pd.Index(np.concatenate([node_keys(labels, level).unique() for level in upper]))
    return Structure.from_labels(keys, labels, Hierarchy.of(upper, bottom))


def tourism() -> None:
    from statsforecast.models import AutoETS

    trips = pd.read_parquet(shared("data/tourism/trips.parquet"))
    wide = trips.pivot(index=["State", "Region", "Purpose"], columns="Quarter", values="Trips")
    upper = [[], ["State"], ["Purpose"], ["State", "Purpose"], ["State", "Region"]]
    structure = structure_of(wide.index.to_frame(index=False), upper, list(wide.index.names))
    history, actual = np.split(structure.add_up(wide.to_numpy()), [-8], axis=1)
    fits = [AutoETS(season_length=4).forecast(series, 8, fitted=True) for series in history]
    base, fitted = (np.array([fit[part] for fit in fits]) for part in ("mean", "fitted"))
    case = Case(
        structure=structure,
        base=base,
        history=history,
        errors=history - fitted,
        fixed=np.zeros(len(wide), dtype=bool),
        year=4,
    )
    forecasts = {
        m: structure.add_up(reconcile(case, m)[0]) for m in ("bottom_up", "mint_shrink", "ols")
    }
    rmse = {
        m: np.sqrt(((f - actual) ** 2).mean(1)).mean()
        for m, f in {"base": base, **forecasts}.items()
    }
    show(f"Tourism: mean RMSE over {len(base)} series", [rmse])


def m5_case(wide: pd.DataFrame, copies: int, non_negative: bool) -> Case:
    """Base forecasts are each node's median of six months, which do not add up. Copies are further
    items, with noise of their own."""
    labels = wide.index.to_frame(index=False)
    rng = np.random.default_rng(0)
    labels = pd.concat(
        [labels.assign(item_id=labels["item_id"] + f"_{n}") for n in range(copies)],
        ignore_index=True,
    )
    sales = np.concatenate([wide.to_numpy(float), *(rng.poisson(wide) for _ in range(copies - 1))])
    structure = structure_of(labels, M5, ["store_id", "item_id"])
    history = structure.add_up(sales)
    medians = np.stack(
        [np.median(history[:, t - 6 : t], axis=1) for t in range(6, history.shape[1] + 1)], 1
    )
    base = medians[:, -1:] * np.array([1.0, 1.02, 0.98])
    errors = history[:, 6:] - medians[:, :-1]
    return Case(
        structure=structure,
        base=base,
        history=history,
        errors=errors,
        fixed=np.zeros(len(sales), dtype=bool),
        year=12,
        middle=None,
        non_negative=non_negative,
    )


def measured(work: Callable[[], Any]) -> dict[str, float]:
    """Memory is that of the arrays; the sparse factors come on top, and are far smaller."""
    tracemalloc.start()
    seconds = timed(work)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "peak GB": peak / 1e9}


def race(wide: pd.DataFrame) -> None:
    from hierarchicalforecast.methods import MinTrace

    items = wide.index.unique("item_id")[::11]
    case = m5_case(wide[wide.index.get_level_values("item_id").isin(items)], 1, False)
    sums: Array = case.structure.add_up(np.eye(len(case.bottom)))
    history = case.history[:, 6:]
    theirs, slow = timed(
        lambda: MinTrace("mint_shrink")(
            S=sums, y_hat=case.base, y_insample=history, y_hat_insample=history - case.errors
        )
    )
    ours, fast = timed(lambda: case.structure.add_up(reconcile(case, "mint_shrink")[0]))
    gap = safe_divide(np.abs(ours - theirs["mean"]).max(), np.abs(ours).max())
    show(
        f"{len(sums):,} nodes",
        [
            {
                "ours, s": fast,
                "hierarchicalforecast, s": slow,
                "ratio": slow / fast,
                "relative gap": f"{gap:.0e}",
            }
        ],
    )


def main() -> None:
    tourism()
    sales = pd.read_parquet(shared("data/m5/monthly_all.parquet"))
    wide = sales.pivot(
        index=["state_id", "store_id", "cat_id", "dept_id", "item_id"],
        columns="date",
        values="sales",
    )
    race(wide)
    sizes = {}
    for copies in (1, 10):
        for non_negative in (False, True):
            case = m5_case(wide, copies, non_negative)
            sizes[len(case.base), non_negative] = measured(partial(reconcile, case, "mint_shrink"))
    show("Shrinkage MinT, by nodes and non-negativity", pd.DataFrame(sizes).T)


if __name__ == "__main__":
    main()
