"""Work out the calendar from the dates that occur, and which dates do not belong on it.

Throughout, `days` holds the distinct dates in order, counted from 1970. `rows` and `units` hold the
number of rows and the units sold on each.
"""

import typing
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.options.inputs import SalesOptions, Weekday
from retail_spark.panel import constants, fiscal
from retail_spark.panel.calendar import DAYS, MONTHS, Calendar, month_start, months_of, to_date

# The reasons for leaving a date out, worded to follow "the row".
STRAY = "has a date far from all the others"
PARTIAL = "falls in a period that the data covers only in part"


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    # The frequency of the rows themselves, which may be finer than the calendar's.
    native: str
    # The period of each day that is kept, and the reason for each that is left out.
    period: dict[int, int]
    left_out: dict[int, str]


def infer_calendar(
    rows_by_day: Mapping[int, int],
    where: str,
    options: SalesOptions | None = None,
    units_by_day: Mapping[int, float] | None = None,
) -> Timeline:
    """Put the dates on a calendar. `where` names the input in error messages."""
    days = np.array(sorted(rows_by_day))
    rows = np.array([rows_by_day[day] for day in days])
    kept = ~_stray_dates(days, rows)
    left_out = dict.fromkeys(days[~kept].tolist(), STRAY)
    days = days[kept]
    rows = rows[kept]
    units = np.array([(units_by_day or rows_by_day)[day] for day in days])
    calendar, native = _choose_calendar(
        days, rows, units, options=options or SalesOptions(), where=where
    )
    periods = calendar.periods(days)
    complete = ~_in_partial_period(calendar, days, native)
    if not complete.any():
        raise InputError(
            f"{where} does not cover one whole {calendar.name}. Use a finer frequency."
        )
    left_out |= dict.fromkeys(days[~complete].tolist(), PARTIAL)
    start = int(periods[complete].min())
    end = int(periods[complete].max())
    limits.PERIODS.check(end - start + 1, where)
    calendar = calendar.between(start, end + 1)
    period = dict(zip(days[complete].tolist(), (periods[complete] - start).tolist(), strict=True))
    return Timeline(calendar, native, period, left_out)


def _choose_calendar(
    days: Array, rows: Array, units: Array, options: SalesOptions, where: str
) -> tuple[Calendar, str]:
    """The calendar, as yet with no length, and the frequency of the rows themselves."""
    wanted = options.frequency
    if wanted in ("auto", "month", "fiscal") and fiscal.is_fiscal(days):
        return fiscal.of_dates(days, units), "month"
    if wanted != "fiscal":
        native = _native_frequency(days, rows, wanted, where)
        frequency = native if wanted == "auto" else wanted
        calendar = _regular_calendar(
            days, rows, native=native, frequency=frequency, week_ends_on=options.week_ends_on
        )
        return calendar, native
    native = _native_frequency(days, rows, "month", where)
    if native in MONTHS or not options.start_date:
        raise InputError(
            f"{where} does not have one date every four or five weeks. To sum days or weeks to "
            "fiscal periods, set sales.start_date to the first day of a fiscal year, and "
            "sales.fiscal_weeks to its pattern, such as [4, 4, 5]."
        )
    return fiscal.of_pattern(options.fiscal_weeks, options.start_date, days), native


def _stray_dates(days: Array, rows: Array) -> Array:
    """For each day, whether it is implausible or lies in a small cluster at either end, cut off
    from the rest by a long gap."""
    earliest, latest = constants.PLAUSIBLE_DAYS
    stray = (days < earliest) | (days > latest)
    if stray.all() or len(days) < 3:
        return stray & ~stray.all()
    gaps = np.diff(days)
    long_gap = max(constants.CLUSTER_GAP_DAYS, constants.CLUSTER_GAP_RATIO * np.median(gaps))
    cluster = np.r_[0, np.cumsum(gaps > long_gap)]
    share = np.bincount(cluster, rows) / rows.sum()
    lone = (np.bincount(cluster) == 1) & (share < constants.MIN_SINGLE_DATE_SHARE)
    main = np.flatnonzero((share == share.max()) | ((share > constants.MIN_CLUSTER_SHARE) & ~lone))
    return np.asarray(stray | (cluster < main[0]) | (cluster > main[-1]))


