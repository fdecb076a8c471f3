"""Write Parquet with Arrow, so that rows that are already in Python need not cross to the JVM."""

import io
import itertools
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import TaskContext

from retail_spark.engine.schema import to_arrow
from retail_spark.engine.spark_dataset import MappedDataset
from retail_spark.errors import UnsharedFolderError
from retail_spark.files.storage import Storage, disk_path

ROWS_PER_GROUP = 120_000
# Readers of Parquet skip a folder whose name starts with an underscore.
_ATTEMPTS = "_temporary"


def parquet_bytes(table: pa.Table) -> bytes:
    sink = io.BytesIO()
    pq.write_table(table, sink, row_group_size=ROWS_PER_GROUP, store_schema=False)
    return sink.getvalue()


def write_from_tasks(storage: Storage, rows: MappedDataset, path: str) -> int:
    """Write a file for each task to a folder on disk, and return the number of rows.

    Every attempt of a task has a file of its own. Spark returns the result of only one attempt, so
    only that file is moved into the table.
    """
    attempts = f"{path}/{_ATTEMPTS}"
    written = rows.consume(partial(_write_file, disk_path(attempts)), "name string, rows long")
    count = int(written["rows"].sum())
    is_seen = written["name"].isin([entry.name for entry in storage.children(attempts)])
    if not is_seen.all():
        raise UnsharedFolderError(path, written=count, found=int(written["rows"][is_seen].sum()))
    for name in written["name"]:
        storage.move(f"{attempts}/{name}", f"{path}/{name}")
    storage.delete(attempts)
    if not count:
        storage.write(f"{path}/part-00000.parquet", parquet_bytes(to_arrow(written, rows.fields)))
    storage.write(f"{path}/_SUCCESS", b"")
    return count


def _write_file(folder: str, tables: Iterator[pa.Table]) -> pa.Table:
    """On an executor. Returns the file's name and number of rows, or nothing if it had none."""
    filled = filter(len, tables)
    first = next(filled, None)
    if first is None:
        return pa.table({})
    task = TaskContext.get()
    name = f"part-{task.partitionId() if task else 0:05}-{uuid.uuid4().hex}.parquet"
    Path(folder).mkdir(parents=True, exist_ok=True)
    count = 0
    with (
        Path(folder, name).open("wb") as file,
        pq.ParquetWriter(file, first.schema, store_schema=False) as writer,
    ):
        for table in itertools.chain([first], filled):
            writer.write_table(table, row_group_size=ROWS_PER_GROUP)
            count += len(table)
    return pa.table({"name": [name], "rows": [count]})
