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
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError):
        raise InputError(f"{file} is not an .xlsx workbook. Save it as .xlsx or CSV.") from None
    worksheet = workbook[_choose_sheet(workbook, sheet, file, section)]
    # Some writers state a wrong extent, which would cut the sheet short.
    worksheet.reset_dimensions()
    rows = []
    cells = 0
    for row in worksheet.iter_rows():
        cells += len(row)
        limits.SPREADSHEET_CELLS.check(cells, file)
        rows.append([_cell_text(cell) for cell in row])
    if not any(any(row) for row in rows):
        raise InputError(f"{file} is empty. Export it again, with a header row and data.")
    return rows


def _choose_sheet(workbook: Any, sheet: str | None, file: str, section: str) -> str:
    """Return the name of the sheet that was asked for, or else of the only one with content."""
    names: list[str] = [worksheet.title for worksheet in workbook.worksheets]
    if sheet is not None:
        if sheet not in names:
            hint = suggest(sheet, names) or f" It has {list_first(names)}."
            raise InputError(f"{file} has no sheet '{sheet}'.{hint}")
        return sheet
    filled = [name for name in names if any(any(row) for row in workbook[name].values)]
    if len(filled) > 1:
        raise InputError(
            f"{file} has the sheets {list_first(filled)}. Name one in {section}.sheet."
        )
    return (filled or names)[0]


def _cell_text(cell: Any) -> str:
    """Write a cell as it would appear in a CSV export, with dates in ISO form."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # An id is often a number that its format shows with leading zeros.
        number_format = cell.number_format or ""
        return str(int(value)).zfill(len(number_format) if re.fullmatch("0+", number_format) else 0)
    return str(value)
