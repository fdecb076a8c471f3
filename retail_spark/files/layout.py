"""Detect the separator, the header row and the decimal mark from the first rows of a file."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from retail_spark.errors import InputError

SEPARATORS = ",;\t|"
# The header is looked for among this many rows, since titles may stand above it.
MAX_HEADER_ROW = 50
Rows = Sequence[Sequence[str]]

_NUMBER_OR_DATE = re.compile(r"[^\w]*\d[\d.,:/\s-]*[^\w]*")
# For each decimal mark, a pattern of the numbers that count as evidence for it. '1,234' fits either
# convention, and so counts for neither.
_UNAMBIGUOUS_NUMBER = {
    mark: re.compile(
        rf"\D{{0,4}}(\d+[{mark}](\d\d?|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+"
        rf"|\d{{1,3}}([{group}]\d{{3}})+[{mark}]\d+|\d{{1,3}}([{group}]\d{{3}}){{2,}})\W{{0,3}}"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Layout:
    """How a file of delimited text is laid out. Files with equal layouts are read together."""

    separator: str
    # One name per position; an empty name marks an unused column.
    header: tuple[str, ...]
    # The fingerprints of the header and of the titles above it, by row and by cell. They identify
    # those rows wherever they recur in the file.
    top_rows: tuple[str, ...]
    top_cells: tuple[str, ...]
    # None if the sample does not show which decimal mark is in use.
    decimal: str | None
    # Whether quoted cells hold line breaks.
    multiline: bool


def name_key(name: str) -> str:
    """Normalise a column name, so that case, padding and underscores for spaces do not matter."""
    return re.sub(r"[\s_\u200b\ufeff]+", " ", name).strip().casefold()


def fingerprint(cells: Iterable[str]) -> str:
    """Reduce a row to its letters and digits, which are the same under any quoting or padding."""
    return re.sub(r"[\W_]", "", "".join(cells))


def split_rows(text: str, separator: str, max_rows: int | None = None) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return list(itertools.islice(rows, max_rows))


def sniff(text: str, wanted: Sequence[str], file: str, separator: str | None = None) -> Layout:
    """Detect the layout of a sample of text. `wanted` are column names that are likely in it.

    The best separator is the one that reveals most of those names. Ties go to the one under which
    most rows are as long as the header.
    """

    def score(candidate: str) -> tuple[int, int]:
        rows = split_rows(text, candidate, max_rows=4 * MAX_HEADER_ROW)
        header = rows[find_header(rows, wanted)]
        agreeing = sum(len(row) == len(header) for row in rows) if len(header) > 1 else 0
        return _count_wanted(header, wanted), agreeing

    if not text.strip():
        raise InputError(f"{file} is empty. Export it again, with a header row and data.")
    try:
        separator = separator or max(SEPARATORS, key=score)
        return layout_of_rows(split_rows(text, separator), wanted, separator)
    except csv.Error as error:
        raise InputError(
            f"{file} is not a readable CSV file ({error}). Look for a quote that is never closed."
        ) from None


def layout_of_rows(rows: Rows, wanted: Sequence[str], separator: str) -> Layout:
    header_row = find_header(rows, wanted)
    top_rows = rows[: header_row + 1]
    decimal = decimal_mark(itertools.chain(*rows[header_row + 1 :]))
    if decimal is None and separator == ",":
        decimal = "."
    return Layout(
        separator=separator,
        header=tuple(" ".join(name.split()) for name in rows[header_row]),
        top_rows=tuple(fingerprint(row) for row in top_rows),
        top_cells=tuple(fingerprint(cell) for cell in itertools.chain(*top_rows)),
        decimal=decimal,
        multiline=any("\n" in cell or "\r" in cell for cell in itertools.chain(*rows)),
    )


def find_header(rows: Rows, wanted: Sequence[str]) -> int:
    """Return the index of the header row.

    It is the row that names most of the wanted columns, if that is at least two. Otherwise it is
    the first row of the usual width that holds no number or date, or else the first row with any
    content.
    """
    candidates = rows[:MAX_HEADER_ROW]
    matches = [_count_wanted(row, wanted) for row in candidates]
    if max(matches) >= 2:
        return matches.index(max(matches))
    filled = [_filled_cells(row) for row in candidates]
    usual = Counter(len(cells) for cells in reversed(filled) if cells).most_common(1)
    for number, cells in enumerate(filled):
        if usual and len(cells) >= usual[0][0] and not any(map(_NUMBER_OR_DATE.fullmatch, cells)):
            return number
    return next((number for number, cells in enumerate(filled) if cells), 0)


def _filled_cells(row: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _count_wanted(row: Sequence[str], wanted: Sequence[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in wanted})


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that over three quarters of the unambiguous numbers use, if either does."""
    texts = {cell.strip() for cell in cells if "." in cell or "," in cell}
    points = sum(1 for text in texts if _UNAMBIGUOUS_NUMBER["."].fullmatch(text))
    commas = sum(1 for text in texts if _UNAMBIGUOUS_NUMBER[","].fullmatch(text))
    if points > 3 * commas:
        return "."
    if commas > 3 * points:
        return ","
    return None
