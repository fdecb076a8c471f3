"""Read any table other than the sales into typed columns. An unreadable cell stops the run."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import fields
from retail_spark.engine.task import Results
from retail_spark.errors import InputError
from retail_spark.inputs.cells import TOO_MANY_CELLS, TOTAL_ROW, Cells
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import ROUNDED_ID, is_total
from retail_spark.problems import Notes

# Maps each role to its column's name, or to None where the table lacks an optional column.
Roles = Mapping[str, str | None]


# A finding either counts the `rows` with a `fault`, which is null for usable rows, or gives an
# `example` of a cell that could not be read in the column of a `role`.
_FINDINGS = "fault string, rows long, role string, example string"


def read_typed(
    table: Table,
    notes: Notes,
    *,
    ids: Roles,
    numbers: Roles | None = None,
    date: str | None = None,
    until: str | None = None,
    required: Sequence[str] = (),
    frequency: str = "",
    may_be_empty: bool = False,
    numbered: bool = False,
) -> Dataset:
    """Return the table with one column for each role, which is null if the table lacks it.

    Args:
        ids: The roles to read as text.
        numbers: The roles to read as doubles.
        date: The name of the date column. It becomes `day`, in days since 1970.
        until: The name of a column of end dates, which becomes `last_day`. The empty name gives
            a `last_day` that is all null.
        required: The ids without which a row is set aside.
        frequency: The length of a period, in case the dates are period numbers.
        may_be_empty: Whether a table with no usable rows is accepted.
        numbered: Whether to add `row`, which counts from 1 in each batch. A small file is one
            batch.
    """
    number_columns = dict(numbers or {})
    if numbered:
        number_columns["row"] = None

    def clean(cells: Cells) -> Results:
        texts = {role: cells.text(name) for role, name in ids.items()}
        texts["_date"] = cells.date_text(date) if date else cells.text(None, otherwise="")
        texts["_until"] = cells.date_text(until) if until else cells.text(None)
        fault = _faults(cells, [texts[role] for role in required], texts["_date"] if date else None)
        usable = np.asarray(fault.isna())
        values: dict[str, Array | float] = dict.fromkeys(number_columns, np.nan)
        parse_errors = {}
        for role, name in number_columns.items():
            if name:
                values[role], errors = cells.number(name)
                parse_errors[role] = errors[usable]
        if numbered:
            values["row"] = np.arange(len(cells)) + 1.0
        rows = pd.DataFrame({**texts, **values})[usable]
        date_texts = [*rows["_date"].unique(), *rows["_until"].dropna().unique()]
        return {
            "rows": rows,
            "dates": pd.DataFrame({"_date": date_texts}),
            "findings": _findings(fault, rows[list(ids)], parse_errors),
        }

    columns = [f"{role} string" for role in [*ids, "_date", "_until"]]
    columns += [f"{role} double" for role in number_columns]
    schemas = {"rows": ", ".join(columns), "dates": "_date string", "findings": _FINDINGS}
    scan = table.scan([*ids.values(), *number_columns.values(), date, until], clean, schemas)
    findings = scan["findings"].collect()
    _report_findings(findings, table, notes, ids=ids, numbers=number_columns)
    has_usable_rows = findings.loc[findings["fault"].isna(), "rows"].any()
    if not (has_usable_rows or may_be_empty):
        raise table.no_rows_error()

    rows = scan["rows"]
    if not date:
        return rows.select(*ids, *number_columns)
    days = _parse_date_texts(scan["dates"], table, date, frequency)
    rows = rows.join(days, ["_date"])
    if until is None:
        return rows.select(*ids, *number_columns, "day")
    rows = rows.join(days.select(_until="_date", last_day="day"), ["_until"], "left")
    return rows.select(*ids, *number_columns, "day", "last_day")


def _faults(
    cells: Cells, required: Sequence[pd.Categorical], dates: pd.Categorical | None
) -> pd.Categorical:
    keys = list(required) if dates is None else [*required, dates]
    # In a dated table 'Total' may be a real node, so only its date marks a total row.
    total_markers = required if dates is None else [dates]
    no_rows = np.zeros(len(cells), dtype=bool)
    total = np.any([no_rows, *map(is_total, total_markers)], axis=0)
    blank = np.any([no_rows, *(key.isna() for key in keys)], axis=0)
    return cells.faults({TOTAL_ROW: total, "lacks an id or date": blank})


def _findings(
    fault: pd.Categorical, ids: pd.DataFrame, parse_errors: Mapping[str, pd.Categorical]
) -> pd.DataFrame:
    """Summarise one batch as rows of `_FINDINGS`. `ids` holds only its usable rows."""
    counts = {None: len(ids), **fault.value_counts().to_dict()}
    findings = [(reason, rows, None, None) for reason, rows in counts.items() if rows]
    examples = {}
    for role in ids:
        distinct = ids[role].dropna().unique()
        examples[role] = [text for text in distinct if re.match(ROUNDED_ID, text)]
    for role, errors in parse_errors.items():
        examples[role] = list(errors.dropna().unique())
    findings += [(None, 0, role, min(texts)) for role, texts in examples.items() if texts]
    return pd.DataFrame(findings, columns=list(fields(_FINDINGS)))


def _report_findings(
    findings: pd.DataFrame, table: Table, notes: Notes, *, ids: Roles, numbers: Roles
) -> None:
    """Note the rows that were set aside, and raise for the first cell that could not be read."""
    for fault, rows in findings.groupby("fault")["rows"].sum().items():
        if fault == TOO_MANY_CELLS:
            raise InputError(
                f"{table.label}: a row {fault}. Put quotes around values that hold the separator."
            )
        notes.info(table.section, table.label, f"{set_aside(rows)} {fault}.")
    for role, example in findings.groupby("role")["example"].min().items():
        if role in ids:
            raise table.rounded_id_error(str(ids[role]), example)
        raise table.not_a_number_error(str(numbers[role]), example)


def set_aside(rows: int) -> str:
    """Return the start of a message that a fault completes."""
    return "Set aside 1 row that" if rows == 1 else f"Set aside {rows:,} rows, each of which"


def _parse_date_texts(dates: Dataset, table: Table, column: str, frequency: str) -> Dataset:
    """Return a small table that maps each distinct `_date` text to its `day`."""
    where = f"{table.label}, column '{column}'"
    texts = set(dates.group("_date").collect_within(limits.DATE_VALUES, where)["_date"])
    days = parse_dates(texts, table.options, where, table.section, frequency=frequency).days
    if unreadable := texts - set(days):
        raise not_a_date_error(table, column, min(unreadable))
    return table.engine.rows(days.items(), "_date string, day int")


def not_a_date_error(table: Table, name: str, example: str) -> InputError:
    return InputError(
        f"{table.label}, column '{name}': '{example}' is not a date. "
        f"Correct it, or give the form in {table.section}.date_format."
    )
