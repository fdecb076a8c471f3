"""Options for the job `price-response`."""

from typing import Annotated, Literal

from pydantic import Field

from retail_spark.options.base import Options, Seed


class PriceResponseOptions(Options):
    split: Literal["random", "time"] = "random"
    xgboost: bool = False
    max_rows: Annotated[int, Field(ge=100, le=5_000_000)] = 150_000
    bootstrap: Annotated[int, Field(ge=20, le=100_000)] = 1_000
    seed: Seed = 0
