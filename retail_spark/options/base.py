"""The base class of all options, and the validated types that several stages share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from retail_spark import limits


def _fraction(value: float) -> float:
    if not 0 < value < 1:
        hint = f": for {value:g}% write {value / 100:g}" if 1 < value < 100 else ""
        raise ValueError(f"must be a fraction above 0 and below 1{hint}")
    return value


def _within_horizon(periods: int) -> int:
    if periods > limits.HORIZON.most:
        raise ValueError(f"must be at most {limits.HORIZON.most:,}. {limits.HORIZON.remedy}")
    return periods


Fraction = Annotated[float, AfterValidator(_fraction)]
Count = Annotated[int, Field(ge=1)]
Periods = Annotated[int, Field(ge=1), AfterValidator(_within_horizon)]
Delay = Annotated[int, Field(ge=0), AfterValidator(_within_horizon)]
Positive = Annotated[float, Field(gt=0)]
# The name is checked against the registry of models when the config is loaded.
ModelName = str
Seed = Annotated[int, Field(ge=0, lt=2**31)]


class Options(BaseModel):
    """A section of the config. It is immutable, refuses unknown keys, and reads 25
    as the id '25'."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )
