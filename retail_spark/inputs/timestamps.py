"""Reduce date and timestamp cells to date texts, which have no time of day.

Few of those are distinct, so the driver can collect them all and parse them together in `dates.py`.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.inputs.values import as_text, distinct_cells, to_categorical

_TIME_OF_DAY = r"(T|,?\s+)\d\d?:\d\d.*$"
_TIMESTAMP_WITH_ZONE = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*(?:Z|[-+]\d\d:?\d\d|[-+]\d\d| UTC)$"
_UTC = ("UTC", "Etc/UTC", "GMT", "Z", "+00:00")


@dataclass(frozen=True)
class TimeZones:
    """The table's `time_zone` in the config, and the zone of Spark's session."""

    configured: str | None = None
    session: str = "UTC"

    def choose(self, column_zone: str) -> str:
        """Return the zone in which to take the dates of a column that is stored in `column_zone`.

        UTC is often only how instants are stored, so it gives way to the session's zone.
        """
        return self.configured or (self.session if column_zone in _UTC else column_zone)


def as_date_text(
    cells: pa.ChunkedArray, zones: TimeZones, zone: str | None = None
) -> pd.Categorical:
    """Return each cell's date text.

    `zone` is for timestamps that are instants although their type names no zone.
    """
    if pa.types.is_timestamp(cells.type):
        column_zone = zone or cells.type.tz
        if column_zone:
            local_type = pa.timestamp(cells.type.unit, zones.choose(column_zone))
            cells = pc.local_timestamp(cells.cast(local_type))
    if pa.types.is_temporal(cells.type):
        days, codes = distinct_cells(cells.cast(pa.date32(), safe=False))
        return to_categorical(days.cast(pa.string()).to_pylist(), codes)
    texts = as_text(cells)
    return to_categorical(_without_time(texts.categories.to_series(), zones), texts.codes)


def _without_time(texts: pd.Series, zones: TimeZones) -> pd.Series:
    if texts.empty:
        return texts
    dates = texts.where(texts.str.len() <= 10, texts.str.replace(_TIME_OF_DAY, "", regex=True))
    is_epoch = texts.str.fullmatch(r"[1-8]\d{8,18}")
    if is_epoch.any():
        instants = _from_epoch(texts[is_epoch].astype(float))
        dates[is_epoch] = _local_dates(instants, zones.choose("UTC"))
    # Unless the config names a zone, a timestamp in text falls on the date that is written.
    if zones.configured:
        has_zone = texts.str.match(_TIMESTAMP_WITH_ZONE, flags=re.I)
        if has_zone.any():
            instants = pd.to_datetime(texts[has_zone], utc=True, format="mixed", errors="coerce")
            dates[has_zone] = _local_dates(instants, zones.configured).fillna(dates[has_zone])
    return dates


def _from_epoch(counts: pd.Series) -> pd.Series:
    """Read Unix times, whose size shows whether they count seconds or a fraction of them."""
    per_second = np.select([counts > 1e16, counts > 1e14, counts > 1e11], [1e9, 1e6, 1e3], 1)
    return pd.to_datetime(np.round(counts / per_second, 3), unit="s", utc=True, errors="coerce")


def _local_dates(instants: pd.Series, zone: str) -> pd.Series:
    return instants.dt.tz_convert(zone).dt.strftime("%Y-%m-%d")
