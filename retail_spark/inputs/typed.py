"""Tables other than sales, typed strictly: a cell that cannot be read stops the run."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import collect, from_rows
from retail_spark.engine.keep import keep
from retail_spark.errors import InputError, some
from retail_spark.inputs import values
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.table import Table
from retail_spark.problems import Notes

# Role to column name; None where the table lacks an optional column.
Roles = Mapping[str, str | None]


def typed(
    table: Table,
    notes: Notes,
    *,
    ids: Roles,
    numbers: Roles | None = None,
    date: str | None = None,
    required: Sequence[str] = (),
    frequency: str = "",
) -> DataFrame:
    """One column per role, and `day` for the date. `required` ids may not be blank."""
    numbers = numbers or {}
    named = {role: name for role, name in numbers.items() if name}
    rows = table.with_numbers(named).select(
        *((table.text(n) if n else F.lit(None)).cast("string").alias(r) for r, n in ids.items()),
        *(role if role in named else F.lit(None).cast("double").alias(role) for role in numbers),
        *(f"bad_{role}" for role in named),
        (table.stamp(date) if date else F.lit("")).alias("_stamp"),
        "_fault",
    )
    keys = [F.col(role) for role in required] + ([F.col("_stamp")] if date else [])
    blank, total = F.lit(False), F.lit(False)
    for key in keys:
        blank, total = blank | key.isNull(), total | values.is_total(key)
    # In a dated table 'Total' may be a real node, so only its date marks a total row.
    total = values.is_total(F.col("_stamp")) if date else total
    fault = F.when(total, "is a total row").when(blank, "lacks an id or date")
    rows = keep(rows.withColumn("_fault", F.coalesce("_fault", fault)))
    _inspect(rows, table, notes, ids, named)
    rows = rows.filter(F.col("_fault").isNull())
    if date:
        rows = _with_days(rows, table, date, frequency)
    return rows.select(*ids, *numbers, *(["day"] if date else []))


def _inspect(
    rows: DataFrame, table: Table, notes: Notes, ids: Roles, numbers: Mapping[str, str]
) -> None:
    spoilt = [F.min(F.when(F.col(r).rlike(values.SPOILT_ID), F.col(r))).alias(r) for r in ids]
    misread = [F.min(f"bad_{role}").alias(role) for role in numbers]
    groups = rows.groupBy("_fault").agg(F.count("*").alias("_rows"), *spoilt, *misread).collect()
    for group in groups:
        fault = group["_fault"]
        if fault and fault.startswith("has more cells"):
            raise InputError(
                f"{table.label}: a row {fault}. Put quotes around values that hold the separator."
            )
        if fault:
            notes.info(table.section, table.label, f"{set_aside(group['_rows'])} {fault}.")
            continue
        for role in ids:
            if group[role]:
                raise table.spoilt_id(str(ids[role]), group[role])
        for role, name in numbers.items():
            if group[role]:
                raise table.not_a_number(name, group[role])
    if all(group["_fault"] for group in groups):
        raise table.no_rows()


def set_aside(rows: int) -> str:
    return "Set aside 1 row that" if rows == 1 else f"Set aside {rows:,} rows, each of which"


def _with_days(rows: DataFrame, table: Table, name: str, frequency: str) -> DataFrame:
    where = f"{table.label}, column '{name}'"
    stamps = set(collect(rows.select("_stamp").distinct(), limits.DATE_VALUES, where)["_stamp"])
    days = parse_dates(stamps, table.options, where, table.section, frequency).days
    if unread := stamps - set(days):
        raise not_a_date(table, name, min(unread))
    lookup = from_rows(rows.sparkSession, days.items(), "_stamp string, day int")
    return rows.join(F.broadcast(lookup), "_stamp", "inner")


def not_a_date(table: Table, name: str, example: str) -> InputError:
    return InputError(
        f"{table.label}, column '{name}': '{example}' is not a date. "
        f"Correct it, or give the form in {table.section}.date_format."
    )


def one_row_each(rows: DataFrame, table: Table, keys: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Collect a lookup. A repeated key is an error only where the columns in use conflict."""
    counted = rows.groupBy(*rows.columns).agg(F.count("*").alias("_rows"))
    lookup = collect(counted, limits.LOOKUP_ROWS, table.label)
    groups = lookup.groupby(list(keys), dropna=False)
    for column in lookup.columns.difference([*keys, "_rows"]):
        clashing = lookup[groups[column].transform("nunique") > 1].sort_values([*keys, column])
        if len(clashing):
            first, second = clashing.iloc[0], clashing.iloc[1]
            key = "/".join(str(first[key]) for key in keys if pd.notna(first[key]))
            raise InputError(
                f"{table.label}: {keys[-1]} {key} appears twice, with '{first[column]}' and "
                f"'{second[column]}' in a column that is in use. Keep one row."
            )
    if repeated := sorted(set(lookup.loc[groups["_rows"].transform("sum") > 1, keys[-1]].dropna())):
        message = "Listed more than once; the columns in use agree, so one row was kept."
        notes.info(table.section, some(repeated), message)
    return groups.first().drop(columns="_rows").reset_index()


def match_ids(
    given: Iterable[str], known: Iterable[str], section: str, notes: Notes
) -> dict[str, str]:
    """Respell `given` ids that differ from a `known` id only by leading zeros, a trailing '.0',
    or how their accents are composed."""
    given, known = set(given), set(known)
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
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", unicodedata.normalize("NFC", id_))


def respell(
    frame: pd.DataFrame, column: str, known: Iterable[str], section: str, notes: Notes
) -> None:
    """Give a collected table's ids the spelling that the sales use."""
    mapping = match_ids(frame[column].dropna(), known, section, notes)
    frame[column] = frame[column].map(lambda each: mapping.get(each, each))
