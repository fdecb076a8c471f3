"""Between Arrow batches and pandas tables, on executors.

Spark's own conversion, in `applyInPandas`, turns each array into a Python list on the way out. For
rows that hold a series' history, that costs more than most fits.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

TABLE = "_table"
# Columns and their Spark types, by table.
Schemas = Mapping[str, Mapping[str, str]]
_ALIASES = {"int": "int32", "long": "int64", "bigint": "int64"}


def split_runs(batches: Iterable[pa.RecordBatch], column: str) -> Iterator[pa.Table]:
    """Each run of rows that agree in `column`, without that column."""
    held: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        values = batch[column].to_numpy()
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        for start, end in zip(starts, [*starts[1:], len(values)], strict=True):
            if held and held[0][column][0].as_py() != values[start]:
                yield pa.Table.from_batches(held).drop_columns([column])
                held = []
            held.append(batch.slice(start, end - start))
    if held:
        yield pa.Table.from_batches(held).drop_columns([column])


def wide_columns(schemas: Schemas) -> dict[str, str]:
    """A task returns one table, so its results share it, each with columns of its own."""
    own = {f"{t}__{name}": kind for t, each in schemas.items() for name, kind in each.items()}
    return {TABLE: "string", **own}


def to_wide(table: str, rows: pd.DataFrame, schemas: Schemas) -> pa.RecordBatch:
    given = {f"{table}__{name}": rows[name] for name in schemas[table]}
    columns = {
        name: _to_arrow(given[name], _arrow_type(kind))
        if name in given
        else pa.nulls(len(rows), _arrow_type(kind))
        for name, kind in wide_columns(schemas).items()
    }
    return pa.RecordBatch.from_pydict({**columns, TABLE: pa.repeat(table, len(rows))})


def _to_arrow(column: pd.Series, kind: pa.DataType) -> pa.Array:
    """NaN becomes null, inside arrays too."""
    numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind)
    return pa.array(column if numeric else column.astype(object), kind, from_pandas=True)


def _arrow_type(kind: str) -> pa.DataType:
    if kind.startswith("array<"):
        return pa.list_(_arrow_type(kind.removeprefix("array<").removesuffix(">")))
    return pa.type_for_alias(_ALIASES.get(kind, kind))
