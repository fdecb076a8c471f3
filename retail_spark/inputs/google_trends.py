"""Parse one Google Trends export, as it was downloaded."""

import itertools
import re

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.files.encoding import decode
from retail_spark.files.layout import SEPARATORS, name_key, split_rows
from retail_spark.files.reader import Reader
from retail_spark.files.source import Source
from retail_spark.files.storage import FileEntry
from retail_spark.inputs.constants import TRENDS_BELOW_ONE
from retail_spark.inputs.dates import parse_dates
from retail_spark.panel.calendar import month_start, months_of
from retail_spark.series.signals import Signal

# A larger file is taken for an ordinary table, and is not read whole on the driver.
MAX_EXPORT_BYTES = 1_000_000
# In every language, each term's column has a header like 'pretzels: (Ohio)'.
_TERM = re.compile(r"(.+?)\s*[:\uff1a]\s*[(\uff08](.+)[)\uff09]")
# Google's category filter is a title like 'Category: Shopping'. It makes another series of the same
# term, and so becomes part of the signal's name.
_SCOPE = re.compile(r"[^#:\uff1a]+[:\uff1a]\s*(.+)")


def parse_export(reader: Reader, file: FileEntry, source: Source) -> list[Signal]:
    """Return a signal for each search term in the file, or none if it is not an export.

    Each signal's category is the name of the file's folder, which may or may not be a real one.
    """
    if file.size > MAX_EXPORT_BYTES or not file.name.lower().endswith((".csv", ".tsv", ".txt")):
        return []
    text, _ = decode(reader.storage.read(file.path), source.encoding)
    for separator in SEPARATORS:
        rows = [list(map(str.strip, row)) for row in split_rows(text, separator)]
        signals = _parse_titled(rows, file, source) or _parse_untitled(rows, file, source)
        if signals:
            return signals
    return []


def _parse_titled(rows: list[list[str]], file: FileEntry, source: Source) -> list[Signal]:
    """Parse the classic export, whose header follows a few title rows."""
    for header_row, header in enumerate(rows[:10]):
        terms = {}
        other_columns = []
        for position, cell in enumerate(header):
            if match := _TERM.fullmatch(cell):
                terms[position] = match.groups()
            elif cell:
                other_columns.append(position)
        if not (terms and other_columns):
            continue
        titles = map(_SCOPE.fullmatch, itertools.chain(*rows[:header_row]))
        scope = next((title[1] for title in titles if title), "")
        body = rows[header_row + 1 :]
        values = _values(body, list(terms), date=other_columns[0], file=file.name, source=source)
        signals = []
        for position, (term, region) in terms.items():
            name = f"{term} ({region}, {scope})" if scope else f"{term} ({region})"
            signals.append(Signal(name, values[position], _folder_name(file), region))
        return signals
    return []


def _parse_untitled(rows: list[list[str]], file: FileEntry, source: Source) -> list[Signal]:
    """Parse the newer export, which has a column `Time` and then values from 0 to 100."""
    if len(rows) < 2 or len(rows[0]) < 2 or name_key(rows[0][0]) != "time":
        return []
    header, *body = rows
    for row in body:
        if not all(re.fullmatch(r"<\s*1|\d?\d?|100", cell) for cell in row[1:]):
            return []
    terms = {position: term for position, term in enumerate(header) if position and term}
    values = _values(body, list(terms), date=0, file=file.name, source=source)
    return [Signal(term, values[position], _folder_name(file)) for position, term in terms.items()]


def _folder_name(file: FileEntry) -> str:
    return file.folder.rsplit("/", 1)[-1]


def _values(
    rows: list[list[str]], columns: list[int], *, date: int, file: str, source: Source
) -> pd.DataFrame:
    """Return the numbers in `columns`, indexed by the last day that each row covers."""
    cells = pd.DataFrame(rows).reindex(columns=[date, *columns]).fillna("").astype(str)
    cells = cells[cells[date].str.contains(r"\d")]
    days = cells[date].map(parse_dates(set(cells[date]), source, file, "signals").days)
    if cells.empty or days.isna().any():
        found = f"'{cells[date][days.isna()].iloc[0]}' is not a date" if len(cells) else "no rows"
        raise InputError(f"{file}: {found}. Download the export again.")
    text = cells[columns].replace(r"^<\s*1$", str(TRENDS_BELOW_ONE), regex=True)
    text = text.replace(",", ".", regex=True)
    values = text.apply(pd.to_numeric, errors="coerce")
    unread = values.isna() & (text != "")
    if unread.any(axis=None):
        raise InputError(f"{file}: '{text[unread].stack().iloc[0]}' is not a number from 0 to 100.")
    return values.groupby(_last_days(days.to_numpy(dtype=int))).mean()


def _last_days(first_days: Array) -> Array:
    """Return the last day of each period, given its first. Both have shape (rows,).

    Google dates a week or month by its first day, but its value is known only once it has ended.
    """
    distinct = np.unique(first_days)
    spacing = int(np.median(np.diff(distinct))) if len(distinct) > 1 else 7
    if spacing >= 28:
        return month_start(months_of(first_days) + 1) - 1
    return np.asarray(first_days + spacing - 1)
