"""Walk-off measured from one city's stock-outs, and the model's against stores that it never
saw."""

from typing import Any

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show


def fitted(name: str, changes: dict[str, Any], job: str = "transference") -> Results:
    return Results(job, f"walkoff-{name}", "fresh-city", changes)


def measured(results: Results) -> pd.DataFrame:
    return results["measured_walkoff"].query("source == 'stock_outs'").set_index("community")


def predicted(results: Results, sales: pd.DataFrame) -> pd.DataFrame:
    """The rates of each category's items, weighted by what they missed in these other sales."""
    beside = sales.groupby(["store", "category"])["item"].transform("nunique") > 1
    usual = sales["units"].where(sales["in_stock"] == 1).groupby(sales["item"]).transform("mean")
    missed = usual[beside & (sales["in_stock"] < 0.1)].groupby(sales["item"]).sum()
    rates = results["walkoff"].query("walkoff < 1").groupby(["community", "item"])
    rates = rates[["walkoff", "walkoff_low", "walkoff_high"]].mean()
    weight = missed.reindex(rates.index.get_level_values("item")).fillna(0).to_numpy() + 1e-9
    sums = rates.mul(weight, axis=0).assign(weight=weight).groupby("community").sum()
    return sums.div(sums.pop("weight"), axis=0)


def halves(sales: pd.DataFrame, categories: pd.Index) -> pd.DataFrame:
    stores = np.random.default_rng(0).permutation(sales["store"].unique())
    parts = [stores[0::2].tolist(), stores[1::2].tolist()]
    runs = [fitted(f"half{n}", {"sales.only_stores": part}) for n, part in enumerate(parts)]
    rows = []
    for own, other in ((0, 1), (1, 0)):
        model = predicted(runs[own], sales[sales["store"].isin(parts[other])]).reindex(categories)
        real = measured(runs[other])["walkoff"].reindex(categories)
        covers = real.between(model["walkoff_low"], model["walkoff_high"])
        rows.append(model.assign(measured=real, off=(model["walkoff"] - real).abs(), covers=covers))
    return pd.concat(rows).astype(float)


def placebo(sales: pd.DataFrame) -> pd.DataFrame:
    """Items are struck out on days when they really sold, so no other item gained."""
    rng = np.random.default_rng(0)
    whole = sales.groupby(["store", "category", "date"])["in_stock"].transform("min") >= 0.1
    # Half in stock, the days with a real absence count neither as events nor as controls.
    sales = sales.assign(in_stock=sales["in_stock"].where(whole, 0.5))
    path = OUT / "placebo.parquet"
    sales.loc[whole & (rng.random(len(sales)) < 0.04), ["units", "in_stock"]] = 0.0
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
    show("Fitted on half of the stores, measured in the others", found := halves(sales, ours.index))
    show("On average", found[["off", "covers"]].mean())
    show("Placebo events", placebo(sales).reindex(reference.index))
    advice = fitted("advice", {}, "scenario")
    picks = advice["recommendations"]
    whole = advice["range_curve"].groupby(["store", "category"])
    print(
        f"\n{len(picks):,} of {whole['items'].max().sum():,} listings are proposed for delisting,"
    )
    print(f"at a loss of {picks['loss'].sum() / whole['value'].max().sum():.2%} of the units.")


if __name__ == "__main__":
    main()
