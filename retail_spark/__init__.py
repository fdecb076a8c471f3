"""Demand planning for retailers on Apache Spark. `__all__` is the public surface."""

import importlib
from typing import TYPE_CHECKING, Any

from retail_spark.errors import InputError, RetailSparkError
from retail_spark.version import VERSION as __version__

if TYPE_CHECKING:
    from retail_spark.forecast.models.model import Model
    from retail_spark.library import (
        Panel,
        backtest_models,
        build_panel,
        correct_demand,
        estimate_price_response,
        estimate_transference,
        forecast_demand,
        forecast_shares,
        plan_orders,
        play_scenario,
        reconcile_forecasts,
        run_job,
        split_by_gravity,
    )
    from retail_spark.series.view import View

__all__ = [
    "InputError",
    "Model",
    "Panel",
    "RetailSparkError",
    "View",
    "__version__",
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
_HOMES = {"Model": "forecast.models.model", "View": "series.view"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line and the maths start without Spark.
    if name in __all__:
        return getattr(importlib.import_module(f"retail_spark.{_HOMES.get(name, 'library')}"), name)
    raise AttributeError(f"module 'retail_spark' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
