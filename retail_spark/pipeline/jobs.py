"""Every job by name. This file imports nothing heavy, so that `--help` is quick."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Job:
    # A function in this package, from a Run to its tables.
    function: str
    help: str
    # The main tables, checked against the output folder before any work is done.
    tables: tuple[str, ...]

    @property
    def needs_spark(self) -> bool:
        """Whether it fits on executors however small the input, and so always needs Spark."""
        return self.function.split(".")[0] in ("full_run", "transference", "forecast", "inventory")

    def load(self) -> Callable[[Any], dict[str, Any]]:
        module, name = self.function.split(".")
        function: Callable[[Any], dict[str, Any]] = getattr(
            importlib.import_module(f"{__package__}.{module}"), name
        )
        return function


_TRANSFERENCE = ("communities", "transference", "walkoff")
JOBS = {
    "run": Job(
        "full_run.full_run",
        "Demand, transference, forecasts, orders and the report: all that the inputs allow.",
        ("demand", *_TRANSFERENCE, "forecasts", "accuracy", "orders", "inventory", "report.html"),
    ),
    "check": Job("check.check", "Say how the inputs are understood. Fits nothing.", ()),
    "demand": Job("demand.demand", "Correct sales for stock-outs.", ("demand",)),
    "transference": Job(
        "transference.transference",
        "Where each item's demand goes if it is delisted.",
        _TRANSFERENCE,
    ),
    "scenario": Job(
        "transference.scenario",
        "The effect of given delistings and additions, and what to delist.",
        ("scenario", "recommendations"),
    ),
    "forecast": Job("forecast.forecast_job", "Forecast every node, and reconcile.", ("forecasts",)),
    "backtest": Job(
        "forecast.backtest", "Compare models from rolling origins.", ("backtest", "accuracy")
    ),
    "reconcile": Job(
        "reconcile.reconcile_job", "Make forecasts from another tool add up.", ("forecasts",)
    ),
    "gravity": Job(
        "gravity.gravity", "Split a total over regions that have no history.", ("gravity_shares",)
    ),
    "price-response": Job(
        "demand.price_response_job",
        "The zero-sales ensemble, and the effect of price.",
        ("price_response",),
    ),
    "shares": Job("shares.shares", "Shares of competing items.", ("shares", "share_accuracy")),
    "inventory": Job(
        "inventory.inventory", "Propose orders, and replay the policy.", ("orders", "inventory")
    ),
    "report": Job("report.report", "Draw the report from the output tables.", ("report.html",)),
}
