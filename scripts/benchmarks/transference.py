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

# The model was designed on the seeds 11 to 14, so these played no part in it.
SEEDS = (1, 2, 3)
# How widely the shoppers' tastes are spread.
LOYALTIES = (0.5, 1.5, 3)


def simulate(folder: Path, loyalty: float, seed: int) -> list[Callable[[Array], Array]]:
    """Write the data. Returns each category's and store's true demand, from a range to shares."""
    script = runpy.run_path(str(shared("tools/shoppers.py")))
    shares = script["shares"]
    appeals: list[Array] = []

    # The simulator does not write its shoppers out, so they are caught as it uses them.
    def recording_shares(appeal: Array, weight: Array) -> Array:
        if not appeals or appeals[-1] is not appeal:
            appeals.append(appeal)
        return np.asarray(shares(appeal, weight))

    script["main"].__globals__["shares"] = recording_shares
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
    found_revenue = 0.0
    best_seller_revenue = 0.0
    markets = itertools.product(items["category"].unique(), sorted(sales["store"].unique()))
    for (category, store), demand in zip(markets, truth, strict=True):
        names = items.loc[items["category"] == category, "item"]
        own = curve[(curve["store"] == store) & (curve["category"] == category)]
        ranges = {row.items: names.isin(json.loads(row.range)) * 1.0 for row in own.itertuples()}
        size = max(ranges) // 2
        prices = price[names].to_numpy()
        full_revenue = demand(ranges[max(ranges)].to_numpy()) * prices
        rank = np.argsort(np.argsort(-full_revenue))
        found_revenue += demand(ranges[size].to_numpy()) @ prices
        best_seller_revenue += demand((rank < size) * 1.0) @ prices
    return float(found_revenue / best_seller_revenue)


def simulated(loyalty: float, seed: int, mixed: bool = False) -> dict[str, float]:
    """Score one simulated chain. If `mixed`, the two unrelated groups are given as one category."""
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
    true_by_category = true.merge(items).groupby("category")["walkoff_true"].mean()
    gaps = measured["walkoff"] - measured["category_true"].map(true_by_category)
    covered = true["walkoff_true"].between(true["walkoff_low"], true["walkoff_high"])
    pairings = groups.groupby(["community", "category_true"]).ngroups
    found_true_groups = pairings == groups["community"].nunique() == 2
    ranges = np.nan
    if not mixed:
        curve = Results("scenario", "transference-ranges", None, inputs)["range_curve"]
        ranges = over_best_sellers(curve, pd.read_parquet(folder / "sales.parquet"), items, truth)
    return {
        "measured less true": gaps.mean(),
        "range over best sellers": ranges,
        "walk-off error": (true["walkoff"] - true["walkoff_true"]).abs().mean(),
        "summed flow error": misses.groupby(["store", "item"]).sum().mean(),
        "90% interval covers": covered.mean(),
        "true communities": float(found_true_groups),
    }


def main() -> None:
    cases = itertools.product(LOYALTIES, SEEDS)
    runs = pd.DataFrame({(loyalty, seed): simulated(loyalty, seed) for loyalty, seed in cases}).T
    show("Simulated shoppers, by loyalty and seed", runs)
    show("Mean over seeds", runs.groupby(level=0).mean())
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
