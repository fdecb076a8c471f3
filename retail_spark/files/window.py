"""Leave unread what surely lies outside `sales.since` and `sales.until`.

Whatever is in doubt is read, and judged row by row when the sales are cleaned.
"""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.files.layout import name_key
from retail_spark.files.source import Source

_DAY = datetime.timedelta(days=1)
_ISO = r"^\d{4}-\d\d-\d\d"
_EARLIEST = datetime.date(1900, 1, 1)
_LATEST = datetime.date(2999, 12, 30)
_DATE_KEYS = ("date", "dt", "ds", "day", "month")


@dataclass(frozen=True)
class Window:
    column: str
    first: datetime.date
    last: datetime.date
    # Whether the column's text and numbers can be taken to start with the year, then the month.
    plain: bool

    @classmethod
    def of(cls, source: Source) -> "Window | None":
        since, until = (getattr(source, key, None) for key in ("since", "until"))
        if not (since or until):
            return None
        # In another zone, a day's first or last hours have another date.
        slack = _DAY * bool(source.time_zone)
        first = (since or _EARLIEST) - slack
        last = min(until or _LATEST, _LATEST) + slack
        plain = not re.search(r"d.*[Mm]", source.date_format or "")
        return cls(name_key(source.columns.get("date", "date")), first, last, plain)

    def skips(self, folders: Mapping[str, str | None], dated: bool = True) -> bool:
        """By key=value folders. Above files that are `dated` by a column of their own, a folder's
        date may be that of an export: its rows are no later, but may be far earlier."""
        values = {name_key(key): value or "" for key, value in folders.items()}
        if re.fullmatch(r"(19|2\d)\d\d", year := values.get("year", "")):
            month = values.get("month", "")
            span = _span(f"{year}-{month:0>2}" if month.isdigit() else year)
            if span and (span[1] < self.first or span[0] > self.last):
                return True
        for key in (self.column, *_DATE_KEYS) if self.plain else ():
            if span := _span(values.get(key, "")):
                late = key == self.column and not dated and span[0] > self.last
                return span[1] < self.first or late
        return False

    def row_groups(self, file: pq.ParquetFile) -> list[int]:
        """Those that may hold a date inside, by their statistics."""
        groups = range(file.num_row_groups)
        places = [at for at, each in enumerate(file.schema) if name_key(each.path) == self.column]
        if len(places) != 1:
            return list(groups)
        found = (file.metadata.row_group(each).column(places[0]).statistics for each in groups)
        return [n for n, each in enumerate(found) if not (each and self._is_outside(each))]

    def _is_outside(self, statistics: Any) -> bool:
        if not statistics.has_min_max:
            return False
        ends = statistics.min, statistics.max
        low, high = (_span(str(each)[:10]) for each in ends)
        if not (low and high and (self.plain or isinstance(ends[0], datetime.date))):
            return False
        # An instant's date depends on the zone.
        slack = _DAY * (len(str(ends[0])) > 10)
        return high[1] + slack < self.first or low[0] - slack > self.last

    def narrowed(self, frame: DataFrame) -> DataFrame:
        """With a filter that Spark pushes down to partitions and to files' statistics."""
        places = [at for at, name in enumerate(frame.columns) if name_key(name) == self.column]
        if len(places) != 1:
            return frame
        name, kind = frame.dtypes[places[0]]
        column = F.col(f"`{name.replace('`', '``')}`")
        inside = self._inside(column, kind)
        return frame if inside is None else frame.where(inside | column.isNull())

    def _inside(self, column: Column, kind: str) -> Column | None:
        if kind == "date":
            return column.between(self.first, self.last)
        first = self.first - _DAY
        after = self.last + 2 * _DAY
        if kind.startswith("timestamp"):
            return column.between(*(F.lit(str(each)).cast(kind) for each in (first, after)))
        if self.plain and kind == "string":
            return column.between(str(first), str(after)) | ~column.rlike(_ISO)
        if self.plain and kind in ("int", "bigint"):
            low, high, least, most = (
                int(f"{each:%Y%m%d}") for each in (self.first, self.last, _EARLIEST, _LATEST)
            )
            return column.between(low, high) | ~column.between(least, most)
        return None


def _span(text: str) -> tuple[datetime.date, datetime.date] | None:
    """The first and last day of a year, a month or a date."""
    if not re.fullmatch(r"(19|2[01])\d\d(-\d\d|-\d\d-\d\d|\d{4})?", text):
        return None
    try:
        period = pd.Period(text)
    except ValueError:
        return None
    return period.start_time.date(), period.end_time.date()
