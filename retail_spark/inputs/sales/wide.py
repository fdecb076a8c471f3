"""Unpivot sales that have a column for each period, so that each cell becomes a row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import ROWS_AT_ONCE
from retail_spark.files.parts import Decoder, Part, positional_names
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import as_text
from retail_spark.problems import Notes

MIN_PERIOD_COLUMNS = 3
_PERIOD = re.compile(
    r"(w|wk|week|d)?[ _]?\d[\d\s/.:+TWQZ-]*|Q[1-4][- ]?\d{4}"
    r"|(\d\d?[- .]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- .,]*\d[\d ,-]*",
    re.IGNORECASE,
)


def as_long(table: Table, notes: Notes) -> Table:
    """Unpivot the table if it has periods for headers, and no date or units column."""
    names = [table.options.columns.get(role, role) for role in ("date", "units")]
    if any(map(table.has, names)):
        return table
    if any(len(_period_columns(part)) < MIN_PERIOD_COLUMNS for part in table.parts):
        return table
    notes.info(
        "sales", table.label, "Has a column for each period, whose cells are taken as units."
    )
    return replace(table, parts=[_melted_part(part, names) for part in table.parts])


def _period_columns(part: Part) -> list[int]:
    return [position for position, name in enumerate(part.names) if _PERIOD.fullmatch(name)]


def _melted_part(part: Part, added: Sequence[str]) -> Part:
    """Hide the period columns, and add two at the end: a date and units, named as in `added`."""
    periods = _period_columns(part)
    width = len(part.names)
    dates = pa.array([part.names[position] for position in periods])

    def scan(positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        ids = [position for position in positions if position < width]
        rows, decode = part.scan([*ids, *periods], on_driver=on_driver)

        def decode_and_melt(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
            # Each wide row becomes many long ones, so fewer are taken at once.
            step = max(ROWS_AT_ONCE // len(periods), 1)
            for table in decode(batches):
                for start in range(0, len(table), step):
                    yield _melt(table.slice(start, step), periods, dates, width)

        return rows, decode_and_melt

    names = ["" if position in periods else name for position, name in enumerate(part.names)]
    return replace(
        part,
        names=[*names, *added],
        description=f"{part.description}, a column per period",
        scan=scan,
        estimate_rows=lambda: part.estimate_rows() * len(periods),
    )


def _melt(table: pa.Table, periods: Sequence[int], dates: pa.Array, width: int) -> pa.Table:
    """Return a row for each filled cell of the columns at the positions `periods`.

    `dates` has shape (periods,) and holds their headers. The date and the units are added at the
    positions `width` and `width + 1`.
    """
    columns = positional_names(periods)
    kinds = {table[name].type for name in columns}
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    chunks = []
    for name in columns:
        chunks += table[name].cast(kind).chunks
    units = pa.chunked_array(chunks, kind)
    # An empty cell means the same as a missing row in the long layout.
    filled = np.flatnonzero(as_text(units).notna())
    period, row = np.divmod(filled, len(table))
    long = table.drop_columns(columns).take(row)
    date = pa.DictionaryArray.from_arrays(period.astype(np.int32), dates)
    return long.append_column(f"c{width}", date).append_column(f"c{width + 1}", units.take(filled))
