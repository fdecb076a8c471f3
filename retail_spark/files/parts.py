"""Files or tables that share a layout, and how their rows reach Python.

Files on disk are opened by the task that cleans them, which spares each row a trip through the
JVM. Anything else is fetched by Spark. Either way, the same code then parses and cleans.
"""

import csv
import functools
import io
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.local_dataset import LocalDataset
from retail_spark.engine.parcels import ROWS_AT_ONCE, gathered
from retail_spark.engine.runtime import Engine, spark_path
from retail_spark.errors import InputError
from retail_spark.files.delimited import (
    BLOCK_BYTES,
    OVERLONG,
    parse_stream,
    parse_text,
    read_range,
)
from retail_spark.files.encoding import is_wide, text_decoder
from retail_spark.files.layout import Layout
from retail_spark.files.listing import partition_values
from retail_spark.files.packed import HADOOP_ONLY, is_packed, unpacked
from retail_spark.files.storage import FileEntry, disk_path, is_on_disk

FILE = "_file"
# From the rows of a feed to tables with a column cN for each position N that was asked for.
Opener = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.Table]]
# From a file's path to the values of the columns that follow its own.
Constants = Callable[[str], Sequence[str | None]]
Feed = Callable[[Sequence[int], bool], tuple[Dataset, Opener]]


@dataclass(frozen=True)
class Part:
    names: Sequence[str]
    # The columns that hold text, by position.
    texts: frozenset[int]
    file: str
    form: str
    # About how many rows it has.
    size: Callable[[], int]
    # Takes the positions wanted, and whether to read on the driver.
    feed: Feed
    on_disk: bool = False
    decimal: str | None = None
    # Why none of its rows can be used.
    fault: str | None = None
    # The zone of timestamps whose type names none of its own, by position.
    zones: Mapping[int, str] = field(default_factory=dict)
    # Of the lake table that it is from.
    version: str | None = None


def frame_part(engine: Engine, frame: DataFrame, file: str, form: str = "Spark table") -> Part:
    """Columns are renamed at once, so that no user's name enters an expression."""
    renamed = frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))

    def feed(wanted: Sequence[int], small: bool) -> tuple[Dataset, Opener]:
        return engine.in_spark(renamed.select(*(f"c{at}" for at in wanted))), gathered

    kinds = [kind for _, kind in frame.dtypes]
    texts = frozenset(at for at, kind in enumerate(kinds) if "char" in kind or kind == "string")
    return Part(frame.columns, texts, file, form, functools.cache(frame.count), feed)


def folder_values(path: str) -> list[str | None]:
    return list(partition_values(path).values())


def held_feed(engine: Engine, table: pa.Table) -> Feed:
    def feed(wanted: Sequence[int], small: bool) -> tuple[Dataset, Opener]:
        names = [*(f"c{at}" for at in wanted), OVERLONG]
        return LocalDataset.of(engine, table.select(names)), gathered

    return feed


def text_feed(engine: Engine, files: Sequence[FileEntry], layout: Layout, encoding: str) -> Feed:
    # Lines can be found from anywhere only where a line end is one byte, and never inside a value.
    whole = layout.multiline or is_wide(encoding)
    width = len(layout.header)

    def read(piece: tuple[str, int, int], wanted: Sequence[int]) -> Iterator[pa.Table]:
        path, start, end = piece
        with open(disk_path(path), "rb") as file:
            if end:
                text = text_decoder(encoding).decode(read_range(file, start, end), True)
                yield parse_text(text, layout)
            else:
                yield from parse_stream(unpacked(path, file), layout, encoding)

    def parse(rows: pa.Table, path: str) -> Iterator[pa.Table]:
        lines = rows["content"].to_pylist()
        stream = unpacked(path, io.BytesIO(lines[0])) if by_file else io.BytesIO(b"\n".join(lines))
        return parse_stream(stream, layout, encoding)

    if _is_direct(files):
        pieces = [
            (file.path, start, 0 if whole or is_packed(file.name) else start + BLOCK_BYTES)
            for file in files
            for start in (
                [0] if whole or is_packed(file.name) else range(0, file.size, BLOCK_BYTES)
            )
        ]
        return _direct_feed(engine, files, pieces, read, width)
    by_file = whole or any(file.name.lower().endswith((".zip", ".zst")) for file in files)
    reader = engine.spark.read.format("binaryFile" if by_file else "text")
    rows = reader.option("recursiveFileLookup", True).load([spark_path(f.path) for f in files])
    content = F.col("content" if by_file else "value").cast("binary").alias("content")
    return _fetched_feed(engine, lambda _: rows.select(content, _file_name()), parse, width)


