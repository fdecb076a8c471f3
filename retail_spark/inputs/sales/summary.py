"""Find the calendar and report the faults, on the driver, from a summary of the sales.

`by_date` is that summary throughout. `RowCleaner` describes its columns.
"""

import math

import numpy as np
import pandas as pd

from retail_spark.errors import InputError
from retail_spark.inputs.cells import TOTAL_ROW
from retail_spark.inputs.constants import (
    MAX_UNREADABLE_SHARE,
    OPEN_FLAG_MAX_SOLD_RATIO,
    OPEN_FLAG_MIN_EXPECTED_SALES,
)
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.sales.rows import BAD_UNITS
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import not_a_date_error, set_aside
from retail_spark.inputs.values import AMBIGUOUS_PREFIX, INVALID_PREFIX
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.calendar import DAYS, to_day
from retail_spark.panel.frequency import Timeline, infer_calendar
from retail_spark.panel.unfinished import UNFINISHED, is_unfinished
from retail_spark.problems import Notes

OUTSIDE = "lies outside sales.since and sales.until"
# The longest fiscal period has five weeks, and a sixth in a year of 53.
_MAX_FISCAL_DAYS = 42
_BAD_DATE = "has a date that cannot be read"


def place_dates(
    by_date: pd.DataFrame, table: Table, column: str, options: SalesOptions
) -> tuple[Timeline, list[str]]:
    """Return the timeline, and the names of the date formats that were met.

    This also changes `by_date`: each date gets its `period`, or -1 and a `fault` if it has none.
    """
    faultless = by_date["fault"].isna()
    unreadable = by_date["fault"] == BAD_UNITS
    example = max(by_date.loc[unreadable, "max_bad_units"], default="")
    if example.startswith(INVALID_PREFIX) and _too_many(by_date, unreadable):
        raise table.not_a_number_error(table.need("units"), example)
    if not faultless.any():
        if options.only_stores or options.only_items:
            raise InputError(f"No row of {table.label} has sales.only_stores and only_items.")
        raise table.no_rows_error()
    where = f"{table.label}, column '{column}'"
    date_texts = set(by_date.loc[faultless, "date_text"])
    dates = parse_dates(date_texts, options, where, table.section, frequency=options.frequency)
    day = by_date["date_text"].map(dates.days)
    if _too_many(by_date, faultless & day.isna()):
        raise not_a_date_error(
            table, column, by_date.loc[faultless & day.isna(), "date_text"].min()
        )
    since = to_day(options.since) if options.since else np.nan
    until = to_day(options.until) if options.until else np.nan
    outside = (day < since) | (day > until)
    inside = faultless & day.notna() & ~outside
    if not inside.any():
        raise InputError(f"No row of {table.label} lies between sales.since and sales.until.")
    by_day = by_date[inside].groupby(day[inside].astype(int))[["rows", "units"]].sum()
    timeline = infer_calendar(by_day["rows"].to_dict(), where, options, by_day["units"].to_dict())
    if not options.until:
        timeline = _drop_unfinished_period(timeline, by_date[inside], day[inside])
    reason = day.map(timeline.left_out).astype(object).where(day.notna(), _BAD_DATE)
    by_date["fault"] = by_date["fault"].where(~faultless, reason).mask(outside, OUTSIDE)
    by_date["period"] = day.map(timeline.period).fillna(-1).astype(int)
    return timeline, dates.forms


def _drop_unfinished_period(timeline: Timeline, by_date: pd.DataFrame, day: pd.Series) -> Timeline:
    """Drop the last period if a slump in its sales shows that it was exported before it ended."""
    calendar = timeline.calendar
    last = calendar.length - 1
    totals = by_date.groupby(day.map(timeline.period)).sum(numeric_only=True)
    totals = totals.reindex(range(calendar.length), fill_value=0)
    # Closed stores explain a slump.
    for number in find_open_flags(by_date):
        if totals[f"off{number}"].iloc[-1] > totals["rows"].iloc[-1] / 2:
            return timeline
    if not is_unfinished(totals["units"].to_numpy(), totals["sold"].to_numpy(), calendar):
        return timeline
    kept = {date: period for date, period in timeline.period.items() if period < last}
    left_out = timeline.left_out | dict.fromkeys(timeline.period.keys() - kept, UNFINISHED)
    return Timeline(calendar.between(0, last), timeline.native, kept, left_out)


