"""Gravity shares against real regional sales, and the grid search's speed."""

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show, timed

from retail_spark.gravity.huff import Territory, grid_search, haversine
from retail_spark.options.gravity import Grid

REGIONS = 3000
MODELS = ["lstm", "sarima", "ets", "tbats", "naive"]
SUMMED_MONTHS = [1, 2, 3, 4, 6, 12]


def score_state(state: str) -> None:
    """Show each method's errors on a state's held-out county sales."""
    shared(f"data/{state}")
    best = Results("gravity", state, state, {})
    show(f"{state}: best point", best["gravity_parameters"].sort_values("rank").head(1))
    show("By region", best["gravity_accuracy"].query("level == 'region'").set_index("method"))
    for method in ("averaged", "per_region"):
        results = Results("gravity", state, state, {"gravity.method": method})
        show(method, results["gravity_accuracy"].query("level == 'region' and method == 'gravity'"))


def total_error(model: str, *, horizon: int, size: int) -> float:
    """The MAPE of Iowa's total over its last months, summed as they were forecast."""
    sales = pd.read_csv(shared("data/iowa/sales.csv")).groupby("date")["value"].sum()
    sales[:-horizon].rename("units").to_csv(known := OUT / "gravity-totals.csv")
    changes = {
        "gravity.totals": {"path": str(known)},
        "gravity.sales": None,
        "gravity.model": model,
        "gravity.horizon": horizon,
        "gravity.aggregate": size,
    }
    rows = Results("gravity", "paper-gravity", "paper-gravity", changes)["gravity_forecasts"]
    forecast = rows.query("level == 'total'").sort_values("date")["forecast"].to_numpy()
    actual = sales[-horizon:].to_numpy()
    ratio = forecast.reshape(-1, size).sum(1) / actual.reshape(-1, size).sum(1)
    return float(np.abs(ratio - 1).mean())


def replay_paper() -> None:
    accuracy = Results("gravity", "paper-gravity", "paper-gravity", {})["gravity_accuracy"]
    show("Tables 2 and 3, Figures 7 and 8", accuracy.set_index(["level", "method"]).sort_index())
    show("Figure 4", pd.Series({each: total_error(each, horizon=3, size=1) for each in MODELS}))
    by_model = {
        model: {size: total_error(model, horizon=12, size=size) for size in SUMMED_MONTHS}
        for model in MODELS[:2]
    }
    show("Figure 5", by_model)


def time_search() -> None:
    """Time the default grid on random regions, spread over about the area of the United States."""
    rng = np.random.default_rng(0)
    population = rng.lognormal(10, 1, REGIONS)
    distance = haversine(lat=rng.uniform(30, 48, REGIONS), lon=rng.uniform(-120, -75, REGIONS))
    territory = Territory(
        population=population,
        count=rng.uniform(1, 10, REGIONS),
        diversity=rng.uniform(1, 10, REGIONS),
        distance=distance,
        radius=rng.uniform(10, 30, REGIONS),
    )
    index = population * rng.lognormal(0, 0.2, REGIONS)
    _, seconds = timed(lambda: grid_search(territory, index, Grid(), keep=100))
    print(f"\n10,000 grid points for {REGIONS:,} regions: {seconds:.1f} s")


def main() -> None:
    for state in ("iowa", "texas"):
        score_state(state)
    replay_paper()
    time_search()


if __name__ == "__main__":
    main()
