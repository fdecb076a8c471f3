"""Find the separator, header row and decimal mark in the first rows of a file."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from retail_spark.errors import InputError

SEPARATORS = ",;\t|"
HEADER_WITHIN = 50
Rows = Sequence[Sequence[str]]

_FIGURE = re.compile(r"[^\w]*\d[\d.,:/\s-]*[^\w]*")
# '1,234' fits either convention; these fit only one.
_DECIMAL = {
    mark: re.compile(
        rf"\D{{0,4}}(\d+[{mark}](\d\d?|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+"
        rf"|\d{{1,3}}([{group}]\d{{3}})+[{mark}]\d+|\d{{1,3}}([{group}]\d{{3}}){{2,}})\W{{0,3}}"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Layout:
    separator: str
    # One name per position; an empty name marks an unused column.
    header: tuple[str, ...]
    # Fingerprints of the header and of the titles above it.
    top_rows: tuple[str, ...]
    top_cells: tuple[str, ...]
    decimal: str | None
    multiline: bool


def name_key(name: str) -> str:
    """Names match whatever their case and padding, and with spaces for underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", " ", name).strip().casefold()


def fingerprint(cells: Iterable[str]) -> str:
    """What is left of a row under any quoting or padding."""
    return re.sub(r"[\W_]", "", "".join(cells))


def split_rows(text: str, separator: str, most: int | None = None) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return list(itertools.islice(rows, most))


def sniff(text: str, wanted: Sequence[str], file: str, separator: str | None = None) -> Layout:
    def merit(candidate: str) -> tuple[int, int]:
        rows = split_rows(text, candidate, 4 * HEADER_WITHIN)
        header = rows[find_header(rows, wanted)]
        agreeing = sum(len(row) == len(header) for row in rows) if len(header) > 1 else 0
        return _matches(header, wanted), agreeing

    if not text.strip():
        raise InputError(f"{file} is empty. Export it again, with a header row and data.")
    try:
        separator = separator or max(SEPARATORS, key=merit)
        return describe(split_rows(text, separator), wanted, separator)
    except csv.Error as error:
        raise InputError(
            f"{file} is not a readable CSV file ({error}). Look for a quote that is never closed."
        ) from None


def describe(rows: Rows, wanted: Sequence[str], separator: str) -> Layout:
    top = find_header(rows, wanted)
    return Layout(
        separator=separator,
        header=tuple(" ".join(name.split()) for name in rows[top]),
        top_rows=tuple(fingerprint(row) for row in rows[: top + 1]),
        top_cells=tuple(fingerprint(cell) for row in rows[: top + 1] for cell in row),
        decimal=decimal_mark(itertools.chain(*rows[top + 1 :])) or {",": "."}.get(separator),
        multiline=any("\n" in cell or "\r" in cell for row in rows for cell in row),
    )


def find_header(rows: Rows, wanted: Sequence[str]) -> int:
    """The row that names most of the wanted columns; failing that, the first full row of words."""
    candidates = rows[:HEADER_WITHIN]
    matches = [_matches(row, wanted) for row in candidates]
    if max(matches) >= 2:
        return matches.index(max(matches))
    filled = [[cell.strip() for cell in row if cell.strip()] for row in candidates]
    usual = Counter(len(cells) for cells in reversed(filled) if cells).most_common(1)
    for number, cells in enumerate(filled):
        if usual and len(cells) >= usual[0][0] and not any(map(_FIGURE.fullmatch, cells)):
            return number
    return next((number for number, cells in enumerate(filled) if cells), 0)


def _matches(row: Sequence[str], wanted: Sequence[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in wanted})


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the unambiguous numbers use, if they clearly favour one."""
    texts = {cell.strip() for cell in cells if "." in cell or "," in cell}
    votes = {mark: sum(1 for t in texts if rule.fullmatch(t)) for mark, rule in _DECIMAL.items()}
    return next((m for m, other in (".,", ",.") if votes[m] > 3 * votes[other]), None)
