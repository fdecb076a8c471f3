"""Skip the folders and row groups that surely lie outside `sales.since` and `sales.until`.

This is partition pruning and predicate pushdown, and it only saves time. Whatever is in doubt is
read, and then filtered row by row when the sales are cleaned.
"""

import datetime
import re
from collections.abc import Iterable, Mapping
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
class DateWindow:
    """The range of dates to read, including both `first` and `last`."""

    # The name of the date column, normalised by `name_key`.
    column: str
    first: datetime.date
    last: datetime.date
    # Whether dates given as text or numbers can be taken to start with the year and then the month,
    # so that they sort as dates do.
    year_first: bool

    @classmethod
    def of(cls, source: Source) -> "DateWindow | None":
        """Return the source's window, or None if it sets neither `since` nor `until`."""
        since = getattr(source, "since", None)
        until = getattr(source, "until", None)
        if not (since or until):
            return None
        # In another time zone, a day's first or last hours have another date.
        slack = _DAY if source.time_zone else datetime.timedelta(0)
        return cls(
            column=name_key(source.columns.get("date", "date")),
            first=(since or _EARLIEST) - slack,
            last=min(until or _LATEST, _LATEST) + slack,
            year_first=not re.search(r"d.*[Mm]", source.date_format or ""),
        )

    def skips(self, folders: Mapping[str, str | None], *, files_have_dates: bool = True) -> bool:
        """Whether these key=value folders put their files outside the window.

        If the files have a date column of their own, the folder's date may be that of an export.
        Its rows are then no later than the folder's date, but may be far earlier.
        """
        values = {name_key(key): value or "" for key, value in folders.items()}
        year = values.get("year", "")
        if re.fullmatch(r"(19|2\d)\d\d", year):
            month = values.get("month", "")
            span = _date_range(f"{year}-{month:0>2}" if month.isdigit() else year)
            if span and (span[1] < self.first or span[0] > self.last):
                return True
        if not self.year_first:
            return False
        for key in (self.column, *_DATE_KEYS):
            span = _date_range(values.get(key, ""))
            if span:
                start, end = span
                too_late = key == self.column and not files_have_dates and start > self.last
                return end < self.first or too_late
        return False

    def row_groups(self, file: pq.ParquetFile) -> list[int]:
        """Return the row groups whose statistics allow a date inside the window."""
        groups = range(file.num_row_groups)
        positions = self._positions(column.path for column in file.schema)
        if len(positions) != 1:
            return list(groups)
        needed = []
        for group in groups:
            statistics = file.metadata.row_group(group).column(positions[0]).statistics
            if not (statistics and self._is_outside(statistics)):
                needed.append(group)
        return needed

    def _positions(self, names: Iterable[str]) -> list[int]:
        return [position for position, name in enumerate(names) if name_key(name) == self.column]

    def _is_outside(self, statistics: Any) -> bool:
        if not statistics.has_min_max:
            return False
        low = _date_range(str(statistics.min)[:10])
        high = _date_range(str(statistics.max)[:10])
        sorts_as_dates = self.year_first or isinstance(statistics.min, datetime.date)
        if not (low and high and sorts_as_dates):
            return False
        # The date of a timestamp depends on the time zone.
        has_time = len(str(statistics.min)) > 10
        slack = _DAY if has_time else datetime.timedelta(0)
        return high[1] + slack < self.first or low[0] - slack > self.last

    def filter_frame(self, frame: DataFrame) -> DataFrame:
        """Add a filter that Spark can push down to partitions and to the files' statistics."""
        positions = self._positions(frame.columns)
        if len(positions) != 1:
            return frame
        name, kind = frame.dtypes[positions[0]]
        column = F.col(f"`{name.replace('`', '``')}`")
        inside = self._condition(column, kind)
        return frame if inside is None else frame.where(inside | column.isNull())

    def _condition(self, column: Column, kind: str) -> Column | None:
        """Return the filter for a column of the Spark type `kind`, or None if none is safe.

        Text and numbers that do not look like year-month-day always pass.
        """
        if kind == "date":
            return column.between(self.first, self.last)
        first = self.first - _DAY
        after = self.last + 2 * _DAY
        if kind.startswith("timestamp"):
            return column.between(F.lit(str(first)).cast(kind), F.lit(str(after)).cast(kind))
        if self.year_first and kind == "string":
            return column.between(str(first), str(after)) | ~column.rlike(_ISO)
        if self.year_first and kind in ("int", "bigint"):
            inside = column.between(_yyyymmdd(self.first), _yyyymmdd(self.last))
            looks_like_date = column.between(_yyyymmdd(_EARLIEST), _yyyymmdd(_LATEST))
            return inside | ~looks_like_date
        return None


def _yyyymmdd(date: datetime.date) -> int:
    return int(f"{date:%Y%m%d}")


def _date_range(text: str) -> tuple[datetime.date, datetime.date] | None:
    """Return the first and last day of a year, month or date, or None for any other text."""
    if not re.fullmatch(r"(19|2[01])\d\d(-\d\d|-\d\d-\d\d|\d{4})?", text):
        return None
    try:
        period = pd.Period(text)
    except ValueError:
        return None
    return period.start_time.date(), period.end_time.date()