def find_open_flags(by_date: pd.DataFrame) -> tuple[int, ...]:
    """Return the numbers of the drivers that say whether a store was open.

    Such a driver is mostly on, and next to nothing sells while it is off.
    """
    totals = by_date.sum(numeric_only=True)
    driver_count = sum(name.startswith("non_binary") for name in by_date)
    open_flags = []
    for number in range(driver_count):
        off = totals[f"off{number}"]
        sold_while_off = totals[f"sold_off{number}"]
        # This many rows would have sold while it was off, at the rate seen while it was on.
        expected = off * (totals["sold"] - sold_while_off) / max(totals["rows"] - off, 1)
        if (
            off < totals["rows"] / 2
            and expected >= OPEN_FLAG_MIN_EXPECTED_SALES
            and sold_while_off <= OPEN_FLAG_MAX_SOLD_RATIO * expected
        ):
            open_flags.append(number)
    return tuple(open_flags)


def _too_many(by_date: pd.DataFrame, unreadable: pd.Series) -> bool:
    """Whether so many rows are unreadable that the run must stop. One among others never is."""
    count = by_date.loc[unreadable, "rows"].sum()
    everything = by_date["rows"].sum()
    return bool(count > max(MAX_UNREADABLE_SHARE * everything, 1) or 0 < count == everything)


def report_faults(by_date: pd.DataFrame, table: Table, roles: dict[str, str], notes: Notes) -> None:
    """Add a row to `problems` for each fault, with the units that were set aside for it."""
    for fault, rows in by_date.groupby("fault"):
        example = rows["max_bad_units"].dropna().max() if fault == BAD_UNITS else ""
        if example.startswith(AMBIGUOUS_PREFIX):
            raise table.not_a_number_error(roles["units"], example)
        date_texts = sorted(rows["date_text"].dropna())
        key = " to ".join(dict.fromkeys(date_texts[:1] + date_texts[-1:])) or table.label
        such_as = f", such as '{example[1:]}'" if example else ""
        # Many total rows may be an item or store that is really named so.
        usual = fault == OUTSIDE or (fault == TOTAL_ROW and rows["rows"].sum() == 1)
        note = notes.info if usual else notes.warn
        remedy = " To keep it, set sales.until to its date." if fault == UNFINISHED else ""
        message = f"{set_aside(int(rows['rows'].sum()))} {fault}{such_as}.{remedy}"
        note("sales", key, message, float(rows["units"].sum()))


def check_numbers(
    kept: pd.DataFrame, table: Table, numbers: dict[str, str], *, timeline: Timeline, notes: Notes
) -> None:
    """Check the numeric columns of the kept rows for unreadable cells and impossible values."""
    native = timeline.native
    fiscal = timeline.calendar.fiscal and native == "month"
    for role in numbers:
        count = int(kept[f"bad_{role}"].sum())
        if not count:
            continue
        example = kept[f"max_bad_{role}"].dropna().max()
        if example.startswith(AMBIGUOUS_PREFIX) or count > max(
            MAX_UNREADABLE_SHARE * kept["rows"].sum(), 1
        ):
            raise table.not_a_number_error(numbers[role], example)
        message = f"{count:,} cells such as '{example[1:]}' are not numbers, and count as empty."
        notes.warn("sales", numbers[role], message)
    max_days = _MAX_FISCAL_DAYS if fiscal else math.ceil(DAYS[native])
    for role, maximum in (("in_stock", 1), ("days_available", max_days)):
        if role in numbers and kept[f"max_{role}"].max() > maximum:
            raise InputError(
                f"{table.label}, column '{numbers[role]}' reaches {kept[f'max_{role}'].max():g}, "
                f"but {role} runs from 0 to {maximum:.0f} for a {native}. Rescale it, or check "
                f"sales.columns.{role}."
            )
