"""Options for the gravity model, which splits a total over regions."""

from typing import Annotated, Literal

from pydantic import Field

from retail_spark.options.base import Count, ModelName, Options, Periods, Positive

_ONE_TO_TEN = [float(value) for value in range(1, 11)]
_Exponents = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)]


class Grid(Options):
    """The values to search for each parameter, under the paper's own symbols.

    `alpha` is the exponent of a region's count of points of interest, `beta` of their diversity,
    and `gamma` of distance. `t` divides a region's radius to give the distance within it.
    """

    alpha: _Exponents = _ONE_TO_TEN
    beta: _Exponents = _ONE_TO_TEN
    gamma: _Exponents = _ONE_TO_TEN
    t: Annotated[list[Positive], Field(min_length=1)] = _ONE_TO_TEN


class GravityOptions(Options):
    method: Literal["best", "averaged", "per_region"] = "best"
    grid: Grid = Grid()
    near_best: Count = 100
    total: Annotated[float, Field(ge=0)] | None = None
    model: ModelName = "ets"
    horizon: Periods = 3
    aggregate: Periods = 1
