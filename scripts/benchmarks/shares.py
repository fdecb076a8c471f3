"""Shares within store and category over Frat's last 52 weeks, at 4, 8 and 12 weeks ahead."""

import numpy as np
import pandas as pd
from common import Results, shared, show


def counting_noise() -> float:
    """The WAPE of a forecaster who knew the true shares, if shoppers chose independently. Each
    item's share of its store's category over the year stands in for the truth."""
    sales = pd.read_parquet(shared("data/frat/transactions.parquet"))
    category = pd.read_csv(shared("data/frat/products.csv"), index_col="UPC")["CATEGORY"]
    weeks = np.sort(sales["WEEK_END_DATE"].unique())[-52:]
    sales = sales[sales["WEEK_END_DATE"].isin(weeks) & (sales["UNITS"] > 0)]
    sales = sales.assign(category=sales["UPC"].astype("int64").map(category))
    rng = np.random.default_rng(0)
    errors = []
    for _, market in sales.groupby(["STORE_NUM", "category"]):
        by_item = market.groupby("UPC")["UNITS"].sum()
        truth = (by_item / by_item.sum()).to_numpy()
        weekly_totals = market.groupby("WEEK_END_DATE")["UNITS"].sum().to_numpy(dtype=int)
        drawn_shares = rng.multinomial(weekly_totals, truth) / weekly_totals[:, None]
        errors.append(np.abs(drawn_shares - truth).sum(1))
    return float(np.concatenate(errors).mean())


def main() -> None:
    shared("data/frat")
    results = Results("shares", "shares", "paper-shares", {})
    overall = results["share_accuracy"].query("category == 'all'")
    show(
        f"WAPE ({results.seconds / 3:.0f} s a horizon)",
        overall.pivot(index="model", columns="horizon", values="wape"),
    )
    print(f"Counting noise alone: {counting_noise():.3f}")
    show("Lemma 1", results["share_contraction"][["tau", "tau_s", "rho"]].agg(["min", "max"]))


if __name__ == "__main__":
    main()
