"""The archive of what was published at each origin."""

import datetime
import re
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.engine.dataset import Dataset
from retail_spark.panel.calendar import Calendar, to_day
from retail_spark.routine.tables import FORECAST_ARCHIVE, QUANTILE

_NULL = "cast(null as double)"


def quantile_columns(names: Iterable[str]) -> list[str]:
    """The names such as `q10` and `q97_5`, from the lowest quantile to the highest."""
    quantiles = (name for name in names if re.fullmatch(r"q\d[\d_]*", name))
    return sorted(quantiles, key=lambda name: float(name[1:].replace("_", ".")))


def archive_rows(forecasts: Dataset, calendar: Calendar, dates: Sequence[datetime.date]) -> Dataset:
    """The table `forecasts`, which has these `dates`, as rows of the archive. Its origin is the
    period before the first."""
    origin = calendar.date(int(calendar.periods(to_day(dates[0]))) - 1)
    schema = FORECAST_ARCHIVE.expand(QUANTILE, quantile_columns(forecasts.columns))

    def add_origin(table: pa.Table) -> pa.Table:
        place = pc.index_in(table["date"], pa.array(dates))
        columns = {
            # Forecasts that the first release wrote lack these two.
            "unadjusted": table["forecast"],
            "moving_average": pa.nulls(len(table)),
            **dict(zip(table.column_names, table.columns, strict=True)),
            "step": pc.add(place, 1),
            "origin": pa.repeat(origin, len(table)),
            "period": pa.repeat(calendar.name, len(table)),
        }
        return pa.table(columns)

    return forecasts.map(add_origin, schema)


def origins_to_keep(
    origins: Iterable[datetime.date], calendar: Calendar, keep: int
) -> list[datetime.date]:
    """The latest earlier origins, which with this run's make `keep`. A rerun replaces its own."""
    others = set(origins) - {calendar.date(calendar.length - 1)}
    return sorted(sorted(others, reverse=True)[: keep - 1])


def of_origins(archive: Dataset, origins: Sequence[datetime.date]) -> Dataset:
    listed = ", ".join(f"date '{origin}'" for origin in origins)
    return archive.where(f"origin in ({listed})" if origins else "false")


def archive_parts(
    earlier: Dataset | None, origins: Sequence[datetime.date], now: Dataset, calendar: Calendar
) -> dict[str, Dataset]:
    """The archive by origin: these `origins` of `earlier`, and then this run's rows.

    Every part has every column, since origins may differ in their quantiles.
    """
    parts = {}
    columns = now.columns
    if earlier is not None:
        parts = {str(origin): of_origins(earlier, [origin]) for origin in origins}
        columns = list(dict.fromkeys([*columns, *earlier.columns]))
    parts[str(calendar.date(calendar.length - 1))] = now

    def with_every_column(rows: Dataset) -> Dataset:
        present = rows.columns
        # Left as it is, a part can be written by the tasks that make it.
        if present == columns:
            return rows
        return rows.select(**{name: f"`{name}`" if name in present else _NULL for name in columns})

    return {origin: with_every_column(rows) for origin, rows in parts.items()}
