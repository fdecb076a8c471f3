"""Shuffle many narrow rows as a few Arrow parcels.

Spark serialises, sorts and converts a shuffle row by row, which for a row of sales costs more than
all the maths on it. Parcels cross the same shuffle at the speed of a copy.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.arrays import Array
from retail_spark.engine.placement import BUCKET

ROWS_AT_ONCE = 500_000


def wrap(frame: DataFrame, keys: Sequence[str], buckets: Sequence[int]) -> DataFrame:
    """BUCKET and `parcel`, which holds some of that bucket's rows. `keys` are text, never null."""

    def parcels(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in _gathered(batches):
            yield _by_bucket(table.combine_chunks(), keys, buckets)

    return frame.mapInArrow(parcels, f"{BUCKET} long, parcel binary")


def unwrap(parcels: pa.Table) -> pd.DataFrame:
    """The parcels' rows, with the keys as categoricals."""
    streams = (pa.ipc.open_stream(parcel.as_buffer()) for parcel in parcels["parcel"])
    return pa.concat_tables(stream.read_all() for stream in streams).to_pandas(use_threads=False)


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += batch.num_rows
        if rows >= ROWS_AT_ONCE:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def _by_bucket(table: pa.Table, keys: Sequence[str], buckets: Sequence[int]) -> pa.RecordBatch:
    columns = {name: table[name].chunk(0) for name in table.column_names}
    columns |= {key: columns[key].dictionary_encode() for key in keys}
    place = _hash([columns[key] for key in keys]) % np.uint32(len(buckets))
    # NumPy sorts small integers by radix.
    order = np.argsort(place.astype(np.min_scalar_type(len(buckets))), kind="stable")
    ordered, sizes = pa.table(columns).take(order), np.bincount(place)
    filled, starts = np.flatnonzero(sizes), np.cumsum(sizes) - sizes
    parcels = [_to_bytes(_trimmed(ordered.slice(starts[at], sizes[at]), keys)) for at in filled]
    return pa.RecordBatch.from_pydict({BUCKET: np.take(buckets, filled), "parcel": parcels})


def _hash(columns: Sequence[pa.DictionaryArray]) -> Array:
    """The same on every executor. Only distinct texts are hashed, where Spark would do each row."""
    total = np.zeros(len(columns[0]), dtype=np.uint32)
    for column in columns:
        texts = column.dictionary.to_numpy(zero_copy_only=False)
        each = pd.util.hash_array(texts, categorize=False).astype(np.uint32)
        total = total * np.uint32(1_000_003) + each[column.indices.to_numpy()]
    return total


def _trimmed(table: pa.Table, keys: Sequence[str]) -> pa.Table:
    """Without the texts that only other parcels use."""
    for key in keys:
        column = table[key].chunk(0)
        used = column.indices.dictionary_encode()
        own = pa.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))
        table = table.set_column(table.column_names.index(key), key, own)
    return table


def _to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
