"""Tables other than sales, typed strictly: a cell that cannot be read stops the run."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import fields
from retail_spark.engine.task import Results
from retail_spark.errors import InputError, list_first
from retail_spark.inputs.cells import TOO_MANY_CELLS, TOTAL_ROW, Cells
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import SPOILT_ID, is_total
from retail_spark.problems import Notes

# Role to column name; None where the table lacks an optional column.
Roles = Mapping[str, str | None]


_FINDINGS = "fault string, rows long, role string, example string"


def typed(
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
    """One column per role, and `day` for the date. `required` ids may not be blank.
    A dated table also has `last_day` if `until` is given, even as the empty name. A `numbered`
    one has each `row`, from 1 in each batch; a small file is one batch."""
    numbers = {**(numbers or {}), **({"row": None} if numbered else {})}

    def clean(cells: Cells) -> Results:
        texts = {role: cells.text(name) for role, name in ids.items()}
        texts["_stamp"] = cells.stamp(date) if date else cells.text(None, "")
        texts["_until"] = cells.stamp(until) if until else cells.text(None)
        read = {role: cells.number(name) for role, name in numbers.items() if name}
        fault = _faults(
            cells, [texts[role] for role in required], texts["_stamp"] if date else None
        )
        values = {role: read[role][0] if role in read else np.nan for role in numbers}
        values |= {"row": np.arange(len(cells)) + 1.0} if numbered else {}
        sound = np.asarray(fault.isna())
        rows = pd.DataFrame({**texts, **values})[sound]
        misread = {role: each[1][sound] for role, each in read.items()}
        return {
            "rows": rows,
            "stamps": pd.DataFrame(
                {"_stamp": [*rows["_stamp"].unique(), *rows["_until"].dropna().unique()]}
            ),
            "findings": _findings(fault, rows[list(ids)], misread),
        }

    kinds = [
        *(f"{r} string" for r in [*ids, "_stamp", "_until"]),
        *(f"{r} double" for r in numbers),
    ]
    schemas = {"rows": ", ".join(kinds), "stamps": "_stamp string", "findings": _FINDINGS}
    scan = table.scan([*ids.values(), *numbers.values(), date, until], clean, schemas)
    findings = scan["findings"].collect()
    _inspect(findings, table, notes, ids, numbers)
    if not (may_be_empty or findings.loc[findings["fault"].isna(), "rows"].any()):
        raise table.no_rows()
    rows = scan["rows"]
    if not date:
        return rows.select(*ids, *numbers)
    days = _days(scan["stamps"], table, date, frequency)
    rows = rows.join(days, ["_stamp"])
    if until is not None:
        rows = rows.join(days.select(_until="_stamp", last_day="day"), ["_until"], "left")
    return rows.select(*ids, *numbers, "day", *([] if until is None else ["last_day"]))


def _faults(
    cells: Cells, required: Sequence[pd.Categorical], stamp: pd.Categorical | None
) -> pd.Categorical:
    keys = [*required, *([] if stamp is None else [stamp])]
    none = np.zeros(len(cells), dtype=bool)
    # In a dated table 'Total' may be a real node, so only its date marks a total row.
    total = np.any([none, *map(is_total, required if stamp is None else [stamp])], axis=0)
    blank = np.any([none, *(key.isna() for key in keys)], axis=0)
    return cells.faults({TOTAL_ROW: total, "lacks an id or date": blank})


def _findings(
    fault: pd.Categorical, ids: pd.DataFrame, misread: Mapping[str, pd.Categorical]
) -> pd.DataFrame:
    counts = {None: len(ids), **fault.value_counts().to_dict()}
    found = [(why, rows, None, None) for why, rows in counts.items() if rows]
    spoilt = {r: [t for t in ids[r].dropna().unique() if re.match(SPOILT_ID, t)] for r in ids}
    examples = {**spoilt, **{role: list(each.dropna().unique()) for role, each in misread.items()}}
    found += [(None, 0, role, min(texts)) for role, texts in examples.items() if texts]
    return pd.DataFrame(found, columns=list(fields(_FINDINGS)))


def _inspect(
    findings: pd.DataFrame, table: Table, notes: Notes, ids: Roles, numbers: Roles
) -> None:
    for fault, rows in findings.groupby("fault")["rows"].sum().items():
        if fault == TOO_MANY_CELLS:
            raise InputError(
                f"{table.label}: a row {fault}. Put quotes around values that hold the separator."
            )
        notes.info(table.section, table.label, f"{set_aside(rows)} {fault}.")
    for role, example in findings.groupby("role")["example"].min().items():
        if role in ids:
            raise table.spoilt_id(str(ids[role]), example)
        raise table.not_a_number(str(numbers[role]), example)


def set_aside(rows: int) -> str:
    return "Set aside 1 row that" if rows == 1 else f"Set aside {rows:,} rows, each of which"


def _days(found: Dataset, table: Table, name: str, frequency: str) -> Dataset:
    where = f"{table.label}, column '{name}'"
    stamps = set(found.group("_stamp").collect_within(limits.DATE_VALUES, where)["_stamp"])
    days = parse_dates(stamps, table.options, where, table.section, frequency).days
    if unread := stamps - set(days):
        raise not_a_date(table, name, min(unread))
    return table.engine.rows(days.items(), "_stamp string, day int")


def not_a_date(table: Table, name: str, example: str) -> InputError:
    return InputError(
        f"{table.label}, column '{name}': '{example}' is not a date. "
        f"Correct it, or give the form in {table.section}.date_format."
    )


def merged_repeats(rows: Dataset, table: Table, keys: Sequence[str], notes: Notes) -> Dataset:
    """One row a key. A repeated key is an error only where the columns in use conflict."""
    values = [name for name in rows.columns if name not in keys]
    ends = {f"_last{n}": f"max(`{name}`)" for n, name in enumerate(values)}
    merged = rows.group(
        *keys, **{n: f"min(`{n}`)" for n in values}, **ends, _rows="count(*)"
    ).checkpoint()
    repeated = merged.where("_rows > 1")
    if found := repeated.order_by(*reversed(keys), limit=20).records():
        clashes = (f"`{name}` != {last}" for name, last in zip(values, ends, strict=True))
        for row in (
            repeated.where(" or ".join(["false", *clashes])).order_by(*keys, limit=1).records()
        ):
            first, second = next(
                (row[n], row[e]) for n, e in zip(values, ends, strict=True) if row[n] != row[e]
            )
            key = "/".join(str(row[key]) for key in keys if row[key] is not None)
            raise InputError(
                f"{table.label}: {keys[-1]} {key} appears twice, with '{first}' and "
                f"'{second}' in a column that is in use. Keep one row."
            )
        message = "Listed more than once; the columns in use agree, so one row was kept."
        notes.info(
            table.section, list_first(dict.fromkeys(row[keys[-1]] for row in found)), message
        )
    return merged.select(*keys, *values)


def one_row_each(rows: Dataset, table: Table, keys: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Collect a lookup."""
    lookup = merged_repeats(rows, table, keys, notes).collect_within(
        limits.LOOKUP_ROWS, table.label
    )
    return lookup.sort_values(list(keys), ignore_index=True)


