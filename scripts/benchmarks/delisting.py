"""Whether advice on the range invents money, moves demand to like items, and holds its
intervals."""

import argparse
import json
from typing import Any

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show
from common_tiers import Market, simulate

SEEDS = (1, 2, 3)


def saved(name: str, rows: pd.DataFrame) -> dict[str, str]:
    OUT.mkdir(parents=True, exist_ok=True)
    path = OUT / f"delisting-{name}.parquet"
    rows.to_parquet(path, index=False)
    return {"path": str(path)}


def advised(conf: str | None, changes: dict[str, Any]) -> Results:
    return Results("scenario", f"delisting-{conf}", conf, changes)


def gains(picks: pd.DataFrame) -> dict[str, float]:
    return {
        "proposals": len(picks),
        "claim a gain": (picks["loss"] < 0).sum(),
        "beyond their interval": (picks["loss_high"] < 0).sum(),
    }


def unrelated() -> None:
    """Goods that have nothing to do with each other, at prices from 0.5 to 60."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2024-01-06", periods=104, freq="7D").date
    rows = pd.MultiIndex.from_product(
        [dates, list("ABCDEF"), range(30)], names=["date", "store", "item"]
    ).to_frame(index=False)
    cut = np.where(rng.random(len(rows)) < 0.1, 0.8, 1)
    rows["price"] = np.geomspace(0.5, 60, 30)[rows["item"]] * cut
    rows["units"] = rng.poisson(rng.lognormal(2, 1, 30)[rows["item"]] * cut**-2)
    found = {}
    for limit in (0.9, 1):
        changes = {"sales": saved("unrelated", rows), "scenario.recommend.max_walkoff": limit}
        found[f"max_walkoff {limit}"] = gains(advised(None, changes)["recommendations"])
    show("Unrelated goods", found)


def real() -> None:
    for conf, data in (("m5-all", "m5"), ("online", "online"), ("breakfast-at-the-frat", "frat")):
        shared(f"data/{data}")
        picks = advised(conf, {})["recommendations"]
        show(conf, [gains(picks)])
        columns = ["store", "item", "value", "loss_low", "loss", "loss_high", "walkoff"]
        top = picks.nsmallest(20, "loss_high")
        show("The first 20", top[[*columns, "substitutes", "evidence", "shoppers_keep"]])


def names() -> None:
    """Frat with its names alone."""
    products = pd.read_csv(shared("data/frat/products.csv"), dtype=str).set_index("UPC")
    items = saved("names", products["DESCRIPTION"].rename("name").rename_axis("item").reset_index())
    changes = {"items": items, "hierarchy": [[]]}
    results = Results("transference", "delisting-names", "breakfast-at-the-frat", changes)
    flows = results["transference"]
    stays = flows["item"].map(products["CATEGORY"]) == flows["to_item"].map(products["CATEGORY"])
    share = flows.loc[stays, "units"].sum() / flows["units"].sum()
    print(f"\nOn Frat with names alone, {share:.1%} of the moved units stay in their category.")


def large() -> None:
    """One shop with 100,000 named items and no categories."""
    rng = np.random.default_rng(0)
    count = 100_000
    letters = list("abcdefghijklmnoprstuvw")
    words = np.array(["".join(rng.choice(letters, 7)) for _ in range(6_000)], dtype=object)
    kind = rng.integers(5_000, size=count)
    brand, flavour = rng.integers(500, size=(2, count))
    name = words[5_000 + brand] + " " + words[kind] + " " + words[5_500 + flavour]
    price = rng.lognormal(1, 1, 5_000)[kind] * rng.lognormal(0, 0.2, count)
    units = rng.poisson(rng.lognormal(-1, 1, (count, 1)), (count, 26))
    item, week = np.nonzero(units)
    dates = pd.date_range("2024-01-06", periods=26, freq="7D").date
    columns = {"date": dates[week], "item": item, "name": name[item], "price": price[item]}
    sales = pd.DataFrame(columns).assign(units=units[item, week])
    results = Results("transference", "delisting-large", None, {"sales": saved("sales", sales)})
    flows = results["transference"]
    stays = kind[flows["item"].astype(int)] == kind[flows["to_item"].astype(int)]
    share = flows.loc[stays, "units"].sum() / flows["units"].sum()
    print(f"\n{count:,} items took {results.seconds:.0f} s; {share:.1%} of the flows stay in kind.")
    print(f"The advice took {advised(None, {'sales': saved('sales', sales)}).seconds:.0f} s.")


def tier_scores(results: Results, ids: pd.Series, markets: dict[str, Market]) -> dict[str, Any]:
    picks = results["recommendations"].sort_values(["store", "rank"])
    losses = []
    for store, own in picks.groupby("store"):
        kept = markets[store].current.copy()
        for item in own["item"]:
            before = markets[store].revenue(kept)
            kept[ids == item] = False
            losses.append(before - markets[store].revenue(kept))
    true = pd.Series(losses, picks.index)
    found = 0.0
    best_sellers = 0.0
    for store, curve in results["range_curve"].groupby("store"):
        market = markets[store]
        size = curve["items"].max() // 2
        kept_ids = json.loads(curve.loc[curve["items"] == size, "range"].item())
        found += market.revenue(ids.isin(kept_ids).to_numpy())
        earned = market.units(market.current * 1.0) * market.price
        best_sellers += market.revenue(np.argsort(np.argsort(-earned)) < size)
    return {
        "proposals": len(picks),
        "interval covers": true.between(picks["loss_low"], picks["loss_high"]).mean(),
        "width over value": (picks["loss_high"] - picks["loss_low"]).sum() / picks["value"].sum(),
        "gains claimed": (picks["loss"] < 0).sum(),
        "of them false": ((picks["loss"] < 0) & (true > 0)).sum(),
        "range over best sellers": found / best_sellers,
        "found to keep": picks["shoppers_keep"].min(),
    }


def tiers() -> None:
    scores = {}
    for keep in ("units", "spend"):
        for seed in SEEDS:
            sales, items, markets = simulate(seed, keep_spend=keep == "spend")
            results = advised(
                None, {"sales": saved("sales", sales), "items": saved("items", items)}
            )
            scores[keep, seed] = tier_scores(results, items["item"], markets)
    table = pd.DataFrame(scores).T.infer_objects()
    show("Three price tiers, by what shoppers keep to and by seed", table)


def halves() -> None:
    """M5, fitted on every other store, beside the delistings and additions of the rest."""
    stores = pd.read_csv(shared("data/m5/stores.csv"))["store"].tolist()
    runs = [
        Results("transference", f"delisting-half{n}", "m5-all", {"sales.only_stores": stores[n::2]})
        for n in (0, 1)
    ]
    rows = []
    for own, other in (runs, runs[::-1]):
        measured = other["measured_walkoff"].dropna(subset="walkoff")
        by_item = own["chain_walkoff"].set_index("item")["walkoff"]
        members = other["chain_walkoff"].assign(
            fitted=lambda rows, by=by_item: rows["item"].map(by)
        )
        members = members.dropna(subset="fitted").eval("lost = fitted * units")
        sums = members.groupby("community")[["lost", "units"]].sum()
        fitted = measured["community"].map(sums["lost"] / sums["units"])
        weight = (measured["walkoff_high"] - measured["walkoff_low"]) ** -2
        rows.append(
            {
                "measurements": len(measured),
                "measured": np.average(measured["walkoff"], weights=weight),
                "fitted on the other stores": np.average(fitted, weights=weight),
            }
        )
    show("M5's walk-off", rows)


def placebos() -> None:
    """Delistings are planted in M5's sales, and a known share of each is given to the other items.

    The real gaps are all still there, so the figures show how far the planted ones move the result.
    """
    items = pd.read_csv(shared("data/m5/items.csv")).query("category == 'FOODS'").head(800)
    items["group"] = np.arange(len(items)) // 40
    real = pd.read_parquet(shared("data/m5/daily_all.parquet"))
    real = real.astype({"store": str, "item": str}).merge(items[["item", "group"]])
    day = pd.factorize(real["date"], sort=True)[0]
    series = real.groupby(["store", "item"]).ngroup().to_numpy()
    rng = np.random.default_rng(0)
    count = series.max() + 1
    start = np.where(rng.random(count) < 0.2, rng.integers(30, 120, count), np.inf)[series]
    is_out = (day >= start) & (day < start + 56)
    usual = real.groupby(series)["units"].transform("mean")
    shelf = [real["store"], real["group"], day]
    missed = (real["units"] * is_out).groupby(shelf).transform("sum")
    share = (usual * ~is_out) / (usual * ~is_out).groupby(shelf).transform("sum")
    cases = {"as sold": real}
    for transfer in (0, 0.4):
        gained = rng.poisson((transfer * missed * share).fillna(0))
        cases[f"planted walk-off {1 - transfer}"] = real.assign(units=real["units"] + gained)[
            ~is_out
        ]
    found = {}
    for name, sales in cases.items():
        changes = {
            "sales": saved("sales", sales.drop(columns="group")),
            "items": saved("items", items),
            "transference.communities": "group",
        }
        rows = Results("transference", "delisting-placebo", None, changes)[
            "measured_walkoff"
        ].dropna()
        weight = (rows["walkoff_high"] - rows["walkoff_low"]) ** -2
        found[name] = {
            "events": rows["events"].sum(),
            "measured": np.average(rows["walkoff"], weights=weight),
        }
    show("M5's food, with planted delistings", found)


def main() -> None:
    parts = {
        part.__name__: part for part in (unrelated, real, names, large, tiers, halves, placebos)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
