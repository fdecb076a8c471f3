"""Read one sheet of a workbook as rows of text."""

import datetime
import io
import re
import zipfile
from typing import Any

from retail_spark import limits
from retail_spark.errors import InputError, list_first, suggest


def read_sheet(content: bytes, sheet: str | None, file: str, section: str) -> list[list[str]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError):
        raise InputError(f"{file} is not an .xlsx workbook. Save it as .xlsx or CSV.") from None
    page = book[_choose(book, sheet, file, section)]
    # Some writers state a wrong extent, which would cut the sheet short.
    page.reset_dimensions()
    rows = []
    cells = 0
    for row in page.iter_rows():
        cells += len(row)
        limits.SPREADSHEET_CELLS.check(cells, file)
        rows.append([_text(cell) for cell in row])
    if not any(any(row) for row in rows):
        raise InputError(f"{file} is empty. Export it again, with a header row and data.")
    return rows


def _choose(book: Any, sheet: str | None, file: str, section: str) -> str:
    names: list[str] = [page.title for page in book.worksheets]
    if sheet is not None:
        if sheet not in names:
            hint = suggest(sheet, names) or f" It has {list_first(names)}."
            raise InputError(f"{file} has no sheet '{sheet}'.{hint}")
        return sheet
    filled = [name for name in names if any(any(row) for row in book[name].values)]
    if len(filled) > 1:
        raise InputError(
            f"{file} has the sheets {list_first(filled)}. Name one in {section}.sheet."
        )
    return (filled or names)[0]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # An id is often a number that its format shows with leading zeros.
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if re.fullmatch("0+", shown) else 0)
    return str(value)
