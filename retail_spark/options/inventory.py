"""Options for orders and their replay."""

from typing import Annotated, Literal

from pydantic import Field

from retail_spark.options.base import (
    Delay,
    Fraction,
    ModelName,
    Options,
    Periods,
    Positive,
)

Policy = Literal["quantile", "rmse"]


class Comparison(Options):
    """Other settings to replay beside the chosen one, in every combination."""

    models: list[ModelName] = []
    policies: list[Policy] = []
    # Each is a pair of a review period and a lead time.
    cycles: list[tuple[Periods, Delay]] = []


class InventoryOptions(Options):
    review: Periods = 1
    lead_time: Delay = 1
    policy: Policy = "quantile"
    service: Fraction = 0.95
    target: Literal["cycle_service", "fill_rate", "cost"] = "cycle_service"
    holding_cost: Positive | None = None
    shortage_cost: Positive | None = None
    waste_cost: Annotated[float, Field(ge=0)] | None = None
    order_cost: Annotated[float, Field(ge=0)] = 0.0
    periods: Periods | None = None
    curve: list[Fraction] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99]
    compare: Comparison = Comparison()
    substitution: bool = True
