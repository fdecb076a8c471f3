"""Sales with a column for each period, read as if each cell were a row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import ROWS_AT_ONCE
from retail_spark.files.parts import Opener, Part
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import as_text
from retail_spark.problems import Notes

LEAST_COLUMNS = 3
_PERIOD = re.compile(
    r"(w|wk|week|d)?[ _]?\d[\d\s/.:+TWQZ-]*|Q[1-4][- ]?\d{4}"
    r"|(\d\d?[- .]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- .,]*\d[\d ,-]*",
    re.IGNORECASE,
)


def as_long(table: Table, notes: Notes) -> Table:
    """The table itself, unless it has no date column and its headers are periods."""
    names = [table.options.columns.get(role, role) for role in ("date", "units")]
    if any(map(table.has, names)) or not all(
        len(_periods(p)) >= LEAST_COLUMNS for p in table.parts
    ):
        return table
    notes.info(
        "sales", table.label, "Has a column for each period, whose cells are taken as units."
    )
    return replace(table, parts=[_melted(part, names) for part in table.parts])


def _periods(part: Part) -> list[int]:
    return [at for at, name in enumerate(part.names) if _PERIOD.fullmatch(name)]


def _melted(part: Part, added: Sequence[str]) -> Part:
    periods = _periods(part)
    width = len(part.names)
    dates = pa.array([part.names[at] for at in periods])

    def feed(wanted: Sequence[int], small: bool) -> tuple[Dataset, Opener]:
        ids = [at for at in wanted if at < width]
        rows, opened = part.feed([*ids, *periods], small)

        def melt(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
            step = max(ROWS_AT_ONCE // len(periods), 1)
            for table in opened(batches):
                for start in range(0, len(table), step):
                    yield _melt(table.slice(start, step), periods, dates, width)

        return rows, melt

    names = [*("" if at in periods else name for at, name in enumerate(part.names)), *added]
    form = f"{part.form}, a column per period"
    return replace(part, names=names, form=form, feed=feed, size=lambda: part.size() * len(periods))


def _melt(table: pa.Table, periods: Sequence[int], dates: pa.Array, width: int) -> pa.Table:
    columns = [f"c{at}" for at in periods]
    kinds = {table[name].type for name in columns}
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    units = pa.chunked_array(
        [chunk for name in columns for chunk in table[name].cast(kind).chunks], kind
    )
    # An empty cell is a row left out.
    filled = np.flatnonzero(as_text(units).notna())
    period, row = np.divmod(filled, len(table))
    long = table.drop_columns(columns).take(row)
    date = pa.DictionaryArray.from_arrays(period.astype(np.int32), dates)
    return long.append_column(f"c{width}", date).append_column(f"c{width + 1}", units.take(filled))
