"""The one reader: any source in, and its parts out, each with the names of its columns."""

import importlib.util
import io
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from retail_spark import limits
from retail_spark.engine.runtime import Engine, spark_path
from retail_spark.errors import InputError
from retail_spark.files.catalog import open_in_catalog
from retail_spark.files.delimited import rows_to_table, without_furniture
from retail_spark.files.delta import Snapshot, read_snapshot
from retail_spark.files.encoding import decode, note_encoding
from retail_spark.files.excel import read_sheet
from retail_spark.files.lakes import Lake, lake_around, through_connector
from retail_spark.files.layout import Layout, describe, name_key, sniff
from retail_spark.files.listing import THREADS, find_copies, list_files, partition_values
from retail_spark.files.locate import locate
from retail_spark.files.packed import HADOOP_ONLY, is_packed, unpacked
from retail_spark.files.parts import (
    Constants,
    Part,
    folder_values,
    frame_part,
    held_feed,
    parquet_feed,
    reachable,
    readable,
    text_feed,
)
from retail_spark.files.source import Source
from retail_spark.files.storage import FileEntry, disk_path, is_on_disk
from retail_spark.files.window import Window
from retail_spark.problems import Notes

SAMPLE_BYTES = 256 * 1024
# About how many times larger text is than its compressed file, and a Parquet row's bytes.
PACKING = 6
ROW_BYTES = 3
_PARQUET = re.compile(r"\.(parquet|parq|pq)$", re.I)


def catalog_part(engine: Engine, source: Source) -> Part:
    name = str(source.table)
    return _table_part(engine, source, name, "Spark table", *open_in_catalog(engine.spark, name))


def _table_part(
    engine: Engine, source: Source, name: str, form: str, frame: DataFrame, version: str | None
) -> Part:
    window = Window.of(source)
    said = f"{form}, version {version}" if version else form
    part = frame_part(engine, window.narrowed(frame) if window else frame, name, said)
    return replace(part, version=version)


