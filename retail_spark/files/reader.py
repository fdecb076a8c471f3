"""The one reader, through which every input table goes.

It lists a source's files, detects the format of each, and groups the files that share a format into
`Part`s. Only samples and metadata are read here, except that a workbook is read whole.
"""

import importlib.util
import io
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from retail_spark import limits
from retail_spark.engine.runtime import Engine, spark_path
from retail_spark.errors import InputError
from retail_spark.files.catalog import open_in_catalog
from retail_spark.files.compression import HADOOP_ONLY, decompressed, is_compressed
from retail_spark.files.date_window import DateWindow
from retail_spark.files.delimited import drop_non_data_rows, rows_to_table
from retail_spark.files.delta import Snapshot, read_snapshot
from retail_spark.files.encoding import SAMPLE_BYTES, decode, note_encoding
from retail_spark.files.excel import read_sheet
from retail_spark.files.lakes import Lake, lake_around, read_with_connector
from retail_spark.files.layout import Layout, layout_of_rows, name_key, sniff
from retail_spark.files.listing import THREADS, find_duplicates, list_files, partition_values
from retail_spark.files.locate import locate
from retail_spark.files.parts import Part, frame_part
from retail_spark.files.read_errors import reporting_damaged_file, reporting_missing_file
from retail_spark.files.scans import (
    PartitionValues,
    folder_values,
    memory_scan,
    parquet_scan,
    text_scan,
)
from retail_spark.files.source import Source
from retail_spark.files.storage import FileEntry, disk_path, is_on_disk
from retail_spark.problems import Notes

# Rough sizes from which a table's rows are estimated. The estimate decides only where the table is
# cleaned and into how many buckets it is shuffled.
COMPRESSION_RATIO = 6
PARQUET_BYTES_PER_ROW = 3
# How much is sampled where the sample cannot be measured in bytes.
_SAMPLE_LINES = 2_000
_SAMPLE_SHEET_ROWS = 1_000

_PARQUET_SUFFIX = re.compile(r"\.(parquet|parq|pq)$", re.I)
_PARQUET_MAGIC = b"PAR1"
# The first bytes of .xlsx and of the older .xls.
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class _Text:
    layout: Layout
    encoding: str


@dataclass(frozen=True)
class _Workbook:
    # Holding the file makes each workbook a part of its own.
    file: FileEntry


@dataclass(frozen=True)
class _LocalParquet:
    columns: tuple[tuple[str, pa.DataType], ...]
    # Spark writes instants as INT96, which names no time zone although it is in UTC.
    int96_columns: frozenset[str]


@dataclass(frozen=True)
class _RemoteParquet:
    """Only Spark can open these files, so their columns are not known yet."""


@dataclass(frozen=True)
class _Inspected:
    file: FileEntry
    # Files of equal format are read as one part.
    format: _Text | _Workbook | _LocalParquet | _RemoteParquet
    estimated_rows: int = 0
    # The Parquet row groups that may hold dates inside the window.
    row_groups: Sequence[int] = ()


def catalog_part(engine: Engine, source: Source) -> Part:
    """Open the table in Spark's catalog that the source names."""
    name = str(source.table)
    frame, version = open_in_catalog(engine.spark, name)
    return _table_part(engine, source, frame, name=name, kind="Spark table", version=version)


def _table_part(
    engine: Engine, source: Source, frame: DataFrame, *, name: str, kind: str, version: str | None
) -> Part:
    window = DateWindow.of(source)
    if window:
        frame = window.filter_frame(frame)
    description = f"{kind}, version {version}" if version else kind
    return replace(frame_part(engine, frame, name, description), version=version)