def match_ids(
    given: Iterable[str], known: Iterable[str], section: str, notes: Notes
) -> dict[str, str]:
    """Respell `given` ids that differ from a `known` id only by leading zeros, a trailing '.0',
    how their accents are composed, or the apostrophe that keeps a spreadsheet from running them."""
    given = set(given)
    known = set(known)
    by_core: dict[str, list[str]] = {}
    for each in known - given:
        by_core.setdefault(_core(each), []).append(each)
    respelt = {}
    for each in sorted(given - known):
        if len(by_core.get(_core(each), [])) == 1:
            respelt[each] = by_core.pop(_core(each))[0]
    if respelt:
        old, new = next(iter(respelt.items()))
        message = f"Joined {len(respelt):,} ids that differ only in form, as '{old}' to '{new}'."
        notes.info(section, new, message)
    return respelt


def _core(id_: str) -> str:
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", unicodedata.normalize("NFC", id_.lstrip("'")))


def respell(
    frame: pd.DataFrame, column: str, known: Iterable[str], section: str, notes: Notes
) -> None:
    """Give a collected table's ids the spelling that the sales use."""
    mapping = match_ids(frame[column].dropna(), known, section, notes)
    frame[column] = frame[column].map(lambda each: mapping.get(each, each))


def respelt(
    rows: Dataset, key: str, known: Iterable[str], table: Table, notes: Notes
) -> tuple[Dataset, list[str]]:
    """The rows with ids spelt as in the sales, and the ids that are unknown even so."""
    given = set(rows.group(key).collect_within(limits.LOOKUP_ROWS, table.label)[key].dropna())
    mapping = match_ids(given, known := set(known), table.section, notes)
    if mapping:
        spelling = table.engine.rows(mapping.items(), f"{key} string, _spelt string")
        rows = (
            rows.join(spelling, [key], "left")
            .assign(**{key: f"coalesce(_spelt, {key})"})
            .drop("_spelt")
        )
    return rows, sorted(given - known - set(mapping))
