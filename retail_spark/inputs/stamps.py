"""A date cell's text without its time of day, so that few values are distinct."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.inputs.values import as_text, coded_texts, distinct_cells

_TIME = r"(T|,?\s+)\d\d?:\d\d.*$"
_ZONED = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*(?:Z|[-+]\d\d:?\d\d|[-+]\d\d| UTC)$"
_UTC = ("UTC", "Etc/UTC", "GMT", "Z", "+00:00")


@dataclass(frozen=True)
class Zones:
    """The zone that the config states, and that of Spark's session."""

    stated: str | None = None
    session: str = "UTC"

    def of(self, own: str) -> str:
        """A column that names a zone of its own means its dates in that zone."""
        return self.stated or (self.session if own in _UTC else own)


def as_stamp(cells: pa.ChunkedArray, zones: Zones, zone: str | None = None) -> pd.Categorical:
    """`zone` is that of timestamps whose type does not say that they are instants."""
    if pa.types.is_timestamp(cells.type) and (own := zone or cells.type.tz):
        cells = pc.local_timestamp(cells.cast(pa.timestamp(cells.type.unit, zones.of(own))))
    if pa.types.is_temporal(cells.type):
        days, places = distinct_cells(cells.cast(pa.date32(), safe=False))
        return coded_texts(days.cast(pa.string()).to_pylist(), places)
    texts = as_text(cells)
    return coded_texts(_without_time(texts.categories.to_series(), zones), texts.codes)


def _without_time(texts: pd.Series, zones: Zones) -> pd.Series:
    if texts.empty:
        return texts
    stamps = texts.where(texts.str.len() <= 10, texts.str.replace(_TIME, "", regex=True))
    if (counted := texts.str.fullmatch(r"[1-8]\d{8,18}")).any():
        stamps[counted] = _dates(_from_epoch(texts[counted].astype(float)), zones.of("UTC"))
    # Otherwise a text timestamp falls on the date that is written.
    if zones.stated and (zoned := texts.str.match(_ZONED, flags=re.I)).any():
        instants = pd.to_datetime(texts[zoned], utc=True, format="mixed", errors="coerce")
        stamps[zoned] = _dates(instants, zones.stated).fillna(stamps[zoned])
    return stamps


def _from_epoch(counts: pd.Series) -> pd.Series:
    """Counts since 1970 in nanoseconds, microseconds, milliseconds or seconds."""
    per_second = np.select([counts > 1e16, counts > 1e14, counts > 1e11], [1e9, 1e6, 1e3], 1)
    return pd.to_datetime(np.round(counts / per_second, 3), unit="s", utc=True, errors="coerce")


def _dates(instants: pd.Series, zone: str) -> pd.Series:
    return instants.dt.tz_convert(zone).dt.strftime("%Y-%m-%d")
