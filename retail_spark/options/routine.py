"""Options for repeated runs into one folder: the archive, the quality gate and stored fits."""

from typing import Annotated

from pydantic import Field

from retail_spark.options.base import Count, Options

Share = Annotated[float, Field(ge=0, le=1)]


class ArchiveOptions(Options):
    keep: Annotated[int, Field(ge=0)] = 13


class GateOptions(Options):
    enforce: bool = False
    max_age_days: Count | None = None
    max_lost_stores: Share = 0.2
    max_lost_rows: Share = 0.3
    max_order_change: Annotated[float, Field(ge=1)] = 2.0


class UpdateOptions(Options):
    enabled: bool = False
    refit_every: Count | None = None
