"""Options for reading tables."""

import datetime
import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator

from retail_spark.options.base import (
    Count,
    Options,
)

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("must name a time zone, such as Europe/London") from None
    return name


def _fills_a_year(weeks: list[int]) -> list[int]:
    if not weeks or 52 % sum(weeks):
        raise ValueError("must repeat to 52 weeks, as [4, 4, 5] and [4] do")
    return weeks


class TableOptions(Options):
    """The options that say how to interpret any table's columns and values."""

    columns: dict[str, str] = {}
    date_format: str | None = None
    start_date: datetime.date | None = None
    decimal: Literal[".", ","] | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None


class SalesOptions(TableOptions):
    drivers: list[str] = []
    observed: list[str] = []
    frequency: Literal["auto", "day", "week", "month", "quarter", "fiscal"] = "auto"
    fiscal_weeks: Annotated[list[Count], AfterValidator(_fills_a_year)] = [4, 4, 5]
    since: datetime.date | None = None
    until: datetime.date | None = None
    outliers: Literal["repair", "keep"] = "repair"
    week_ends_on: Weekday = "sunday"
    only_stores: list[str] = []
    only_items: list[str] = []


class LookupOptions(TableOptions):
    attributes: list[str] = []


class SignalOptions(TableOptions):
    region: str | None = None
    regions: dict[str, str] = {}
    screen: Count | None = 8
