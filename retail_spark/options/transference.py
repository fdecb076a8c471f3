"""Options for transference and proposed delistings."""

from typing import Annotated, Literal

from pydantic import Field

from retail_spark import limits
from retail_spark.options.base import Fraction, Options


class TransferenceOptions(Options):
    method: Literal["crowding", "loglog"] = "crowding"
    communities: str = "auto"
    max_community: Annotated[int, Field(ge=2, le=limits.COMMUNITY_ITEMS.most)] = 40
    intercepts: Literal["item", "attribute"] = "item"
    significance: Annotated[float, Field(gt=0, le=1)] = 0.05
    interval: Fraction = 0.9
    validation: bool = False


class RecommendOptions(Options):
    count: Annotated[int, Field(ge=0)] = 3
    objective: Literal["revenue", "margin"] = "revenue"
    keep: list[str] = []
    max_loss: Annotated[float, Field(ge=0, le=1)] = 0.03
    max_walkoff: Annotated[float, Field(ge=0)] = 0.9
    by: str = "store"
    curve: bool = True
