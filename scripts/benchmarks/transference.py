"""Walk-off and flows against simulated shoppers' true ones, and against Frat's range changes."""

import itertools
import json
import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show

from retail_spark.arrays import Array

SEEDS = (1, 2, 3)


def simulate(folder: Path, loyalty: float, seed: int) -> list[Callable[[Array], Array]]:
    """Write the data. Returns each category's and store's true demand, from a range to shares."""
    script = runpy.run_path(str(shared("tools/shoppers.py")))
    shares = script["shares"]
    appeals: list[Array] = []

    def watched(appeal: Array, weight: Array) -> Array:
        if not appeals or appeals[-1] is not appeal:
            appeals.append(appeal)
        return np.asarray(shares(appeal, weight))

    script["main"].__globals__["shares"] = watched
    with mock.patch("sys.argv", ["", str(folder), f"--loyalty={loyalty}", f"--seed={seed}"]):
        script["main"]()
    return [partial(shares, appeal) for appeal in appeals]


def over_best_sellers(
    curve: pd.DataFrame,
    sales: pd.DataFrame,
    items: pd.DataFrame,
    truth: list[Callable[[Array], Array]],
) -> float:
    """The true revenue of the range found at half the size, over that of keeping the items that
    truly earn most."""
    price = sales.groupby("item")["price"].max()
    found = np.zeros(2)
    markets = itertools.product(items["category"].unique(), sorted(sales["store"].unique()))
    for (category, store), demand in zip(markets, truth, strict=True):
        names = items.loc[items["category"] == category, "item"]
        own = curve[(curve["store"] == store) & (curve["category"] == category)]
        ranges = {row.items: names.isin(json.loads(row.range)) * 1.0 for row in own.itertuples()}
        size = max(ranges) // 2
        prices = price[names].to_numpy()
        rank = np.argsort(np.argsort(-demand(ranges[max(ranges)].to_numpy()) * prices))
        found += [demand(kept) @ prices for kept in (ranges[size].to_numpy(), (rank < size) * 1.0)]
    return float(found[0] / found[1])


def simulated(loyalty: float, seed: int, mixed: bool = False) -> dict[str, float]:
    """If `mixed`, the two unrelated groups are given as one category."""
    folder = OUT / "shoppers" / f"{loyalty}-{seed}"
    truth = simulate(folder, loyalty, seed)
    items = pd.read_parquet(folder / "items.parquet")
    if mixed:
        items.assign(category="one").to_parquet(folder / "items.parquet")
    inputs = {
        "sales": {"path": str(folder / "sales.parquet"), "drivers": ["promo"]},
        "items": {
            "path": str(folder / "items.parquet"),
            "attributes": ["brand", "flavour", "size"],
        },
    }
    results = Results("transference", "transference", None, inputs)
    true = pd.read_parquet(folder / "true_walkoff.parquet").merge(
        results["walkoff"], on=["store", "item"], suffixes=("_true", "")
    )
    keys = ["store", "item", "to_item"]
    flows = pd.read_parquet(folder / "true_flows.parquet").set_index(keys)["rate"]
    misses = flows.sub(results["transference"].set_index(keys)["rate"], fill_value=0).abs()
    groups = results["communities"].merge(items, on="item", suffixes=("", "_true"))
    measured = results["measured_walkoff"].query("source == 'delistings'").merge(groups)
    gaps = measured["walkoff"] - measured["category_true"].map(
        true.merge(items).groupby("category")["walkoff_true"].mean()
    )
    ranges = np.nan
    if not mixed:
        curve = Results("scenario", "transference-ranges", None, inputs)["range_curve"]
        ranges = over_best_sellers(curve, pd.read_parquet(folder / "sales.parquet"), items, truth)
    return {
        "measured less true": gaps.mean(),
        "range over best sellers": ranges,
        "walk-off error": (true["walkoff"] - true["walkoff_true"]).abs().mean(),
        "summed flow error": misses.groupby(["store", "item"]).sum().mean(),
        "90% interval covers": true["walkoff_true"]
        .between(true["walkoff_low"], true["walkoff_high"])
        .mean(),
        "true communities": float(
            groups.groupby(["community", "category_true"]).ngroups
            == groups["community"].nunique()
            == 2
        ),
    }


def main() -> None:
    runs = {
        (loyalty, seed): simulated(loyalty, seed) for loyalty in (0.5, 1.5, 3) for seed in SEEDS
    }
    show("Simulated shoppers, by loyalty and seed", pd.DataFrame(runs).T)
    show("Mean over seeds", pd.DataFrame(runs).T.groupby(level=0).mean())
    show("Two groups in one category, loyalty 1.5", [simulated(1.5, SEEDS[0], mixed=True)])
    shared("data/frat")
    frat = Results(
        "transference",
        "transference-frat",
        "breakfast-at-the-frat",
        {"transference.validation": True},
    )
    show("Frat's past range changes", frat["validation"].sort_values(["scope", "wape"]))


if __name__ == "__main__":
    main()
