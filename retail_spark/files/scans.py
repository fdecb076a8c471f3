"""Deliver the rows of text and Parquet files to Python, on the driver or on executors.

There are two routes. A file on disk is opened directly by the task that cleans it, which spares
each row a trip through the JVM. Any other file is fetched by Spark. The same code then parses and
cleans the rows of both.
"""

import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.local_dataset import LocalDataset
from retail_spark.engine.parcels import ROWS_AT_ONCE, gathered
from retail_spark.engine.runtime import Engine, spark_path
from retail_spark.files.compression import HADOOP_ONLY, decompressed, is_compressed
from retail_spark.files.delimited import BLOCK_BYTES, OVERLONG, parse_stream, parse_text, read_range
from retail_spark.files.encoding import is_utf16_or_utf32, text_decoder
from retail_spark.files.layout import Layout
from retail_spark.files.listing import partition_values
from retail_spark.files.parts import Decoder, Scan, positional_names
from retail_spark.files.read_errors import reporting_damaged_file
from retail_spark.files.storage import FileEntry, disk_path, is_on_disk

_FILE = "_file"
# Gives, for a file's path, the values of the partition columns that follow the file's own.
PartitionValues = Callable[[str], Sequence[str | None]]


class _TextSplit(NamedTuple):
    path: str
    # Byte offsets. With no end, the whole file is read as one stream.
    start: int = 0
    end: int | None = None


class _ParquetSplit(NamedTuple):
    path: str
    row_group: int


_Split = TypeVar("_Split", _TextSplit, _ParquetSplit)


def folder_values(path: str) -> list[str | None]:
    return list(partition_values(path).values())