def _native_frequency(days: Array, rows: Array, wanted: str, where: str) -> str:
    """The frequency of the rows themselves. It is an error if they cannot give the `wanted` one."""
    if len(days) == 1:
        return "week" if wanted == "auto" else wanted
    gap = float(np.median(np.diff(days)))
    weekdays = days % 7
    mostly_one_weekday = (
        np.bincount(weekdays, rows).max() >= constants.ONE_WEEKDAY_SHARE * rows.sum()
    )
    one_weekday = mostly_one_weekday or _equal_but_for_last(weekdays)
    months = months_of(days)
    one_a_month = len(set(months.tolist())) >= len(days) - 1
    four_weekly = one_weekday and gap == 28 and len(days) > 2
    if gap >= 28 and one_a_month and not four_weekly:
        found = "quarter" if (np.diff(months) % 3 == 0).all() else "month"
    else:
        found = "week" if one_weekday and gap >= 3 else "day"
    always_skips_weeks = found == "week" and len(days) > 7 and np.diff(days).min() > 7
    if wanted == "auto" and (gap > constants.MAX_GAP_DAYS or always_skips_weeks):
        raise InputError(
            f"{where} has dates about {gap:.0f} days apart, as from {to_date(days[0])} to "
            f"{to_date(days[1])}. Set sales.frequency to day, week, month or quarter."
        )
    if wanted != "auto" and DAYS[wanted] < DAYS[found]:
        # A few dates, or irregular ones, may just be sparse rows at the finer frequency.
        if len(days) > 12 and gap < 1.1 * DAYS[found]:
            raise InputError(
                f"{where} has one date a {found}, which cannot be divided into {wanted}s. "
                f"Set sales.frequency to {found} or auto."
            )
        return wanted
    return found


def _equal_but_for_last(values: Array) -> bool:
    """Whether a list of values are all alike but perhaps the last, as when a week is cut short."""
    return len(values) > 2 and len(set(values[:-1].tolist())) == 1


def _regular_calendar(
    days: Array, rows: Array, native: str, frequency: str, week_ends_on: str
) -> Calendar:
    """A calendar that is not fiscal. It keeps the dating of the rows unless they must be summed."""
    if frequency == "day":
        return Calendar(frequency, int(days[0]), length=0)
    if frequency == "week":
        # Day 0 was a Thursday.
        chosen = (typing.get_args(Weekday).index(week_ends_on) + 4) % 7
        weekday = np.bincount(days % 7, rows).argmax() if native == "week" else chosen
        return Calendar(frequency, int(days[0] + (weekday - days[0]) % 7), length=0)
    months = months_of(days)
    if native != frequency:
        size = MONTHS[frequency]
        return Calendar(frequency, int(month_start(months[0] // size * size)), length=0)
    day_of_month = np.where(months_of(days + 1) > months, 31, days - month_start(months) + 1)
    commonest = int(np.bincount(day_of_month).argmax())
    return Calendar(frequency, int(days[0]), length=0, day_of_month=commonest)


def _in_partial_period(calendar: Calendar, days: Array, native: str) -> Array:
    """For each day, whether it lies in a first or last period that the data covers only in part."""
    periods = calendar.periods(days)
    first = periods == periods[0]
    last = periods == periods[-1]
    if native == calendar.frequency:
        # Exports that name a period by its end name an unfinished one by the day they were made.
        regular = days == calendar.days(periods)
        by_end = native == "week" or calendar.day_of_month == 31
        cut_short = (
            by_end and not last.all() and regular[~last].mean() > constants.REGULAR_DATE_SHARE
        )
        return np.asarray(last & cut_short & ~regular[last].any())
    begins, ends = calendar.span(periods[[0, -1]])
    if native == "day":
        # A store that never trades on Sundays has not cut its week short by ending on Saturday.
        trading = set((days % 7).tolist())
        starts_late = any(day % 7 in trading for day in range(begins[0], days[0]))
        ends_early = any(day % 7 in trading for day in range(days[-1] + 1, ends[1] + 1))
    else:
        finer = Calendar(native, int(days[0]), length=0)
        starts_late = finer.days(-1) >= begins[0]
        ends_early = finer.days(finer.periods(days[-1]) + 1) <= ends[1]
    return np.asarray((first & starts_late) | (last & ends_early))
