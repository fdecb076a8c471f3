"""One function for each stage, which takes and returns Spark DataFrames.

The package `retail_spark` exports them, and docs/library.md shows how they are used.
"""

from retail_spark.library.jobs import run_job
from retail_spark.library.panel import Panel, build_panel
from retail_spark.library.stages import (
    backtest_models,
    correct_demand,
    estimate_price_response,
    estimate_transference,
    forecast_demand,
    forecast_shares,
    plan_orders,
    play_scenario,
)
from retail_spark.library.standalone import reconcile_forecasts, split_by_gravity

__all__ = [
    "Panel",
    "backtest_models",
    "build_panel",
    "correct_demand",
    "estimate_price_response",
    "estimate_transference",
    "forecast_demand",
    "forecast_shares",
    "plan_orders",
    "play_scenario",
    "reconcile_forecasts",
    "run_job",
    "split_by_gravity",
]