def memory_scan(engine: Engine, table: pa.Table) -> Scan:
    """Scan cells that the driver has already read, as it does a workbook's."""

    def scan(positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        names = [*positional_names(positions), OVERLONG]
        return LocalDataset.of(engine, table.select(names)), gathered

    return scan


def text_scan(engine: Engine, files: Sequence[FileEntry], layout: Layout, encoding: str) -> Scan:
    # A file can be split at any offset only if a line end is one byte and never inside a cell.
    splittable = not (layout.multiline or is_utf16_or_utf32(encoding))
    if _can_open_directly(files):
        splits = _text_splits(files, splittable=splittable)

        def read_split(split: _TextSplit, positions: Sequence[int]) -> Iterator[pa.Table]:
            with open(disk_path(split.path), "rb") as file:
                if split.end is None:
                    yield from parse_stream(decompressed(split.path, file), layout, encoding)
                else:
                    content = read_range(file, split.start, split.end)
                    yield parse_text(text_decoder(encoding).decode(content, final=True), layout)

        return _direct_scan(engine, files, splits, read_split, width=len(layout.header))

    has_archives = any(file.name.lower().endswith((".zip", ".zst")) for file in files)
    whole_files = has_archives or not splittable
    reader = engine.spark.read.format("binaryFile" if whole_files else "text")
    paths = [spark_path(file.path) for file in files]
    frame = reader.option("recursiveFileLookup", True).load(paths)
    content = F.col("content" if whole_files else "value").cast("binary").alias("content")

    def fetch(positions: Sequence[int]) -> DataFrame:
        return frame.select(content, _file_name())

    def parse(rows: pa.Table, path: str) -> Iterator[pa.Table]:
        contents = rows["content"].to_pylist()
        if whole_files:
            stream = decompressed(path, io.BytesIO(contents[0]))
        else:
            stream = io.BytesIO(b"\n".join(contents))
        return parse_stream(stream, layout, encoding)

    return _fetched_scan(engine, fetch, parse, width=len(layout.header))


def _text_splits(files: Sequence[FileEntry], *, splittable: bool) -> list[_TextSplit]:
    splits = []
    for file in files:
        if splittable and not is_compressed(file.name):
            starts = range(0, file.size, BLOCK_BYTES)
            splits += [_TextSplit(file.path, start, start + BLOCK_BYTES) for start in starts]
        else:
            splits.append(_TextSplit(file.path))
    return splits


def parquet_scan(
    engine: Engine,
    files: Sequence[FileEntry],
    names: Sequence[str],
    *,
    partitions: PartitionValues,
    row_groups: Sequence[Sequence[int]] = (),
    filter_frame: Callable[[DataFrame], DataFrame] | None = None,
) -> Scan:
    """Scan Parquet files that all have the columns `names`.

    For files on disk, `row_groups` lists which of each file's row groups to read. Other files are
    read by Spark, through `filter_frame` if that is given.
    """
    width = len(names)

    def read_split(split: _ParquetSplit, positions: Sequence[int]) -> Iterator[pa.Table]:
        columns = [names[position] for position in positions if position < width]
        file = pq.ParquetFile(disk_path(split.path), read_dictionary=columns)
        batches = file.iter_batches(
            ROWS_AT_ONCE, row_groups=[split.row_group], columns=columns, use_threads=False
        )
        for batch in batches:
            yield pa.table({f"c{names.index(name)}": batch[name] for name in columns})

    def fetch(positions: Sequence[int]) -> DataFrame:
        reader = engine.spark.read.option("recursiveFileLookup", True)
        frame = reader.parquet(*(spark_path(file.path) for file in files))
        if filter_frame:
            frame = filter_frame(frame)
        columns = positional_names(position for position in positions if position < width)
        return frame.toDF(*positional_names(range(width))).select(*columns, _file_name())

    def already_parsed(rows: pa.Table, path: str) -> Iterator[pa.Table]:
        yield rows

    if not _can_open_directly(files):
        return _fetched_scan(engine, fetch, already_parsed, width=width, partitions=partitions)
    splits = []
    for file, groups in zip(files, row_groups, strict=True):
        splits += [_ParquetSplit(file.path, group) for group in groups]
    return _direct_scan(engine, files, splits, read_split, width=width, partitions=partitions)


def _can_open_directly(files: Sequence[FileEntry]) -> bool:
    return all(is_on_disk(file.path) and not file.name.endswith(HADOOP_ONLY) for file in files)


def _file_name() -> Column:
    return F.input_file_name().alias(_FILE)


def _select_with_partitions(
    table: pa.Table, values: Sequence[str | None], width: int, positions: Sequence[int]
) -> pa.Table:
    """Select columns by position, where the partition `values` follow the file's
    `width` columns."""
    zeros = pa.array(np.zeros(len(table), dtype=np.int32))
    columns = {}
    for position in positions:
        name = f"c{position}"
        if position < width:
            columns[name] = table[name]
        else:
            value = values[position - width] or ""
            columns[name] = pa.DictionaryArray.from_arrays(zeros, pa.array([value]))
    if OVERLONG in table.schema.names:
        columns[OVERLONG] = table[OVERLONG]
    return pa.table(columns)


def _direct_scan(
    engine: Engine,
    files: Sequence[FileEntry],
    splits: Sequence[_Split],
    read_split: Callable[[_Split, Sequence[int]], Iterator[pa.Table]],
    *,
    width: int,
    partitions: PartitionValues = folder_values,
) -> Scan:
    """Scan a dataset of split numbers. Each task opens the splits whose numbers it is given."""

    def scan(positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        def read_splits(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                for number in batch["id"].to_pylist():
                    split = splits[number]
                    with reporting_damaged_file(split.path):
                        for table in read_split(split, positions):
                            values = partitions(split.path)
                            cells = _select_with_partitions(table, values, width, positions)
                            yield from cells.to_batches()

        if on_driver:
            numbers = engine.rows(([number] for number in range(len(splits))), "id long")
        else:
            blocks = math.ceil(sum(file.size for file in files) / BLOCK_BYTES)
            tasks = min(len(splits), max(2 * engine.cores, blocks))
            frame = engine.spark.range(0, len(splits), numPartitions=max(tasks, 1))
            numbers = engine.in_spark(frame)
        return numbers, lambda batches: gathered(read_splits(batches))

    return scan


def _fetched_scan(
    engine: Engine,
    fetch: Callable[[Sequence[int]], DataFrame],
    parse: Callable[[pa.Table, str], Iterator[pa.Table]],
    *,
    width: int,
    partitions: PartitionValues = folder_values,
) -> Scan:
    """Scan what Spark fetches. Each row names its file, from which its partition values follow."""

    def scan(positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        def parse_by_file(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in gathered(batches):
                for uri in pc.unique(table[_FILE]).to_pylist():
                    rows = table.filter(pc.equal(table[_FILE], uri))
                    path = unquote(uri)
                    for parsed in parse(rows, path):
                        cells = _select_with_partitions(parsed, partitions(path), width, positions)
                        yield from cells.to_batches()

        return engine.in_spark(fetch(positions)), lambda batches: gathered(parse_by_file(batches))

    return scan