class Reader:
    """Reads one source. `wanted` are likely column names, which help to find a header."""

    def __init__(
        self, engine: Engine, source: Source, section: str, notes: Notes, wanted: Sequence[str] = ()
    ) -> None:
        self._engine = engine
        self._source = source
        self._section = section
        self._notes = notes
        self._wanted = [*wanted, *source.columns.values()]
        self.storage, self.path = locate(engine, str(source.path))
        self._window = Window.of(source)
        self._skipped = 0
        self._snapshot: Snapshot | None = None

    def files(self) -> list[FileEntry]:
        files = list_files(self.storage, self.path, self._section, self._skips)
        given = self._source.path
        if files is None:
            raise InputError(f"{self._section}.path: there is no file or folder {given}.")
        if not any(file.size for file in files):
            raise self._nothing()
        for file in files:
            if not file.size:
                self._notes.warn(
                    self._section, file.name, "This file is empty, and was passed over."
                )
        return [file for file in files if file.size]

    def _nothing(self) -> InputError:
        if self._skipped:
            return InputError(f"No row of {self._source.path} lies between sales.since and until.")
        return InputError(f"{self._source.path} is empty. Export it again, with a header and data.")

    def _folders(self, path: str) -> Mapping[str, str | None]:
        return self._snapshot.values_of(path) if self._snapshot else partition_values(path)

    def _skips(self, path: str, dated: bool = True) -> bool:
        skipped = bool(self._window and self._window.skips(self._folders(path), dated))
        self._skipped += skipped
        return skipped

    def parts(self) -> list[Part]:
        lake = lake_around(self.storage, self.path)
        parts = self._lake_parts(lake) if lake else self._plain_parts()
        if not parts:
            raise self._nothing()
        if self._skipped:
            message = f"{self._skipped:,} folder(s) or file(s) lie outside sales.since and until"
            self._notes.info(
                self._section, str(self._source.path), f"{message}, and were not read."
            )
        return parts

    def _lake_parts(self, lake: Lake) -> list[Part]:
        if lake.root != self.path:
            raise lake.only_whole(self._section)
        if found := through_connector(self._engine, self.storage, lake, self._section):
            return [_table_part(self._engine, self._source, lake.root, lake.kind, *found)]
        if lake.kind != "Delta" or not importlib.util.find_spec("deltalake"):
            raise lake.no_connector(self._section)
        snapshot = self._snapshot = read_snapshot(lake.root)
        parts = self._parts([f for f in snapshot.files if not self._skips(f.path, dated=False)])
        form = f"Delta, version {snapshot.version}"
        version = str(snapshot.version)
        return [replace(part, form=form, version=version) for part in parts]

    def _plain_parts(self) -> list[Part]:
        files = self.files()
        if self._window and any(self._window.skips(self._folders(f.path), False) for f in files):
            own = self._parts(files[:1])[0].names[: -len(self._folders(files[0].path)) or None]
            if self._window.column not in map(name_key, own):
                files = [file for file in files if not self._skips(file.path, dated=False)]
        copies = find_copies(self.storage, files)
        parts = self._parts([file for file in files if file not in copies])
        for copy, original in copies.items():
            fault = f"is in {copy.name}, a likely double load of {original.name}"
            parts += [replace(part, fault=fault) for part in self._parts([copy])]
        return parts

    def head(self, file: FileEntry, most: int = SAMPLE_BYTES) -> bytes:
        """The first bytes, decompressed."""
        if file.name.endswith(HADOOP_ONLY):
            lines = self._engine.spark.read.text(spark_path(file.path)).limit(2_000)
            return b"\n".join(row[0] for row in lines.selectExpr("binary(value)").collect())
        whole = file.name.lower().endswith(".zip")
        size = file.size if whole else 8 * most if is_packed(file.name) else most
        with reachable(file.path):
            content = io.BytesIO(self.storage.read(file.path, size))
        with readable(file.path):
            return bytes(unpacked(file.name, content).read(most))

    def _parts(self, files: Sequence[FileEntry]) -> list[Part]:
        with ThreadPoolExecutor(THREADS) as threads:
            forms = list(threads.map(self._form, files))
        groups = defaultdict(list)
        for file, (kind, form, facts) in zip(files, forms, strict=True):
            groups[kind, form, tuple(self._folders(file.path))].append((file, facts))
        make: dict[str, Callable[..., list[Part]]] = {
            "text": self._text,
            "sheet": self._sheet,
            "parquet": self._parquet,
        }
        return [
            _with_folders(part, () if kind == "sheet" or self._snapshot else folders)
            for (kind, form, folders), group in groups.items()
            for part in make[kind](form, *zip(*group, strict=True))
        ]

    def _form(self, file: FileEntry) -> tuple[str, Any, Any]:
        """The file's kind, what others must share to be read with it, and facts of its own."""
        head = b"PAR1" if self._snapshot or _PARQUET.search(file.name) else self.head(file)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return "sheet", file, None
        if not head.startswith(b"PAR1"):
            size = file.size * (PACKING if is_packed(file.name) else 1)
            lines = max(head.count(b"\n"), head.count(b"\r"), 1)
            return "text", self._layout(file, head), lines * max(size // max(len(head), 1), 1)
        if not is_on_disk(file.path):
            return "parquet", None, None
        with readable(file.path):
            opened = pq.ParquetFile(disk_path(file.path))
        # Spark writes instants as INT96, which has no zone.
        instants = frozenset(c.name for c in opened.schema if c.physical_type == "INT96")
        columns = tuple((field.name, field.type) for field in opened.schema_arrow)
        groups = self._window.row_groups(opened) if self._window else range(opened.num_row_groups)
        rows = sum(opened.metadata.row_group(each).num_rows for each in groups)
        return "parquet", (columns, instants), (rows, groups)

    def _layout(self, file: FileEntry, head: bytes) -> tuple[Layout, str]:
        source = self._source
        text, encoding = decode(head, source.encoding)
        if "\x00" in text:
            raise InputError(f"{file.name} is not text, Parquet or .xlsx. Export it as one.")
        if not source.encoding:
            note_encoding(head, encoding, self._section, file.name, self._notes)
        if len(head) == SAMPLE_BYTES:
            text = text[: max(text.rfind("\n"), text.rfind("\r"))]
        layout = sniff(text, self._wanted, file.name, source.separator)
        return replace(layout, multiline=layout.multiline or source.multiline), encoding

    def _text(self, form: Any, files: Sequence[FileEntry], rows: Sequence[int]) -> list[Part]:
        layout, encoding = form
        said = (
            f"text, {encoding}, separator {layout.separator!r}, header on line "
            f"{len(layout.top_rows)}, decimal mark {layout.decimal or 'not seen'!r}"
        )
        feed = text_feed(self._engine, files, layout, encoding)
        return [_of_text(layout, files[0], said, sum(rows), feed, layout.decimal)]

    def _sheet(self, file: FileEntry, *_: Any) -> list[Part]:
        limits.SPREADSHEET_BYTES.check(file.size, file.name)
        content = self.storage.read(file.path)
        rows = read_sheet(content, self._source.sheet, file.name, self._section)
        layout = describe(rows[:1000], self._wanted, ",")
        width = len(layout.header)
        table = without_furniture(rows_to_table([row[:width] for row in rows], width), layout)
        said = f"spreadsheet, header on row {len(layout.top_rows)}"
        return [_of_text(layout, file, said, len(table), held_feed(self._engine, table), ".")]

    def _parquet(self, form: Any, files: Sequence[FileEntry], sizes: Sequence[Any]) -> list[Part]:
        if form is None:
            return self._fetched_parquet(files)
        (columns, instants) = form
        (rows, groups) = zip(*sizes, strict=True)
        names = [name for name, _ in columns]
        texts = frozenset(at for at, (_, kind) in enumerate(columns) if "string" in str(kind))
        called, constants = self._columns(names)
        feed = parquet_feed(self._engine, files, names, groups, constants)
        zones = {names.index(name): "UTC" for name in instants if name in names}
        return [
            Part(
                called, texts, files[0].name, "Parquet", lambda: sum(rows), feed, True, zones=zones
            )
        ]

    def _columns(self, names: Sequence[str]) -> tuple[list[str], Constants]:
        """What these files' columns are called. In a Delta table the others follow them: partition
        columns, and those added since the files were written."""
        if (snapshot := self._snapshot) is None:
            return list(names), folder_values
        own = [snapshot.names.get(name, "") for name in names]
        others = [name for name in snapshot.names.values() if name not in own]
        return [*own, *others], lambda path: [snapshot.values_of(path).get(n) for n in others]

    def _fetched_parquet(self, files: Sequence[FileEntry]) -> list[Part]:
        """Only Spark can open these. Files that disagree on their columns are each a part."""
        reader = self._engine.spark.read.option("recursiveFileLookup", True)
        paths = [spark_path(file.path) for file in files]
        frame = reader.parquet(paths[0])
        try:
            alike = reader.option("mergeSchema", True).parquet(*paths).dtypes == frame.dtypes
        except Exception as error:
            if not re.search("MERG|ALREADY_EXISTS", str(error)):
                raise
            alike = False
        if not alike:
            return [part for file in files for part in self._fetched_parquet([file])]
        rows = sum(file.size for file in files) // ROW_BYTES
        called, constants = self._columns(frame.columns)
        narrowed = self._window.narrowed if self._window else lambda rows: rows
        feed = parquet_feed(self._engine, files, frame.columns, (), constants, narrowed)
        part = frame_part(self._engine, frame, files[0].name, "Parquet")
        return [replace(part, names=called, feed=feed, size=lambda: rows)]


def _of_text(
    layout: Layout, file: FileEntry, form: str, rows: int, feed: Any, decimal: str | None
) -> Part:
    texts = frozenset(range(len(layout.header)))
    return Part(
        layout.header, texts, file.name, form, lambda: rows, feed, is_on_disk(file.path), decimal
    )


def _with_folders(part: Part, keys: Sequence[str]) -> Part:
    """Add the columns of key=value folders, but never in place of a file's own."""
    own = set(map(name_key, part.names))
    width = len(part.names)
    names = [*part.names, *("" if name_key(key) in own else key for key in keys)]
    return replace(part, names=names, texts=part.texts | set(range(width, len(names))))