def parquet_feed(
    engine: Engine,
    files: Sequence[FileEntry],
    names: Sequence[str],
    groups: Sequence[Sequence[int]],
    constants: Constants,
    narrowed: Callable[[DataFrame], DataFrame] = lambda frame: frame,
) -> Feed:
    """`groups` are each file's row groups to read, where the files are on disk. Elsewhere Spark
    reads what `narrowed` leaves."""

    def read(piece: tuple[str, int], wanted: Sequence[int]) -> Iterator[pa.Table]:
        own = [names[at] for at in wanted if at < len(names)]
        file = pq.ParquetFile(disk_path(piece[0]), read_dictionary=own)
        for batch in file.iter_batches(ROWS_AT_ONCE, [piece[1]], own, use_threads=False):
            yield pa.table({f"c{names.index(name)}": batch[name] for name in own})

    def rows(wanted: Sequence[int]) -> DataFrame:
        reader = engine.spark.read.option("recursiveFileLookup", True)
        frame = narrowed(reader.parquet(*(spark_path(file.path) for file in files)))
        own = (f"c{at}" for at in wanted if at < len(names))
        return frame.toDF(*(f"c{at}" for at in range(len(names)))).select(*own, _file_name())

    if not _is_direct(files):
        return _fetched_feed(engine, rows, lambda table, path: iter([table]), len(names), constants)
    pieces = [(f.path, n) for f, own in zip(files, groups, strict=True) for n in own]
    return _direct_feed(engine, files, pieces, read, len(names), constants)


def _is_direct(files: Sequence[FileEntry]) -> bool:
    return all(is_on_disk(file.path) and not file.name.endswith(HADOOP_ONLY) for file in files)


def _file_name() -> Any:
    return F.input_file_name().alias(FILE)


def _with_constants(
    table: pa.Table, values: Sequence[str | None], width: int, wanted: Sequence[int]
) -> pa.Table:
    """The `values` follow the file's own `width` columns."""
    first = pa.array(np.zeros(len(table), dtype=np.int32))
    columns = {
        f"c{at}": table[f"c{at}"]
        if at < width
        else pa.DictionaryArray.from_arrays(first, pa.array([values[at - width] or ""]))
        for at in wanted
    }
    return pa.table({**columns, **{n: table[n] for n in table.schema.names if n == OVERLONG}})


def _direct_feed(
    engine: Engine,
    files: Sequence[FileEntry],
    pieces: Sequence[Any],
    read: Callable[[Any, Sequence[int]], Iterator[pa.Table]],
    width: int,
    constants: Constants = folder_values,
) -> Feed:
    """Each piece starts with its file's path."""

    def feed(wanted: Sequence[int], small: bool) -> tuple[Dataset, Opener]:
        def batches(numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for piece in (pieces[n] for batch in numbers for n in batch["id"].to_pylist()):
                with readable(piece[0]):
                    for table in read(piece, wanted):
                        yield from _with_constants(
                            table, constants(piece[0]), width, wanted
                        ).to_batches()

        if small:
            numbers = engine.rows(([n] for n in range(len(pieces))), "id long")
        else:
            tasks = max(2 * engine.cores, math.ceil(sum(f.size for f in files) / BLOCK_BYTES))
            numbers = engine.in_spark(
                engine.spark.range(0, len(pieces), 1, max(min(len(pieces), tasks), 1))
            )
        return numbers, lambda given: gathered(batches(given))

    return feed


def _fetched_feed(
    engine: Engine,
    rows: Callable[[Sequence[int]], DataFrame],
    parse: Callable[[pa.Table, str], Iterator[pa.Table]],
    width: int,
    constants: Constants = folder_values,
) -> Feed:
    def feed(wanted: Sequence[int], small: bool) -> tuple[Dataset, Opener]:
        def batches(given: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in gathered(given):
                for uri in pc.unique(table[FILE]).to_pylist():
                    own = table.filter(pc.equal(table[FILE], uri))
                    path = unquote(uri)
                    for parsed in parse(own, path):
                        yield from _with_constants(
                            parsed, constants(path), width, wanted
                        ).to_batches()

        return engine.in_spark(rows(wanted)), lambda given: gathered(batches(given))

    return feed


@contextmanager
def reachable(path: str) -> Iterator[None]:
    """Any other fault of the file system may pass, and is left for a retry."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {disk_path(path)}: {error.strerror or error}. Every node must reach it."
        ) from None


@contextmanager
def readable(path: str) -> Iterator[None]:
    """Tell a damaged file, which a retry cannot mend, from a passing fault of the disk."""
    try:
        with reachable(path):
            yield
    except (pa.ArrowInvalid, OSError, EOFError, zipfile.BadZipFile, csv.Error) as error:
        if getattr(error, "errno", None):
            raise
        reason = str(error).strip().splitlines()[0]
        raise InputError(
            f"Cannot read {disk_path(path)}. It is damaged; export it again. {reason}"
        ) from None
