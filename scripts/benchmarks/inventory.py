"""Service and stock over Frat's 2011, and the replay's speed."""

import numpy as np
import pandas as pd
from common import configure, shared, show, spark, timed

from retail_spark.engine.runtime import Engine
from retail_spark.inventory import stage
from retail_spark.inventory.simulate import Terms, replay_sums
from retail_spark.pipeline import inventory
from retail_spark.pipeline.run import Run

FAST_UNITS = 10


def frat() -> None:
    shared("data/frat")
    compare = {"models": ["moving_average"], "policies": ["rmse"]}
    curve = [0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.9999]
    changes = {"inventory.periods": 52, "inventory.compare": compare, "inventory.curve": curve}
    run = Run(
        Engine.of(spark()), configure("inventory", "breakfast-at-the-frat", changes), "inventory"
    )
    outlook, service = inventory.outlook_for_orders(run), {}
    for target in (0.9, 0.95, 0.99):
        options = run.config.inventory.model_copy(update={"service": target})
        settings = stage.settings_of("auto", options)
        tables = stage.inventory_tables(
            outlook.track,
            outlook.final,
            run.panel,
            inventory.order_needs(run),
            settings,
            options,
            None,
            None,
            run.log,
        )
        rows = tables["inventory"].collect().query("cycles > 0")
        fast = rows["demand"] / (2 * rows["cycles"]) >= FAST_UNITS
        parts = {"all": rows, "slow": rows[~fast], "fast": rows[fast]}
        service[target] = {
            n: np.average(p["cycle_service"], weights=p["cycles"]) for n, p in parts.items()
        }
    show(
        f"Cycle service by target; fast movers sell {FAST_UNITS} or more a week",
        pd.DataFrame(service).T,
    )
    stock_at_equal_fill(tables["service_curve"].collect())


def stock_at_equal_fill(curves: pd.DataFrame) -> None:
    by_rule = {
        rule: own.sort_values("fill_rate") for rule, own in curves.groupby(["model", "policy"])
    }
    thesis = by_rule["moving_average", "rmse"].set_index("target").loc[[0.9, 0.95, 0.99]]
    table = thesis[["fill_rate", "cycle_service", "average_on_hand"]].copy()
    for (model, policy), own in by_rule.items():
        stock = np.interp(
            thesis["fill_rate"], own["fill_rate"], own["average_on_hand"], np.nan, np.nan
        )
        table[f"{model}, {policy}"] = stock / thesis["average_on_hand"] - 1
    show("The thesis's rule on a moving average, and each rule's stock at that fill rate", table)


def replay_seconds(series: int) -> float:
    rng = np.random.default_rng(0)
    rate = rng.gamma(1.0, 8.0, series)
    demand = rng.poisson(rate, (52, series)).astype(float)
    levels = np.where(np.arange(52)[:, None] % 2 == 0, 5 * rate + 1.645 * np.sqrt(5 * rate), np.nan)
    terms = Terms(np.full(series, 2), np.full(series, 3), np.ones(series), np.zeros(series))
    judged = np.ones(demand.shape, dtype=bool)
    return timed(lambda: replay_sums(demand, levels, terms, levels[0], judged))[1]


def main() -> None:
    show(
        "Seconds to replay 52 weeks, by series",
        [{size: replay_seconds(size) for size in (100_000, 1_000_000)}],
    )
    frat()


if __name__ == "__main__":
    main()
