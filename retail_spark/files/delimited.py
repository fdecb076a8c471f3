"""The one parser of delimited text, which runs on the driver or on an executor."""

import codecs
import csv
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from retail_spark.files.encoding import text_decoder
from retail_spark.files.layout import Layout, fingerprint, split_rows

BLOCK_BYTES = 16 * 2**20
OVERLONG = "_overlong"


def read_range(file: IO[bytes], start: int, end: int) -> bytes:
    """The lines that begin within these bytes."""
    if start:
        file.seek(start - 1)
        file.readline()
    if file.tell() >= end:
        return b""
    content = file.read(end - file.tell())
    return content if content.endswith(b"\n") else content + file.readline()


def parse_stream(stream: Any, layout: Layout, encoding: str) -> Iterator[pa.Table]:
    decoder: codecs.IncrementalDecoder = text_decoder(encoding)
    rest = ""
    while block := stream.read(BLOCK_BYTES):
        text = rest + decoder.decode(block)
        end = max(text.rfind("\n"), text.rfind("\r")) + 1
        inside_quotes = layout.multiline and text.count('"', 0, end) % 2
        if end and not inside_quotes:
            yield parse_text(text[:end], layout)
            text = text[end:]
        rest = text
    yield parse_text(rest + decoder.decode(b"", True), layout)


def parse_text(text: str, layout: Layout) -> pa.Table:
    """A text column for each of the header's, by position, and OVERLONG for a row that has more
    cells. Titles, headers and empty rows are left out."""
    text = text.replace("\ufeff", "").replace("\x1a", "")
    table = _quickly(text, layout)
    if table is None:
        rows = split_rows(text, layout.separator) if layout.multiline else _by_line(text, layout)
        table = rows_to_table(rows, len(layout.header))
    return without_furniture(table, layout)


def _by_line(text: str, layout: Layout) -> list[list[str]]:
    """A quote that is never closed then spoils its own line alone."""
    lines = filter(None, re.split("[\r\n]+", text))
    return [next(csv.reader([n], delimiter=layout.separator, skipinitialspace=True)) for n in lines]


def _quickly(text: str, layout: Layout) -> pa.Table | None:
    """By Arrow; None where its rules for quotes are not ours."""
    quoted = '"' in text
    width = len(layout.header)
    if not text.strip() or not layout.separator.isascii():
        return None
    if quoted and re.search(
        f'(^|[\r\n{re.escape(layout.separator)}]) +"', text if ' "' in text else ""
    ):
        return None
    content = text.encode()
    names = [f"c{n}" for n in range(width)]
    ragged = []

    def set_aside(row: Any) -> str:
        ragged.append(row.text)
        return "skip"

    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(content) + 1, column_names=names
            ),
            arrow_csv.ParseOptions(delimiter=layout.separator, invalid_row_handler=set_aside),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if (
        quoted
        and not layout.multiline
        and _has_breaks([*table.columns, pa.array(ragged, pa.string())])
    ):
        return None
    table = table.append_column(OVERLONG, pa.repeat(False, len(table)))
    rest = split_rows("\n".join(ragged), layout.separator)
    return pa.concat_tables([table, rows_to_table(rest, width)])


def _has_breaks(columns: list[Any]) -> bool:
    return any(pc.any(pc.match_substring(each, "\n")).as_py() for each in columns)


def rows_to_table(rows: list[list[str]], width: int) -> pa.Table:
    columns = {
        f"c{at}": pa.array([row[at] if at < len(row) else "" for row in rows], pa.string())
        for at in range(width)
    }
    overlong = pa.array([bool("".join(row[width:]).strip()) for row in rows], pa.bool_())
    return pa.table({**columns, OVERLONG: overlong})


def without_furniture(table: pa.Table, layout: Layout) -> pa.Table:
    """Column by column, narrow down the rows that could be a title or header, or empty."""
    cells = table.drop_columns([OVERLONG])
    suspects = np.arange(len(table))
    for column in cells.columns:
        own = column if len(suspects) == len(table) else column.take(suspects)
        distinct = pc.unique(own)
        bare = pc.replace_substring_regex(distinct, r"[^\p{L}\p{N}]", "")
        alike = distinct.filter(pc.is_in(bare, pa.array(["", *layout.top_cells])))
        suspects = suspects[np.asarray(pc.is_in(own, alike))]
    if not len(suspects):
        return table
    kept = np.ones(len(table), dtype=bool)
    kept[suspects] = [
        fingerprint(row.values()) not in ("", *layout.top_rows)
        for row in cells.take(suspects).to_pylist()
    ]
    return table.filter(kept)
