"""One small summary of the sales, from which the driver finds the calendar and the faults."""

import math

import pandas as pd

from retail_spark.errors import InputError
from retail_spark.inputs.cells import TOTAL_ROW
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.sales.rows import BAD_UNITS
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import not_a_date, set_aside
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.calendar import DAYS
from retail_spark.panel.frequency import Timeline, lay_out
from retail_spark.problems import Notes

# More unreadable cells than this point to a wrong column or format, not to a few slips.
MOST_UNREADABLE = 0.05
_BAD_DATE = "has a date that cannot be read"


def place_dates(
    by_date: pd.DataFrame, table: Table, column: str, options: SalesOptions
) -> tuple[Timeline, list[str]]:
    """Add each date's `period` to `by_date`, or its `fault` if it has no place."""
    sound = by_date["fault"].isna()
    unread = by_date["fault"] == BAD_UNITS
    example = max(by_date.loc[unread, "max_bad_units"], default="")
    if example.startswith("=") and _too_many(by_date, unread):
        raise table.not_a_number(table.need("units"), example)
    if not sound.any():
        if options.only_stores or options.only_items:
            raise InputError(f"No row of {table.label} has sales.only_stores and only_items.")
        raise table.no_rows()
    where = f"{table.label}, column '{column}'"
    stamps = set(by_date.loc[sound, "stamp"])
    dates = parse_dates(stamps, options, where, table.section, options.frequency)
    day = by_date["stamp"].map(dates.days)
    if _too_many(by_date, sound & day.isna()):
        raise not_a_date(table, column, by_date.loc[sound & day.isna(), "stamp"].min())
    counts = by_date[sound].groupby(day[sound])["rows"].sum()
    rows_by_day = dict(zip(counts.index.astype(int), counts, strict=True))
    timeline = lay_out(rows_by_day, where, options.frequency, options.week_ends_on)
    reason = day.map(timeline.left_out).astype(object).where(day.notna(), _BAD_DATE)
    by_date["fault"] = by_date["fault"].where(~sound, reason)
    by_date["period"] = day.map(timeline.period).fillna(-1).astype(int)
    return timeline, dates.forms


def _too_many(by_date: pd.DataFrame, unread: pd.Series) -> bool:
    count, everything = by_date.loc[unread, "rows"].sum(), by_date["rows"].sum()
    return bool(count > max(MOST_UNREADABLE * everything, 1) or 0 < count == everything)


def report_faults(by_date: pd.DataFrame, table: Table, roles: dict[str, str], notes: Notes) -> None:
    for fault, rows in by_date.groupby("fault"):
        example = rows["max_bad_units"].dropna().max() if fault == BAD_UNITS else ""
        if example.startswith("?"):
            raise table.not_a_number(roles["units"], example)
        stamps = sorted(rows["stamp"].dropna())
        key = " to ".join(dict.fromkeys(stamps[:1] + stamps[-1:])) or table.label
        such_as = f", such as '{example[1:]}'" if example else ""
        # Many total rows may be an item or store that is really named so.
        note = notes.info if fault == TOTAL_ROW and rows["rows"].sum() == 1 else notes.warn
        message = f"{set_aside(int(rows['rows'].sum()))} {fault}{such_as}."
        note("sales", key, message, float(rows["units"].sum()))


def check_numbers(
    kept: pd.DataFrame, table: Table, numbers: dict[str, str], native: str, notes: Notes
) -> None:
    for role in numbers:
        if not (count := int(kept[f"bad_{role}"].sum())):
            continue
        example = kept[f"max_bad_{role}"].dropna().max()
        if example.startswith("?") or count > max(MOST_UNREADABLE * kept["rows"].sum(), 1):
            raise table.not_a_number(numbers[role], example)
        message = f"{count:,} cells such as '{example[1:]}' are not numbers, and count as empty."
        notes.warn("sales", numbers[role], message)
    for role, most in (("in_stock", 1), ("days_available", math.ceil(DAYS[native]))):
        if role in numbers and kept[f"max_{role}"].max() > most:
            raise InputError(
                f"{table.label}, column '{numbers[role]}' reaches {kept[f'max_{role}'].max():g}, "
                f"but {role} runs from 0 to {most:.0f} for a {native}. Rescale it, or check "
                f"sales.columns.{role}."
            )
