"""Gravity shares against real regional sales, and the grid search's speed."""

import numpy as np
from common import Results, shared, show, timed

from retail_spark.gravity.huff import Territory, grid_search, haversine
from retail_spark.options.gravity import Grid

REGIONS = 3000


def main() -> None:
    for state in ("iowa", "texas"):
        shared(f"data/{state}")
        best = Results("gravity", state, state, {})
        show(f"{state}: best point", best["gravity_parameters"].sort_values("rank").head(1))
        show("By region", best["gravity_accuracy"].query("level == 'region'").set_index("method"))
        for method in ("averaged", "per_region"):
            scores = Results("gravity", state, state, {"gravity.method": method})[
                "gravity_accuracy"
            ]
            show(method, scores.query("level == 'region' and method == 'gravity'"))
    rng = np.random.default_rng(0)
    population = rng.lognormal(10, 1, REGIONS)
    distance = haversine(rng.uniform(30, 48, REGIONS), rng.uniform(-120, -75, REGIONS))
    count, diversity = rng.uniform(1, 10, (2, REGIONS))
    territory = Territory(population, count, diversity, distance, rng.uniform(10, 30, REGIONS))
    seconds = timed(
        lambda: grid_search(territory, population * rng.lognormal(0, 0.2, REGIONS), Grid(), 100)
    )[1]
    print(f"\n10,000 grid points for {REGIONS:,} regions: {seconds:.1f} s")


if __name__ == "__main__":
    main()
