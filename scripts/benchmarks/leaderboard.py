"""The default model on five retailers, with no setting for any, beside the references."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import yaml
from common import Results, errors, shared, show, timed
from frat import read_sales, scored_rows

Scores = dict[str, tuple[float, str]]
DECILES = [n / 10 for n in range(1, 10)]
M5_LEVELS = [
    "total",
    "state",
    "store",
    "category",
    "department",
    "state/category",
    "state/department",
    "store/category",
    "store/department",
    "item",
    "state/item",
    "store/item",
]


def backtest(conf: str, changes: dict[str, Any], end: Any) -> pd.DataFrame:
    settings = {
        "forecast.quantiles": [],
        "backtest.models": ["auto"],
        "backtest.end": end.date(),
        **changes,
    }
    rows = Results("backtest", f"leaderboard-{conf}", conf, settings)["backtest"]
    return rows.astype(dict.fromkeys(["date", "origin"], "datetime64[ns]"))


def bottom(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["level"] == "store/item"]


def rossmann(period: str, changes: dict[str, Any], design: bool) -> Scores:
    """As in fev-bench: errors over each series' mean absolute change before the window."""
    sales = pd.read_parquet(shared(f"data/rossmann/{period}.parquet")).astype(
        {"Store": str, "Date": "datetime64[ns]"}
    )
    wide = sales.pivot(index="Date", columns="Store", values="Sales")
    daily = period == "daily"
    scale = wide.diff(7 if daily else 1).abs().expanding().mean().replace(0, np.nan).stack()
    # So little lies before the scored windows that only two more fit there.
    end = wide.index[-1 - design * (480 if daily else 104)]
    folds = {"backtest.folds": 2 if daily else 1} if design else {}
    rows = bottom(
        backtest(f"rossmann-{period}", {"forecast.quantiles": DECILES, **folds, **changes}, end)
    )
    rows = rows.merge(sales, left_on=["store", "date"], right_on=["Store", "Date"])
    rows["scale"] = scale.reindex(pd.MultiIndex.from_frame(rows[["origin", "store"]])).to_numpy()
    misses = {
        level: (rows["Sales"] - rows[f"q{100 * level:g}"]) / rows["scale"] for level in DECILES
    }
    loss = sum(2 * np.maximum(level * miss, (level - 1) * miss) for level, miss in misses.items())
    covered = rows["Sales"].between(rows["q10"], rows["q90"])[rows["Open"] > 0]
    by_window = covered.groupby(rows["origin"]).mean()
    best = ("0.239", "0.301") if daily else ("0.254", "0.304")
    return {
        "quantile loss": (np.mean(loss) / len(DECILES), f"{best[0]}, best published"),
        "MASE": (misses[0.5].abs().mean(), f"{best[1]}, best published"),
        "80% covers, when open": (covered.mean(), "0.75 to 0.85"),
        "in the worst window": (by_window.min(), ""),
    }


def m5(changes: dict[str, Any], design: bool) -> Scores:
    rows = backtest("m5-all", changes, pd.Timestamp("2016-04-24" if design else "2016-05-22"))
    return m5_scores(rows)


def m5_scores(rows: pd.DataFrame) -> Scores:
    """From level, node, forecast and actual."""
    squares = (
        ((rows["forecast"] - rows["actual"]) ** 2).groupby([rows["level"], rows["node"]]).mean()
    )
    weights = pd.read_parquet(shared("data/m5/weights.parquet"))

    def parts(keys: pd.Series) -> pd.Series:
        return keys.str.lower().str.split("/").map(lambda each: "/".join(sorted(each)))

    found = squares.rename("mse").reset_index()
    found = found.assign(level=found["level"].map(M5_LEVELS.index) + 1, key=parts(found["node"]))
    found = weights.assign(key=parts(weights["key"])).merge(
        found, on=["level", "key"], validate="1:1"
    )
    assert len(found) == len(weights)
    by_level = (
        (found["weight"] * np.sqrt(found["mse"] / found["scale_mse"])).groupby(found["level"]).sum()
    )
    return {
        "WRMSSE": (by_level.mean(), "quoted: 0.628, a prototype; 0.870, seasonal naive"),
        "at the top": (by_level[1], ""),
        "at the bottom": (by_level[12], ""),
        "bias": (errors(bottom(rows)["forecast"], bottom(rows)["actual"])["bias"], "within 0.03"),
    }


