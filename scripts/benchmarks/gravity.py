"""Gravity shares against real regional sales, and the grid search's speed."""

import numpy as np
from common import Results, shared, show, timed

from retail_spark.gravity.huff import Territory, grid_search, haversine
from retail_spark.options.gravity import Grid

REGIONS = 3000


def score_state(state: str) -> None:
    """Show each method's errors on a state's held-out county sales."""
    shared(f"data/{state}")
    best = Results("gravity", state, state, {})
    show(f"{state}: best point", best["gravity_parameters"].sort_values("rank").head(1))
    show("By region", best["gravity_accuracy"].query("level == 'region'").set_index("method"))
    for method in ("averaged", "per_region"):
        results = Results("gravity", state, state, {"gravity.method": method})
        show(method, results["gravity_accuracy"].query("level == 'region' and method == 'gravity'"))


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
    time_search()


if __name__ == "__main__":
    main()
