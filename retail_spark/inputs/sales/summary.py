"""One small summary of the sales, from which the driver finds the calendar and the faults."""

import math

import numpy as np
import pandas as pd

from retail_spark.errors import InputError
from retail_spark.inputs.cells import TOTAL_ROW
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.sales.rows import BAD_UNITS
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import not_a_date, set_aside
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.calendar import DAYS, to_day
from retail_spark.panel.frequency import Timeline, lay_out
from retail_spark.panel.unfinished import UNFINISHED, is_unfinished
from retail_spark.problems import Notes

# More unreadable cells than this point to a wrong column or format, not to a few slips.
MOST_UNREADABLE = 0.05
OUTSIDE = "lies outside sales.since and sales.until"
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
    since, until = (to_day(each) if each else np.nan for each in (options.since, options.until))
    outside = (day < since) | (day > until)
    if not (inside := sound & day.notna() & ~outside).any():
        raise InputError(f"No row of {table.label} lies between sales.since and sales.until.")
    by_day = by_date[inside].groupby(day[inside].astype(int))[["rows", "units"]].sum()
    timeline = lay_out(by_day["rows"].to_dict(), where, options, by_day["units"].to_dict())
    timeline = timeline if options.until else _finished(timeline, by_date[inside], day[inside])
    reason = day.map(timeline.left_out).astype(object).where(day.notna(), _BAD_DATE)
    by_date["fault"] = by_date["fault"].where(~sound, reason).mask(outside, OUTSIDE)
    by_date["period"] = day.map(timeline.period).fillna(-1).astype(int)
    return timeline, dates.forms


def _finished(timeline: Timeline, by_date: pd.DataFrame, day: pd.Series) -> Timeline:
    """Without a last period that is plainly unfinished."""
    calendar = timeline.calendar
    last = timeline.calendar.length - 1
    totals = (
        by_date.groupby(day.map(timeline.period))
        .sum(numeric_only=True)
        .reindex(range(last + 1), fill_value=0)
    )
    # A driver that is off, as when stores are shut, explains a slump.
    shut = [
        totals[f"off{n}"].iloc[-1] > totals["rows"].iloc[-1] / 2 for n in find_open_flags(by_date)
    ]
    if any(shut) or not is_unfinished(
        totals["units"].to_numpy(), totals["sold"].to_numpy(), calendar
    ):
        return timeline
    period = {each: at for each, at in timeline.period.items() if at < last}
    left_out = timeline.left_out | dict.fromkeys(timeline.period.keys() - period, UNFINISHED)
    return Timeline(calendar.between(0, last), timeline.native, period, left_out)


def find_open_flags(by_date: pd.DataFrame) -> tuple[int, ...]:
    """The drivers that are mostly on, and without which nothing sells, such as `Open`."""
    totals = by_date.sum(numeric_only=True)
    open_flags = []
    for number in range(sum(name.startswith("graded") for name in by_date)):
        off = totals[f"off{number}"]
        sold = totals[f"sold_off{number}"]
        expected = off * (totals["sold"] - sold) / max(totals["rows"] - off, 1)
        if off < totals["rows"] / 2 and expected >= 2 and sold <= 0.02 * expected:
            open_flags.append(number)
    return tuple(open_flags)


def _too_many(by_date: pd.DataFrame, unread: pd.Series) -> bool:
    count = by_date.loc[unread, "rows"].sum()
    everything = by_date["rows"].sum()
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
        usual = fault == OUTSIDE or (fault == TOTAL_ROW and rows["rows"].sum() == 1)
        note = notes.info if usual else notes.warn
        remedy = " To keep it, set sales.until to its date." if fault == UNFINISHED else ""
        message = f"{set_aside(int(rows['rows'].sum()))} {fault}{such_as}.{remedy}"
        note("sales", key, message, float(rows["units"].sum()))


def check_numbers(
    kept: pd.DataFrame, table: Table, numbers: dict[str, str], timeline: Timeline, notes: Notes
) -> None:
    native = timeline.native
    fiscal = timeline.calendar.fiscal and native == "month"
    for role in numbers:
        if not (count := int(kept[f"bad_{role}"].sum())):
            continue
        example = kept[f"max_bad_{role}"].dropna().max()
        if example.startswith("?") or count > max(MOST_UNREADABLE * kept["rows"].sum(), 1):
            raise table.not_a_number(numbers[role], example)
        message = f"{count:,} cells such as '{example[1:]}' are not numbers, and count as empty."
        notes.warn("sales", numbers[role], message)
    for role, most in (
        ("in_stock", 1),
        ("days_available", 42 if fiscal else math.ceil(DAYS[native])),
    ):
        if role in numbers and kept[f"max_{role}"].max() > most:
            raise InputError(
                f"{table.label}, column '{numbers[role]}' reaches {kept[f'max_{role}'].max():g}, "
                f"but {role} runs from 0 to {most:.0f} for a {native}. Rescale it, or check "
                f"sales.columns.{role}."
            )
