"""Unchanged defaults on M5: the last 28 days of one store, and the last 3 months of all."""

import argparse

from common import Results, shared, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["auto", "ets", "moving_average"])
    models = parser.parse_args().models
    shared("data/m5")
    for conf in ("m5-daily", "m5-monthly"):
        # Base forecasts only, so that each model is judged by itself.
        changes = {"hierarchy": [], "forecast.quantiles": [], "backtest.models": models}
        results = Results("backtest", conf, conf, changes)
        table = results["accuracy"].set_index("model")[["wape", "bias", "rmse", "rmsse"]]
        show(f"{conf} ({results.seconds:.0f} s)", table)


if __name__ == "__main__":
    main()
