"""The keyword options of the library's functions, for editors and type checkers.

Each class mirrors a section of the config, and a test checks that the two have the same keys.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from retail_spark.options.forecast import Feature
from retail_spark.options.inputs import Weekday
from retail_spark.options.inventory import Policy
from retail_spark.options.reconcile import Reconciler

Section = Mapping[str, Any] | None
Date = datetime.date | str | None


class TableKeywords(TypedDict, total=False):
    columns: Mapping[str, str]
    date_format: str | None
    start_date: Date
    decimal: Literal[".", ","] | None
    time_zone: str | None


class SalesKeywords(TableKeywords, total=False):
    drivers: Sequence[str]
    observed: Sequence[str]
    frequency: Literal["auto", "day", "week", "month", "quarter", "fiscal"]
    fiscal_weeks: Sequence[int]
    since: Date
    until: Date
    outliers: Literal["repair", "keep"]
    week_ends_on: Weekday
    only_stores: Sequence[str | int]
    only_items: Sequence[str | int]


class TransferenceKeywords(TypedDict, total=False):
    method: Literal["crowding", "loglog"]
    communities: str
    max_community: int
    intercepts: Literal["item", "attribute"]
    significance: float
    interval: float
    validation: bool


class ScenarioKeywords(TableKeywords, total=False):
    recommend: Mapping[str, Any]


class ForecastKeywords(TypedDict, total=False):
    horizon: int
    model: str
    features: Sequence[Feature]
    reconcile: Reconciler
    middle_level: Sequence[str] | None
    reconcile_by: str | None
    quantiles: Sequence[float]
    holidays: str | None
    window: int | None
    search: int
    seasonal_arima: bool
    members: list[str]
    checkpoint: str
    seed: int
    max_failed: float
    training_rows: int
    guard: bool
    substitution: bool


class BacktestKeywords(TypedDict, total=False):
    folds: int
    end: Date
    step: int | None
    refit: int
    models: Sequence[str]
    feature_sets: Mapping[str, Sequence[Feature]]


class InventoryKeywords(TypedDict, total=False):
    review: int
    lead_time: int
    policy: Policy
    service: float
    target: Literal["cycle_service", "fill_rate", "cost"]
    holding_cost: float | None
    shortage_cost: float | None
    waste_cost: float | None
    order_cost: float
    periods: int | None
    curve: Sequence[float]
    compare: Mapping[str, Any]
    substitution: bool


class PriceResponseKeywords(TypedDict, total=False):
    split: Literal["random", "time"]
    xgboost: bool
    max_rows: int
    bootstrap: int
    seed: int


class SharesKeywords(TypedDict, total=False):
    horizon: int | Sequence[int]
    test_periods: int | None
    refit: int | None
    scale: float | Mapping[int, float]
    architectures: Sequence[Sequence[int]]
    seed: int


class ReconcileKeywords(TypedDict, total=False):
    method: Reconciler
    middle_level: Sequence[str] | None
    reconcile_by: str | None
    non_negative: bool
    id_columns: Sequence[str]


class GravityKeywords(TypedDict, total=False):
    method: Literal["best", "averaged", "per_region"]
    grid: Mapping[str, Sequence[float]]
    near_best: int
    total: float | None
    model: str
    horizon: int
    aggregate: int
