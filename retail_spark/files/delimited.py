"""Parse delimited text, such as CSV. The same code runs on the driver and on executors."""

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

# Text is parsed in blocks of this size, which bounds a task's memory.
BLOCK_BYTES = 16 * 2**20
# The name of a boolean column that marks rows with more cells than the header.
OVERLONG = "_overlong"


def read_range(file: IO[bytes], start: int, end: int) -> bytes:
    """Return the whole lines that begin between the byte offsets `start` and `end`.

    Each line belongs to exactly one range, so tasks can read the ranges of one file in parallel.
    """
    if start:
        file.seek(start - 1)
        file.readline()
    if file.tell() >= end:
        return b""
    content = file.read(end - file.tell())
    return content if content.endswith(b"\n") else content + file.readline()


def parse_stream(stream: Any, layout: Layout, encoding: str) -> Iterator[pa.Table]:
    """Parse a stream of bytes block by block, cutting only at line ends outside quotes."""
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
    yield parse_text(rest + decoder.decode(b"", final=True), layout)


def parse_text(text: str, layout: Layout) -> pa.Table:
    """Parse whole lines into the text columns c0, c1, ... and the column `OVERLONG`.

    Title rows, header rows and empty rows are left out.
    """
    # Files that were concatenated have byte order marks and end-of-file marks in the middle.
    text = text.replace("\ufeff", "").replace("\x1a", "")
    table = _parse_with_arrow(text, layout)
    if table is None:
        if layout.multiline:
            rows = split_rows(text, layout.separator)
        else:
            rows = _split_line_by_line(text, layout)
        table = rows_to_table(rows, len(layout.header))
    return drop_non_data_rows(table, layout)


def _split_line_by_line(text: str, layout: Layout) -> list[list[str]]:
    """Parse each line by itself, so that a quote that is never closed spoils only that line."""
    lines = filter(None, re.split("[\r\n]+", text))
    return [
        next(csv.reader([line], delimiter=layout.separator, skipinitialspace=True))
        for line in lines
    ]


def _parse_with_arrow(text: str, layout: Layout) -> pa.Table | None:
    """Parse with Arrow's fast reader, or return None where it would treat quotes differently.

    Arrow refuses rows with too few or too many cells, so Python's parser reads those afterwards.
    """
    quoted = '"' in text
    width = len(layout.header)
    if not text.strip() or not layout.separator.isascii():
        return None
    # Arrow does not see a quote that follows padding. The cheap tests spare most files the search.
    padded_quote = f'(^|[\r\n{re.escape(layout.separator)}]) +"'
    if quoted and ' "' in text and re.search(padded_quote, text):
        return None
    content = text.encode()
    names = [f"c{position}" for position in range(width)]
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
    # A line break in a cell of such a file means that a quote was never closed.
    if (
        quoted
        and not layout.multiline
        and _has_line_breaks([*table.columns, pa.array(ragged, pa.string())])
    ):
        return None
    table = table.append_column(OVERLONG, pa.repeat(False, len(table)))
    rest = split_rows("\n".join(ragged), layout.separator)
    return pa.concat_tables([table, rows_to_table(rest, width)])


def _has_line_breaks(columns: list[Any]) -> bool:
    return any(pc.any(pc.match_substring(each, "\n")).as_py() for each in columns)


def rows_to_table(rows: list[list[str]], width: int) -> pa.Table:
    """Pad or cut the rows to `width` cells, and mark as `OVERLONG` those that lose any text."""
    columns = {
        f"c{position}": pa.array(
            [row[position] if position < len(row) else "" for row in rows], pa.string()
        )
        for position in range(width)
    }
    overlong = pa.array([bool("".join(row[width:]).strip()) for row in rows], pa.bool_())
    return pa.table({**columns, OVERLONG: overlong})


def drop_non_data_rows(table: pa.Table, layout: Layout) -> pa.Table:
    """Drop the rows that are empty, or that repeat the header or a title above it.

    Fingerprinting every row in Python would be slow. So each column first narrows the candidates to
    the rows whose cell is blank or occurs in the header or a title.
    """
    cells = table.drop_columns([OVERLONG])
    candidates = np.arange(len(table))
    for column in cells.columns:
        values = column if len(candidates) == len(table) else column.take(candidates)
        distinct = pc.unique(values)
        fingerprints = pc.replace_substring_regex(distinct, r"[^\p{L}\p{N}]", "")
        header_like = distinct.filter(pc.is_in(fingerprints, pa.array(["", *layout.top_cells])))
        candidates = candidates[np.asarray(pc.is_in(values, header_like))]
    if not len(candidates):
        return table
    keep = np.ones(len(table), dtype=bool)
    keep[candidates] = [
        fingerprint(row.values()) not in ("", *layout.top_rows)
        for row in cells.take(candidates).to_pylist()
    ]
    return table.filter(keep)
