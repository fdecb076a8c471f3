"""Walk-off measured from one city's stock-outs, and the model's against stores that it never
saw."""

from typing import Any

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show

from retail_spark.transference.constants import ABSENT_BELOW

# The share of item-days on which a placebo stock-out is made up.
PLACEBO_SHARE = 0.04


def fitted(name: str, changes: dict[str, Any], job: str = "transference") -> Results:
    return Results(job, f"walkoff-{name}", "fresh-city", changes)


def measured(results: Results) -> pd.DataFrame:
    return results["measured_walkoff"].query("source == 'stock_outs'").set_index("community")


def predicted(results: Results, sales: pd.DataFrame) -> pd.DataFrame:
    """The rates of each category's items, weighted by what they missed in these other sales."""
    has_rival = sales.groupby(["store", "category"])["item"].transform("nunique") > 1
    fully_stocked = sales["units"].where(sales["in_stock"] == 1)
    usual = fully_stocked.groupby(sales["item"]).transform("mean")
    missed = usual[has_rival & (sales["in_stock"] < ABSENT_BELOW)].groupby(sales["item"]).sum()
    by_item = results["walkoff"].query("walkoff < 1").groupby(["community", "item"])
    rates = by_item[["walkoff", "walkoff_low", "walkoff_high"]].mean()
    weight = missed.reindex(rates.index.get_level_values("item")).fillna(0).to_numpy() + 1e-9
    sums = rates.mul(weight, axis=0).assign(weight=weight).groupby("community").sum()
    total_weight = sums.pop("weight")
    return sums.div(total_weight, axis=0)


def cross_validate(sales: pd.DataFrame, categories: pd.Index) -> pd.DataFrame:
    """Fit on each random half of the stores, and compare with what the other half measured."""
    stores = np.random.default_rng(0).permutation(sales["store"].unique())
    halves = [stores[0::2].tolist(), stores[1::2].tolist()]
    runs = [fitted(f"half{n}", {"sales.only_stores": half}) for n, half in enumerate(halves)]
    rows = []
    for own, other in ((0, 1), (1, 0)):
        held_out = sales[sales["store"].isin(halves[other])]
        model = predicted(runs[own], held_out).reindex(categories)
        real = measured(runs[other])["walkoff"].reindex(categories)
        covers = real.between(model["walkoff_low"], model["walkoff_high"])
        rows.append(model.assign(measured=real, off=(model["walkoff"] - real).abs(), covers=covers))
    return pd.concat(rows).astype(float)


def placebo(sales: pd.DataFrame) -> pd.DataFrame:
    """Items are struck out on days when they really sold, so no other item gained."""
    rng = np.random.default_rng(0)
    no_absence = (
        sales.groupby(["store", "category", "date"])["in_stock"].transform("min") >= ABSENT_BELOW
    )
    # Half in stock, the days with a real absence count neither as events nor as controls.
    sales = sales.assign(in_stock=sales["in_stock"].where(no_absence, 0.5))
    path = OUT / "placebo.parquet"
    sales.loc[no_absence & (rng.random(len(sales)) < PLACEBO_SHARE), ["units", "in_stock"]] = 0.0
    sales.to_parquet(path)
    return measured(fitted("placebo", {"sales.path": str(path)}))


def main() -> None:
    sales = pd.read_parquet(shared("data/fresh/city.parquet"))
    sales = sales.astype(dict.fromkeys(["store", "item", "category"], str))
    reference = pd.read_csv(shared("data/fresh/city_walkoff.csv"), dtype={"category": str})
    reference = reference.set_index("category")["walkoff"]
    ours = measured(fitted("all", {})).reindex(reference.index)
    ours = ours.assign(reference=reference, off=(ours["walkoff"] - reference).abs())
    show("Measured, beside the reference", ours)
    held_out = cross_validate(sales, ours.index)
    show("Fitted on half of the stores, measured in the others", held_out)
    show("On average", held_out[["off", "covers"]].mean())
    show("Placebo events", placebo(sales).reindex(reference.index))
    advice = fitted("advice", {}, "scenario")
    picks = advice["recommendations"]
    curves = advice["range_curve"].groupby(["store", "category"])
    listings = curves["items"].max().sum()
    loss = picks["loss"].sum() / curves["value"].max().sum()
    print(f"\n{len(picks):,} of {listings:,} listings are proposed for delisting,")
    print(f"at a loss of {loss:.2%} of the units.")


if __name__ == "__main__":
    main()
