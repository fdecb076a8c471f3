"""The whole run on every real data set: the largest orders, the guard, and what was repaired."""

import argparse

import pandas as pd
from common import Results, shared, show

CONFS = [
    "breakfast-at-the-frat",
    "fresh",
    "fresh-city",
    "m5-daily",
    "m5-monthly",
    "m5-all",
    "rossmann-weekly",
    "rossmann-daily",
    "vn2",
]


def over_best_run(results: Results) -> pd.Series:
    """Each order over the most that its series ever sold in as many periods as the order covers."""
    orders = results["orders"].set_index(["store", "item"]).query("order > 0")
    sold = results["demand"].pivot(index="date", columns=["store", "item"], values="units")
    periods = int((orders["review"] + orders["lead_time"]).max())
    best_run = sold.fillna(0).rolling(periods, min_periods=1).sum().max()
    return orders["order"] / best_run.reindex(orders.index)


def measure(conf: str) -> dict[str, float]:
    results = Results("run", f"safety-{conf}", conf, {})
    held = int(results["exceptions"]["kind"].str.endswith("held").sum())
    seconds = results.seconds
    if held:
        # Where the guard held nothing, turning it off changes nothing.
        results = Results("run", f"safety-{conf}", conf, {"forecast.guard": False})
    wape = results["accuracy"].query("level == 'store/item'").set_index("model")["wape"]
    ratios = over_best_run(results)
    return {
        "largest order over best run": ratios.max(),
        "held by the guard": held,
        "per million rows repaired": 1e6 * len(results["adjustments"]) / len(results["demand"]),
        "auto": wape["auto"],
        "moving average": wape["moving_average"],
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CONFS, default=CONFS)
    shared("data")
    for conf in parser.parse_args().data:
        show("With the guard off", pd.DataFrame({conf: measure(conf)}).T)


if __name__ == "__main__":
    main()