def m5_older(changes: dict[str, Any], design: bool) -> Scores:
    scores: Scores = {}
    for conf, file, horizon in (
        ("m5-daily", "daily_one_store", 28),
        ("m5-monthly", "monthly_all", 3),
    ):
        dates = pd.to_datetime(
            pd.read_parquet(shared(f"data/m5/{file}.parquet"))["date"].unique()
        ).sort_values()
        rows = bottom(backtest(conf, changes, dates[-1 - design * horizon]))
        found = errors(rows["forecast"], rows["actual"])
        scores |= {
            f"{conf} WAPE": (found["wape"], ""),
            f"{conf} bias": (found["bias"], "within 0.05"),
        }
    return scores


def frat(changes: dict[str, Any], design: bool) -> Scores:
    end, folds = (pd.Timestamp("2010-12-29"), 6) if design else (pd.Timestamp("2011-12-28"), 13)
    scored = scored_rows(read_sales(), pd.date_range(end=end, periods=4 * folds, freq="7D"))
    rows = bottom(backtest("breakfast-at-the-frat", {"backtest.folds": folds, **changes}, end))
    rows = scored.merge(rows, on=["store", "item", "date"], how="left").fillna({"forecast": 0})
    found = errors(rows["forecast"], rows["y"])
    return {"WAPE": (found["wape"], "quoted: 0.292, mlforecast"), "bias": (found["bias"], "")}


def vn2(changes: dict[str, Any], design: bool) -> Scores:
    """Three-week totals with all three weeks in stock, from every third week of a year."""
    sales = pd.read_parquet(shared("data/vn2/sales.parquet")).astype({"date": "datetime64[ns]"})
    sales["node"] = sales["Store"].astype(str) + "/" + sales["Product"].astype(str)
    wide = sales[sales["in_stock"]].pivot(index="date", columns="node", values="units")
    rows = bottom(backtest("vn2", {"backtest.folds": 17, **changes}, wide.index[-1 - design * 52]))
    totals = rows.groupby(["origin", "node"])["forecast"].sum().to_frame("auto")
    totals["actual"] = wide.rolling(3).sum().shift(-3).stack().rename_axis(["origin", "node"])
    totals["mean"] = 3 * wide.rolling(13, min_periods=1).mean().stack().rename_axis(
        ["origin", "node"]
    )
    totals = totals.dropna(subset="actual").fillna(0)
    ours, mean = (errors(totals[name], totals["actual"])["wape"] for name in ("auto", "mean"))
    return {
        "WAPE": (ours, f"{mean:.3f}, a 13-week mean"),
        "over that mean's": (ours / mean, "at most 0.92"),
    }


TESTS: dict[str, Callable[[dict[str, Any], bool], Scores]] = {
    "rossmann-weekly": partial(rossmann, "weekly"),
    "rossmann-daily": partial(rossmann, "daily"),
    "m5": m5,
    "m5-older": m5_older,
    "frat": frat,
    "vn2": vn2,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument(
        "--design", action="store_true", help="score periods before the scored ones"
    )
    parser.add_argument(
        "--set", nargs="+", default=[], metavar="KEY=VALUE", help="change the configs"
    )
    args = parser.parse_args()
    changes = {
        key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in args.set)
    }
    for name in args.tests:
        scores, seconds = timed(partial(TESTS[name], changes, args.design))
        show(
            f"{name} ({seconds:.0f} s)",
            pd.DataFrame(scores, ["ours", "reference"]).T.astype({"ours": float}),
        )


if __name__ == "__main__":
    main()
