"""Shuffle many narrow rows as a few Arrow parcels.

Spark serialises, sorts and converts a shuffle row by row, which for a row of sales costs more than
all the maths on it. Parcels cross the same shuffle at the speed of a copy.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

ROWS_AT_ONCE = 1_000_000


def wrap(frame: DataFrame, bucket: str) -> DataFrame:
    """`bucket` and `parcel`, which holds some of that bucket's rows."""

    def parcels(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in _gathered(batches):
            yield _by_bucket(table, bucket)

    return frame.mapInArrow(parcels, f"{bucket} long, parcel binary")


def unwrap(parcels: pa.Table) -> pd.DataFrame:
    """The parcels' rows, with text as categoricals."""
    streams = (pa.ipc.open_stream(parcel.as_buffer()) for parcel in parcels["parcel"])
    table = pa.concat_tables(stream.read_all() for stream in streams)
    return table.to_pandas(strings_to_categorical=True, use_threads=False)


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


def _by_bucket(table: pa.Table, bucket: str) -> pa.RecordBatch:
    codes, buckets = pd.factorize(table[bucket].to_numpy())
    # NumPy sorts small integers by radix.
    order = np.argsort(codes.astype(np.min_scalar_type(len(buckets))), kind="stable")
    ordered, sizes = table.drop_columns([bucket]).combine_chunks().take(order), np.bincount(codes)
    parcels = [
        _to_bytes(ordered.slice(end - size, size))
        for end, size in zip(np.cumsum(sizes), sizes, strict=True)
    ]
    return pa.RecordBatch.from_pydict({bucket: buckets, "parcel": parcels})


def _to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
