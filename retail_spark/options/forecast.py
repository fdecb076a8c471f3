"""Options for forecasts and backtests."""

import datetime
from typing import Annotated, Literal

from pydantic import Field, field_validator

from retail_spark.options.base import (
    Count,
    Fraction,
    ModelName,
    Options,
    Periods,
    Seed,
)
from retail_spark.options.reconcile import ReconcileOptions, Reconciler

Feature = Literal["calendar", "plan", "observed", "signals"]
# The models that `auto` blends by default.
AUTO_MEMBERS = ("xgboost_pooled", "smoothing", "recent_pattern", "recent_level")


class ForecastOptions(Options):
    horizon: Periods = 4
    model: ModelName = "auto"
    members: Annotated[list[ModelName], Field(min_length=1, max_length=7)] = list(AUTO_MEMBERS)
    checkpoint: str = "amazon/chronos-2"
    features: list[Feature] = ["calendar", "plan", "observed", "signals"]
    reconcile: Reconciler = "auto"
    middle_level: list[str] | None = None
    reconcile_by: str | None = None
    quantiles: list[Fraction] = [0.1, 0.5, 0.9]
    holidays: str | None = None
    window: Count | None = None
    search: Annotated[int, Field(ge=0, le=200)] = 0
    seasonal_arima: bool = False
    seed: Seed = 0
    max_failed: Annotated[float, Field(ge=0, le=1)] = 0.2
    training_rows: Annotated[int, Field(ge=1_000)] = 400_000
    guard: bool = True
    substitution: bool = True

    @field_validator("members")
    @classmethod
    def _distinct_models(cls, members: list[str]) -> list[str]:
        if "auto" in members:
            raise ValueError("auto cannot be a member of itself; list the models that it blends")
        return list(dict.fromkeys(members))

    def reconciling(self) -> ReconcileOptions:
        """Return the options that concern reconciliation, in the form that its stage takes."""
        return ReconcileOptions(
            method=self.reconcile, middle_level=self.middle_level, reconcile_by=self.reconcile_by
        )


class BacktestOptions(Options):
    folds: Periods = 3
    end: datetime.date | None = None
    step: Periods | None = None
    refit: Count = 1
    models: list[ModelName] = []
    feature_sets: dict[str, list[Feature]] = {}
