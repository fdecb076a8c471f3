"""Move many narrow rows as a few Arrow parcels.

Spark serialises, sorts and converts a shuffle row by row, which for a row of sales costs more than
all the maths on it. Parcels cross the same shuffle at the speed of a copy.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array

ROWS_AT_ONCE = 500_000
BYTES_AT_ONCE = 48 * 2**20
PARCELS = "bucket int, parcel binary"


def to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def from_bytes(parcel: Any) -> pa.Table:
    return pa.ipc.open_stream(parcel).read_all()


def gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Few large tables from many small batches."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in filter(len, batches):
        full = rows + len(batch) > ROWS_AT_ONCE or size >= BYTES_AT_ONCE
        if held and (full or batch.schema != held[0].schema):
            yield pa.Table.from_batches(held)
            held = []
            rows = 0
            size = 0
        held.append(batch)
        rows = rows + len(batch)
        size = size + batch.nbytes
    if held:
        yield pa.Table.from_batches(held)


def text_hash(texts: Any) -> Array:
    """The same in every process."""
    return np.asarray(pd.util.hash_array(np.asarray(texts, dtype=object), categorize=False))


def wrap(rows: pd.DataFrame, keys: Sequence[str], buckets: int) -> pd.DataFrame:
    """Parcels of these rows, dealt by `keys`. Text columns are categoricals, and are stored once
    for each run of rows that agree in all of them."""
    if rows.empty:
        return pd.DataFrame()
    texts = {name: rows[name].cat for name in rows if rows[name].dtype == "category"}
    run, first = _runs([text.codes.to_numpy() for text in texts.values()])
    bucket: Array = np.zeros(len(first), dtype=np.uint64)
    for key in keys:
        own = text_hash(texts[key].categories)[texts[key].codes.to_numpy()[first]]
        bucket = bucket * np.uint64(1_000_003) + own
    bucket = (bucket >> np.uint64(8)).astype(np.int64) % buckets
    by_bucket = np.argsort(bucket, kind="stable")
    # NumPy sorts small integers by radix.
    run = np.argsort(by_bucket).astype(np.min_scalar_type(len(first)))[run]
    order = np.argsort(run, kind="stable")
    offsets = np.r_[0, np.cumsum(np.bincount(run))]
    offsets = offsets.astype(np.int32)
    table = pa.table(
        {
            name: pa.array(
                rows[name].iloc[first[by_bucket]].astype(object), pa.string(), from_pandas=True
            )
            if name in texts
            else pa.ListArray.from_arrays(offsets, _narrowed(rows[name].to_numpy())[order])
            for name in rows
        }
    )
    filled, starts, sizes = np.unique(bucket[by_bucket], return_index=True, return_counts=True)
    # A stream is its schema and then its batches, and a writer for each would cost far more.
    schema = table.schema.serialize().to_pybytes()
    [batch] = table.to_batches()
    spans = zip(starts.tolist(), sizes.tolist(), strict=True)
    parcels = [schema + batch.slice(*span).serialize().to_pybytes() for span in spans]
    return pd.DataFrame({"bucket": filled, "parcel": parcels})


def _narrowed(values: Array) -> Array:
    """A flat array in the smallest type that loses nothing. Most are flags and counts, and
    Spark copies a parcel several times."""
    for kind in (np.int8, np.int16, np.float32):
        with np.errstate(all="ignore"):
            if _fits(values[:99], kind) and _fits(values, kind):
                return values.astype(kind)
    return values


def _fits(values: Array, kind: type) -> bool:
    """Whether every value of a flat array survives a cast to `kind`."""
    narrow: Array = values.astype(kind)
    return bool(((narrow == values) | (narrow != narrow)).all())


def _runs(codes: Sequence[Array]) -> tuple[Array, Array]:
    """Each row's number among the distinct combinations, and one row of each."""
    run = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        run = pd.factorize(run * (int(each.max()) + 2) + each + 1)[0]
    first = np.empty(int(run.max()) + 1, dtype=int)
    first[run] = np.arange(len(run))
    return run, first


def unwrap(parcels: pa.Table, only: Sequence[str] = ()) -> pd.DataFrame:
    """The parcels' rows, or `only` some of their columns. A number that a parcel lacks is NaN."""
    tables = [from_bytes(parcel.as_buffer()) for parcel in parcels["parcel"]]
    lengths = [_lengths(table) for table in tables]
    kinds = {field.name: field.type for table in tables for field in table.schema}
    columns: Mapping[str, Any] = {
        name: _texts(tables, name, np.concatenate(lengths))
        if kinds[name] == pa.string()
        else np.concatenate(
            [_numbers(table, name, n.sum()) for table, n in zip(tables, lengths, strict=True)],
            dtype=float,
        )
        for name in only or kinds
    }
    return pd.DataFrame(columns, copy=False)


def _lengths(table: pa.Table) -> Array:
    listed = next(column for column in table.columns if pa.types.is_list(column.type))
    return np.asarray(listed.chunk(0).value_lengths())


def _texts(tables: Sequence[pa.Table], name: str, lengths: Array) -> pd.Categorical:
    """A text column in full. `lengths` has the number of rows in each run of equal texts."""
    chunks = [
        table[name].chunk(0) if name in table.schema.names else pa.nulls(len(table), pa.string())
        for table in tables
    ]
    runs = pa.concat_arrays(chunks).dictionary_encode().to_pandas().array
    runs = runs.reorder_categories(runs.categories.sort_values())
    return pd.Categorical.from_codes(np.repeat(runs.codes, lengths), dtype=runs.dtype)


def _numbers(table: pa.Table, name: str, rows: int) -> Array:
    if name not in table.schema.names:
        return np.full(rows, np.nan)
    return np.asarray(table[name].chunk(0).flatten())