class Reader:
    """Reads the files of one source.

    `section` is the source's key in the config, for messages. `wanted` are likely column names,
    which help to find a header under a title.
    """

    def __init__(
        self, engine: Engine, source: Source, section: str, notes: Notes, wanted: Sequence[str] = ()
    ) -> None:
        self._engine = engine
        self._source = source
        self._section = section
        self._notes = notes
        self._wanted = [*wanted, *source.columns.values()]
        self.storage, self.path = locate(engine, str(source.path))
        self._window = DateWindow.of(source)
        # How many folders and files the window has ruled out.
        self._skipped = 0
        # This is set while a Delta table is read from its log.
        self._snapshot: Snapshot | None = None

    def parts(self) -> list[Part]:
        lake = lake_around(self.storage, self.path)
        parts = self._lake_parts(lake) if lake else self._plain_parts()
        if not parts:
            raise self._no_data_error()
        if self._skipped:
            message = (
                f"{self._skipped:,} folder(s) or file(s) lie outside sales.since and until, "
                "and were not read."
            )
            self._notes.info(self._section, str(self._source.path), message)
        return parts

    def files(self) -> list[FileEntry]:
        """List the source's data files, leaving out empty ones with a warning."""
        files = list_files(self.storage, self.path, self._section, self._skips)
        given = self._source.path
        if files is None:
            raise InputError(f"{self._section}.path: there is no file or folder {given}.")
        if not any(file.size for file in files):
            raise self._no_data_error()
        for file in files:
            if not file.size:
                message = "This file is empty, and was passed over."
                self._notes.warn(self._section, file.name, message)
        return [file for file in files if file.size]

    def _no_data_error(self) -> InputError:
        if self._skipped:
            return InputError(f"No row of {self._source.path} lies between sales.since and until.")
        return InputError(f"{self._source.path} is empty. Export it again, with a header and data.")

    def _partitions(self, path: str) -> Mapping[str, str | None]:
        return self._snapshot.partition_values(path) if self._snapshot else partition_values(path)

    def _skips(self, path: str, *, files_have_dates: bool = True) -> bool:
        """Whether the path lies outside the date window. Those that do are counted."""
        if not self._window:
            return False
        outside = self._window.skips(self._partitions(path), files_have_dates=files_have_dates)
        if outside:
            self._skipped += 1
        return outside

    def _inside_window(self, files: Sequence[FileEntry]) -> list[FileEntry]:
        """Filter files whose only date is their partition's."""
        return [file for file in files if not self._skips(file.path, files_have_dates=False)]

    def _lake_parts(self, lake: Lake) -> list[Part]:
        if lake.root != self.path:
            raise lake.partial_read_error(self._section)
        connected = read_with_connector(self._engine, self.storage, lake, self._section)
        if connected:
            frame, version = connected
            part = _table_part(
                self._engine, self._source, frame, name=lake.root, kind=lake.kind, version=version
            )
            return [part]
        if lake.kind != "Delta" or not importlib.util.find_spec("deltalake"):
            raise lake.no_connector_error(self._section)
        self._snapshot = read_snapshot(lake.root)
        parts = self._group_into_parts(self._inside_window(self._snapshot.files))
        version = str(self._snapshot.version)
        description = f"Delta, version {version}"
        return [replace(part, description=description, version=version) for part in parts]

    def _plain_parts(self) -> list[Part]:
        files = self.files()
        if self._can_skip_late_files(files):
            files = self._inside_window(files)
        duplicates = find_duplicates(self.storage, files)
        parts = self._group_into_parts([file for file in files if file not in duplicates])
        # A duplicate is still read, so that `problems` can account for its units.
        for copy, original in duplicates.items():
            fault = f"is in {copy.name}, a likely double load of {original.name}"
            parts += [replace(part, fault=fault) for part in self._group_into_parts([copy])]
        return parts

    def _can_skip_late_files(self, files: Sequence[FileEntry]) -> bool:
        """Whether some folders lie after the window, and their files have no date column.

        The listing kept such folders, in case they were late exports of early sales.
        """
        window = self._window
        if not window:
            return False
        partitions = (self._partitions(file.path) for file in files)
        if not any(window.skips(values, files_have_dates=False) for values in partitions):
            return False
        names = self._group_into_parts(files[:1])[0].names
        partition_count = len(self._partitions(files[0].path))
        file_columns = names[:-partition_count] if partition_count else names
        return window.column not in map(name_key, file_columns)

    def _group_into_parts(self, files: Sequence[FileEntry]) -> list[Part]:
        with ThreadPoolExecutor(THREADS) as threads:
            inspected = list(threads.map(self._inspect, files))
        groups = defaultdict(list)
        for each in inspected:
            partition_keys = tuple(self._partitions(each.file.path))
            groups[each.format, partition_keys].append(each)
        parts = []
        for (file_format, partition_keys), group in groups.items():
            # A Delta table's parts have their partition columns already, and workbooks get none.
            if self._snapshot or isinstance(file_format, _Workbook):
                partition_keys = ()
            for part in self._parts_of(group):
                parts.append(_with_partition_columns(part, partition_keys))
        return parts

    def _parts_of(self, group: Sequence[_Inspected]) -> list[Part]:
        file_format = group[0].format
        if isinstance(file_format, _Text):
            return [self._text_part(file_format, group)]
        if isinstance(file_format, _Workbook):
            return [self._workbook_part(file_format.file)]
        if isinstance(file_format, _LocalParquet):
            return [self._local_parquet_part(file_format, group)]
        return self._remote_parquet_parts([each.file for each in group])

    def _inspect(self, file: FileEntry) -> _Inspected:
        """Detect a file's format, from its suffix if that says Parquet and otherwise
        its content."""
        if self._snapshot or _PARQUET_SUFFIX.search(file.name):
            return self._inspect_parquet(file)
        sample = self._sample(file)
        if sample.startswith(_WORKBOOK_MAGIC):
            return _Inspected(file, _Workbook(file))
        if sample.startswith(_PARQUET_MAGIC):
            return self._inspect_parquet(file)
        text_bytes = file.size * (COMPRESSION_RATIO if is_compressed(file.name) else 1)
        lines_per_sample = max(sample.count(b"\n"), sample.count(b"\r"), 1)
        samples = max(text_bytes // max(len(sample), 1), 1)
        return _Inspected(file, self._text_format(file, sample), lines_per_sample * samples)

    def _sample(self, file: FileEntry) -> bytes:
        """Return the file's first bytes, decompressed."""
        if file.name.endswith(HADOOP_ONLY):
            lines = self._engine.spark.read.text(spark_path(file.path)).limit(_SAMPLE_LINES)
            return b"\n".join(row[0] for row in lines.selectExpr("binary(value)").collect())
        if file.name.lower().endswith(".zip"):
            # A zip archive has its index at the end.
            size = file.size
        elif is_compressed(file.name):
            # Some codecs give nothing until they have read a whole block.
            size = 8 * SAMPLE_BYTES
        else:
            size = SAMPLE_BYTES
        with reporting_missing_file(file.path):
            content = io.BytesIO(self.storage.read(file.path, size))
        with reporting_damaged_file(file.path):
            return bytes(decompressed(file.name, content).read(SAMPLE_BYTES))

    def _inspect_parquet(self, file: FileEntry) -> _Inspected:
        if not is_on_disk(file.path):
            return _Inspected(file, _RemoteParquet())
        with reporting_damaged_file(file.path):
            parquet = pq.ParquetFile(disk_path(file.path))
        file_format = _LocalParquet(
            columns=tuple((field.name, field.type) for field in parquet.schema_arrow),
            int96_columns=frozenset(
                column.name for column in parquet.schema if column.physical_type == "INT96"
            ),
        )
        groups = self._window.row_groups(parquet) if self._window else range(parquet.num_row_groups)
        rows = sum(parquet.metadata.row_group(group).num_rows for group in groups)
        return _Inspected(file, file_format, estimated_rows=rows, row_groups=groups)

    def _text_format(self, file: FileEntry, sample: bytes) -> _Text:
        source = self._source
        text, encoding = decode(sample, source.encoding)
        if "\x00" in text:
            raise InputError(f"{file.name} is not text, Parquet or .xlsx. Export it as one.")
        if not source.encoding:
            note_encoding(sample, encoding, self._notes, section=self._section, file=file.name)
        if len(sample) == SAMPLE_BYTES:
            # The last line of the sample may be cut short.
            text = text[: max(text.rfind("\n"), text.rfind("\r"))]
        layout = sniff(text, self._wanted, file.name, source.separator)
        return _Text(replace(layout, multiline=layout.multiline or source.multiline), encoding)

    def _text_part(self, text: _Text, group: Sequence[_Inspected]) -> Part:
        layout = text.layout
        files = [each.file for each in group]
        rows = sum(each.estimated_rows for each in group)
        description = (
            f"text, {text.encoding}, separator {layout.separator!r}, header on line "
            f"{len(layout.top_rows)}, decimal mark {layout.decimal or 'not seen'!r}"
        )
        return Part(
            names=layout.header,
            text_columns=frozenset(range(len(layout.header))),
            file=files[0].name,
            description=description,
            estimate_rows=lambda: rows,
            scan=text_scan(self._engine, files, layout, text.encoding),
            on_disk=is_on_disk(files[0].path),
            decimal=layout.decimal,
        )

    def _workbook_part(self, file: FileEntry) -> Part:
        limits.SPREADSHEET_BYTES.check(file.size, file.name)
        content = self.storage.read(file.path)
        rows = read_sheet(content, self._source.sheet, file.name, self._section)
        layout = layout_of_rows(rows[:_SAMPLE_SHEET_ROWS], self._wanted, separator=",")
        width = len(layout.header)
        table = drop_non_data_rows(rows_to_table([row[:width] for row in rows], width), layout)
        return Part(
            names=layout.header,
            text_columns=frozenset(range(width)),
            file=file.name,
            description=f"spreadsheet, header on row {len(layout.top_rows)}",
            estimate_rows=lambda: len(table),
            scan=memory_scan(self._engine, table),
            on_disk=is_on_disk(file.path),
            decimal=".",
        )

    def _local_parquet_part(self, parquet: _LocalParquet, group: Sequence[_Inspected]) -> Part:
        files = [each.file for each in group]
        rows = sum(each.estimated_rows for each in group)
        row_groups = [each.row_groups for each in group]
        stored_names = [name for name, _ in parquet.columns]
        names, partitions = self._table_columns(stored_names)
        text_columns = frozenset(
            position for position, (_, kind) in enumerate(parquet.columns) if "string" in str(kind)
        )
        time_zones = {
            stored_names.index(name): "UTC"
            for name in parquet.int96_columns
            if name in stored_names
        }
        return Part(
            names=names,
            text_columns=text_columns,
            file=files[0].name,
            description="Parquet",
            estimate_rows=lambda: rows,
            scan=parquet_scan(
                self._engine, files, stored_names, partitions=partitions, row_groups=row_groups
            ),
            on_disk=True,
            time_zones=time_zones,
        )

    def _remote_parquet_parts(self, files: Sequence[FileEntry]) -> list[Part]:
        """Return one part if the files agree on their columns, and otherwise one for each."""
        reader = self._engine.spark.read.option("recursiveFileLookup", True)
        paths = [spark_path(file.path) for file in files]
        frame = reader.parquet(paths[0])
        try:
            same_schema = reader.option("mergeSchema", True).parquet(*paths).dtypes == frame.dtypes
        except Exception as error:
            if not re.search("MERG|ALREADY_EXISTS", str(error)):
                raise
            same_schema = False
        if not same_schema:
            parts = []
            for file in files:
                parts += self._remote_parquet_parts([file])
            return parts
        rows = sum(file.size for file in files) // PARQUET_BYTES_PER_ROW
        names, partitions = self._table_columns(frame.columns)
        scan = parquet_scan(
            self._engine,
            files,
            frame.columns,
            partitions=partitions,
            filter_frame=self._window.filter_frame if self._window else None,
        )
        part = frame_part(self._engine, frame, files[0].name, "Parquet")
        return [replace(part, names=names, scan=scan, estimate_rows=lambda: rows)]

    def _table_columns(self, stored_names: Sequence[str]) -> tuple[list[str], PartitionValues]:
        """Return the table's names for a Parquet file's columns, and where further values come
        from.

        In a Delta table the file's columns are followed by those that it lacks: the partition
        columns, and any that were added after it was written.
        """
        snapshot = self._snapshot
        if snapshot is None:
            return list(stored_names), folder_values
        in_file = [snapshot.names.get(name, "") for name in stored_names]
        others = [name for name in snapshot.names.values() if name not in in_file]

        def other_values(path: str) -> list[str | None]:
            return [snapshot.partition_values(path).get(name) for name in others]

        return [*in_file, *others], other_values


def _with_partition_columns(part: Part, keys: Sequence[str]) -> Part:
    """Add a text column for each key=value folder, unless the file has a column of that name."""
    in_file = set(map(name_key, part.names))
    added = ["" if name_key(key) in in_file else key for key in keys]
    names = [*part.names, *added]
    text_columns = part.text_columns | set(range(len(part.names), len(names)))
    return replace(part, names=names, text_columns=text_columns)
