"""The one reader: any source in, a `Table` out, with columns bound by name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import from_pandas, union
from retail_spark.errors import InputError, some
from retail_spark.files.delimited import read_delimited
from retail_spark.files.encoding import WESTERN, decode
from retail_spark.files.excel import read_sheet
from retail_spark.files.layout import Layout, describe, fingerprint, name_key, sniff
from retail_spark.files.source import Source
from retail_spark.files.storage import FileEntry, Storage, literal
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import as_text
from retail_spark.problems import Notes

SAMPLE_BYTES = 256 * 1024
_NOT_DATA = re.compile(r"^[._]|^~\$|^readme|^thumbs\.db$|\.(md|json|ya?ml|crc|pdf|log)$", re.I)
_PARQUET = re.compile(r"\.(parquet|parq|pq)$", re.I)


@dataclass(frozen=True)
class _Part:
    """Files that share a layout. `frame` has c0, c1, ... in the order of `names`."""

    frame: DataFrame
    names: Sequence[str]
    file: str
    decimal: str | None
    form: str


class Reader:
    def __init__(self, spark: SparkSession, notes: Notes) -> None:
        self.spark, self.storage, self.notes = spark, Storage(spark), notes

    def read(self, source: Source, section: str, expected: Sequence[str] = ()) -> Table:
        """`expected` are default column names, which help to find the header under a title."""
        if not source.given:
            raise InputError(f"The key '{section}.path' is required.")
        if source.table:
            return Table.of(self._catalog_table(source.table), section, source, source.table)
        wanted = [*expected, *source.columns.values()]
        try:
            files = self.files(source, section)
            copies = self._copies(files)
            parts = self._parts([f for f in files if f not in copies], source, section, wanted)
            for copy, original in copies.items():
                fault = F.lit(f"is in {copy.name}, a likely double load of {original.name}")
                for part in self._parts([copy], source, section, wanted):
                    parts.append(replace(part, frame=part.frame.withColumn("_fault", fault)))
        except (Py4JJavaError, PySparkException) as error:
            raise unreadable(str(source.path), error) from None
        return _bind(parts, source, section)

    def _catalog_table(self, name: str) -> DataFrame:
        try:
            return self.spark.table(name)
        except AnalysisException:
            raise InputError(f"Spark's catalog has no table '{name}'.") from None

    def files(self, source: Source, section: str) -> list[FileEntry]:
        found = self.storage.find(self.storage.resolve(str(source.path)))
        if not found:
            raise InputError(f"{section}.path: there is no file or folder {source.path}.")
        files = [file for entry in found for file in self._walk(entry)]
        if not any(file.size for file in files):
            raise InputError(f"{source.path} is empty. Export it again, with a header and data.")
        for file in files:
            if not file.size:
                self.notes.warn(section, file.name, "This file is empty, and was passed over.")
        return [file for file in files if file.size]

    def _walk(self, entry: FileEntry) -> list[FileEntry]:
        if not entry.is_folder:
            return [entry]
        inside = [e for e in self.storage.children(entry.path) if not _NOT_DATA.search(e.name)]
        return [file for child in inside for file in self._walk(child)]

    def _copies(self, files: Sequence[FileEntry]) -> dict[FileEntry, FileEntry]:
        """Each file that repeats another byte for byte, with the one that it repeats."""
        alike = defaultdict(list)
        for file in sorted(files, key=lambda file: (len(file.name), file.path)):
            # Under key=value folders, equal files are different data.
            alike[file.size, tuple(re.findall(r"[^/]+=[^/]*", file.folder))].append(file)
        first: dict[tuple[object, str], FileEntry] = {}
        pairs = [
            (file, first.setdefault((key, self.storage.digest(file.path)), file))
            for key, group in alike.items()
            for file in group
            if len(group) > 1
        ]
        return {file: original for file, original in pairs if file != original}

    def _parts(
        self, files: Sequence[FileEntry], source: Source, section: str, wanted: Sequence[str]
    ) -> list[_Part]:
        parts, parquet = [], []
        texts: dict[tuple[Layout, str], list[FileEntry]] = defaultdict(list)
        for file in files:
            head = b"PAR1" if _PARQUET.search(file.name) else self._head(file)
            if head.startswith(b"PAR1"):
                parquet.append(file)
            elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                parts.append(self._sheet(file, source, section, wanted))
            else:
                texts[self._layout(file, head, source, section, wanted)].append(file)
        for (layout, encoding), alike in texts.items():
            frame = read_delimited(self.spark, [file.path for file in alike], layout, encoding)
            form = (
                f"text, {encoding}, separator {layout.separator!r}, header on line "
                f"{len(layout.top_rows)}, decimal mark {layout.decimal or 'not seen'!r}"
            )
            parts.append(_Part(frame, layout.header, alike[0].name, layout.decimal, form))
        return parts + (self._parquet(parquet) if parquet else [])

    def _head(self, file: FileEntry) -> bytes:
        return self.storage.read(file.path, SAMPLE_BYTES)

    def _layout(
        self, file: FileEntry, head: bytes, source: Source, section: str, wanted: Sequence[str]
    ) -> tuple[Layout, str]:
        text, encoding = decode(head, source.encoding)
        if "\x00" in text:
            raise InputError(f"{file.name} is not text, Parquet or .xlsx. Export it as one.")
        if encoding == WESTERN and not source.encoding:
            message = f"Not UTF-8, so read as {WESTERN}. If accents are wrong, set encoding."
            self.notes.info(section, file.name, message)
        if len(head) == SAMPLE_BYTES:
            text = text[: text.rfind("\n")]
        layout = sniff(text, wanted, file.name, source.separator)
        return replace(layout, multiline=layout.multiline or source.multiline), encoding

    def _sheet(self, file: FileEntry, source: Source, section: str, wanted: Sequence[str]) -> _Part:
        limits.SPREADSHEET_BYTES.check(file.size, file.name)
        rows = read_sheet(self.storage.read(file.path), source.sheet, file.name, section)
        layout = describe(rows[:1000], wanted, ",")
        body = [row for row in rows if fingerprint(row) not in ("", *layout.top_rows)]
        names = [f"c{position}" for position in range(len(layout.header))]
        cells = pd.DataFrame(body).reindex(columns=range(len(names))).fillna("").astype(str)
        schema = ", ".join(f"{name} string" for name in names)
        frame = from_pandas(self.spark, cells.set_axis(names, axis=1), schema)
        form = f"spreadsheet, header on row {len(layout.top_rows)}"
        return _Part(frame, layout.header, file.name, ".", form)

    def _parquet(self, files: Sequence[FileEntry]) -> list[_Part]:
        base = re.sub(r"/[^/]+=.*", "", files[0].folder)
        options = {"basePath": base} if base != files[0].folder else {}
        reader = self.spark.read.options(mergeSchema=True, **options)
        try:
            frames = [(reader.parquet(*(literal(file.path) for file in files)), files[0])]
        except (Py4JJavaError, PySparkException) as error:
            if not re.search("MERG|ALREADY_EXISTS", str(error)):
                raise
            # The files disagree on a column's type or case, which only binding by name settles.
            frames = [(reader.parquet(literal(file.path)), file) for file in files]
        tables = [(Table.of(frame, "", Source()), file) for frame, file in frames]
        return [_Part(t.frame, t.names, file.name, None, "Parquet") for t, file in tables]


def _bind(parts: Sequence[_Part], source: Source, section: str) -> Table:
    """Line up every part's columns by name."""
    names: dict[str, str] = {}
    for part in parts:
        for name in filter(None, part.names):
            names.setdefault(name_key(name), name)
    cells = [{key: _cell(part, key) for key in names} for part in parts]
    faults = {
        f"c{number}": f"{part.file} has {'more than one' if count else 'no'} column '{name}'."
        for part in parts
        for number, (key, name) in enumerate(names.items())
        if (count := [name_key(each) for each in part.names].count(key)) != 1
    }
    # A column whose type differs between files is read as text.
    mixed = {key for key in names if len({own[key][1] for own in cells}) > 1}
    frames = []
    for part, own in zip(parts, cells, strict=True):
        columns = [as_text(*own[key]) if key in mixed else own[key][0] for key in names]
        fault = F.col("_fault") if "_fault" in part.frame.columns else F.lit(None)
        mark = F.lit(
            source.decimal or part.decimal or ("." if mixed and part.form == "Parquet" else None)
        )
        frame = part.frame.select(*columns, fault.cast("string"), mark.cast("string"))
        frames.append(
            frame.toDF(*(f"c{number}" for number in range(len(names))), "_fault", "_decimal")
        )
    form = some(dict.fromkeys(part.form for part in parts), 3)
    label = str(source.path)
    return Table(union(frames), list(names.values()), section, source, label, form, faults)


def _cell(part: _Part, key: str) -> tuple[Column, str]:
    """A part's column of this name and its type; nulls if it has none."""
    keys = [name_key(name) for name in part.names]
    if key not in keys:
        return F.lit(None).cast("string"), "string"
    column = f"c{keys.index(key)}"
    return F.col(column), dict(part.frame.dtypes)[column]


def unreadable(path: str, error: Exception) -> InputError:
    """Spark's reason for failing to read, without its stack trace."""
    cause = getattr(error, "java_exception", None)
    reason = str(cause.getMessage() if cause is not None else error).strip().splitlines()[0]
    return InputError(f"Cannot read {path}. Check the path and that the file is whole: {reason}")
