"""The thesis's experiments on its 12 series, its Tables 17 and 18, and `auto` on the same test."""

import argparse
from typing import Any

import pandas as pd
from common import Results, configure, shared, show

LEARNERS = ["xgboost_thesis", "lstm_thesis"]
HISTORY = {"history": ["calendar"]}
WITH_TRENDS = {"trends": ["calendar", "signals"]}
# The product's own defaults, where conf/thesis.yaml follows the thesis.
DEFAULTS = {"signals.screen": 8, "forecast.search": 0}
# The store and the item of each table.
REPLAYED = {"Table 17": ("389", "1600027527"), "Table 18": ("2277", "7192100339")}


def backtest(title: str, changes: dict[str, Any]) -> Results:
    results = Results("backtest", "thesis", "thesis", changes)
    scores = results["series_accuracy"].groupby("model")[["mape", "rmse", "r2"]].mean()
    show(f"{title}: means over the series", scores)
    tests = results["model_tests"].query("metric == 'rmsse'").set_index(["model", "other_model"])
    pairs = [
        (f"{model}:{first}", f"{model}:{second}")
        for model in (*LEARNERS, "auto")
        for first, second in (("history", "trends"), ("both", "transactions"))
    ]
    show("Paired t-tests of RMSSE", tests[tests.index.isin(pairs)][["mean_difference", "p_value"]])
    return results


def published() -> None:
    """The models that use history alone are run once, and not with each set of features."""
    simple = ["sarima", "prophet", "naive", "moving_average"]
    backtest("Experiment 1", {"backtest.models": simple, "backtest.feature_sets": HISTORY})
    backtest("Experiments 1 to 4", {"backtest.models": LEARNERS})


def screened() -> None:
    sets = {**HISTORY, **WITH_TRENDS, "plan": ["calendar", "plan"], "no calendar": []}
    changes = {"backtest.models": ["auto", "xgboost_thesis"], "backtest.feature_sets": sets}
    results = backtest("With screening", {**DEFAULTS, **changes})
    show("Signals kept at the last refit", results["kept_signals"])


def pooled() -> None:
    """`auto`, trained on all of Frat and scored on the same series."""
    own = configure("thesis", "thesis", {}).sales
    assert own is not None
    everything = {
        "sales.only_stores": [],
        "sales.only_items": [],
        "backtest.models": ["auto"],
        "backtest.refit": 13,
        "backtest.feature_sets": {**HISTORY, **WITH_TRENDS},
    }
    results = Results("backtest", "thesis-pooled", "thesis", {**DEFAULTS, **everything})
    rows = results["series_accuracy"]
    twelve = rows[rows["store"].isin(own.only_stores) & rows["item"].isin(own.only_items)]
    show("Mean RMSE of the 12 series", twelve.groupby("model")["rmse"].mean())
    show("All of Frat", results["accuracy"].set_index("model")[["wape", "rmse"]])
    show("Signals kept at the last refit", results["kept_signals"])


def replay() -> None:
    with_trends = {
        "forecast.features": WITH_TRENDS["trends"],
        "inventory.compare.models": ["lstm_thesis"],
    }
    columns = ["fill_rate", "safety_stock", "orders_placed", "average_on_hand", "turnover"]
    for title, (store, item) in REPLAYED.items():
        series = {"sales.only_stores": [store], "sales.only_items": [item]}
        by_features = {
            name: Results("inventory", "thesis", "thesis", series | more)["inventory_comparison"]
            for name, more in (("history", {}), ("trends", with_trends))
        }
        rows = pd.concat(by_features, names=["features"]).reset_index()
        show(title, rows.set_index(["review", "features", "model"])[columns].sort_index())


def main() -> None:
    parts = {part.__name__: part for part in (published, screened, pooled, replay)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    shared("data/frat")
    for name in parser.parse_args().part:
        parts[name]()


if __name__ == "__main__":
    main()
