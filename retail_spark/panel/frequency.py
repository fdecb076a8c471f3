"""Work out the calendar from the dates that occur, and which dates do not belong on it."""

import typing
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.options.inputs import SalesOptions, Weekday
from retail_spark.panel import fiscal
from retail_spark.panel.calendar import DAYS, MONTHS, Calendar, month_start, months_of, to_date

STRAY = "has a date far from all the others"
PARTIAL = "falls in a period that the data covers only in part"
# 1950 to 2150: outside it lie the placeholders that databases use for 'no date'.
_PLAUSIBLE = (-7305, 65743)


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    # The frequency of the rows themselves, which may be finer than the calendar's.
    native: str
    period: dict[int, int]
    left_out: dict[int, str]


def lay_out(
    rows_by_day: Mapping[int, int],
    where: str,
    options: SalesOptions | None = None,
    units_by_day: Mapping[int, float] | None = None,
) -> Timeline:
    days = np.array(sorted(rows_by_day))
    rows = np.array([rows_by_day[day] for day in days])
    kept = ~_strays(days, rows)
    left_out = dict.fromkeys(days[~kept].tolist(), STRAY)
    days = days[kept]
    rows = rows[kept]
    units = np.array([(units_by_day or rows_by_day)[day] for day in days])
    calendar, native = _choose(days, rows, units, options or SalesOptions(), where)
    periods = calendar.periods(days)
    whole = ~_partial(calendar, days, native)
    if not whole.any():
        raise InputError(
            f"{where} does not cover one whole {calendar.name}. Use a finer frequency."
        )
    left_out |= dict.fromkeys(days[~whole].tolist(), PARTIAL)
    start = int(periods[whole].min())
    end = int(periods[whole].max())
    limits.PERIODS.check(end - start + 1, where)
    calendar = calendar.between(start, end + 1)
    period = dict(zip(days[whole].tolist(), (periods[whole] - start).tolist(), strict=True))
    return Timeline(calendar, native, period, left_out)


def _choose(
    days: Array, rows: Array, units: Array, options: SalesOptions, where: str
) -> tuple[Calendar, str]:
    """The calendar, and the frequency of the rows."""
    wanted = options.frequency
    if wanted in ("auto", "month", "fiscal") and fiscal.is_fiscal(days):
        return fiscal.of_dates(days, units), "month"
    if wanted != "fiscal":
        native = _native(days, rows, wanted, where)
        frequency = native if wanted == "auto" else wanted
        return _calendar(days, rows, native, frequency, options.week_ends_on), native
    native = _native(days, rows, "month", where)
    if native in MONTHS or not options.start_date:
        raise InputError(
            f"{where} does not have one date every four or five weeks. To sum days or weeks to "
            "fiscal periods, set sales.start_date to the first day of a fiscal year, and "
            "sales.fiscal_weeks to its pattern, such as [4, 4, 5]."
        )
    return fiscal.of_pattern(options.fiscal_weeks, options.start_date, days), native


def _strays(days: Array, rows: Array) -> Array:
    """Dates in small clusters at either end, cut off from the rest by a long gap."""
    stray = (days < _PLAUSIBLE[0]) | (days > _PLAUSIBLE[1])
    if stray.all() or len(days) < 3:
        return stray & ~stray.all()
    gaps = np.diff(days)
    cluster = np.r_[0, np.cumsum(gaps > max(180, 10 * np.median(gaps)))]
    share = np.bincount(cluster, rows) / rows.sum()
    lone = (np.bincount(cluster) == 1) & (share < 0.2)
    main = np.flatnonzero((share == share.max()) | ((share > 0.02) & ~lone))
    return np.asarray(stray | (cluster < main[0]) | (cluster > main[-1]))


def _native(days: Array, rows: Array, wanted: str, where: str) -> str:
    if len(days) == 1:
        return "week" if wanted == "auto" else wanted
    gap = float(np.median(np.diff(days)))
    one_weekday = np.bincount(days % 7, rows).max() >= 0.9 * rows.sum() or _mostly_equal(days % 7)
    months = months_of(days)
    one_a_month = len(set(months.tolist())) >= len(days) - 1
    if gap >= 28 and one_a_month and not (one_weekday and gap == 28 and len(days) > 2):
        found = "quarter" if (np.diff(months) % 3 == 0).all() else "month"
    else:
        found = "week" if one_weekday and gap >= 3 else "day"
    if wanted == "auto" and (
        gap > 300 or (found == "week" and np.diff(days).min() > 7 < len(days))
    ):
        raise InputError(
            f"{where} has dates about {gap:.0f} days apart, as from {to_date(days[0])} to "
            f"{to_date(days[1])}. Set sales.frequency to day, week, month or quarter."
        )
    if wanted != "auto" and DAYS[wanted] < DAYS[found]:
        if len(days) > 12 and gap < 1.1 * DAYS[found]:
            raise InputError(
                f"{where} has one date a {found}, which cannot be divided into {wanted}s. "
                f"Set sales.frequency to {found} or auto."
            )
        return wanted
    return found


def _mostly_equal(values: Array) -> bool:
    """All alike, but perhaps for the last: a week cut short."""
    return len(values) > 2 and len(set(values[:-1].tolist())) == 1


def _calendar(days: Array, rows: Array, native: str, frequency: str, week_ends_on: str) -> Calendar:
    if frequency == "day":
        return Calendar(frequency, int(days[0]), 0)
    if frequency == "week":
        # Day 0 was a Thursday.
        chosen = (typing.get_args(Weekday).index(week_ends_on) + 4) % 7
        weekday = np.bincount(days % 7, rows).argmax() if native == "week" else chosen
        return Calendar(frequency, int(days[0] + (weekday - days[0]) % 7), 0)
    months = months_of(days)
    if native != frequency:
        size = MONTHS[frequency]
        return Calendar(frequency, int(month_start(months[0] // size * size)), 0)
    day_of_month = np.where(months_of(days + 1) > months, 31, days - month_start(months) + 1)
    return Calendar(frequency, int(days[0]), 0, int(np.bincount(day_of_month).argmax()))


def _partial(calendar: Calendar, days: Array, native: str) -> Array:
    periods = calendar.periods(days)
    first = periods == periods[0]
    last = periods == periods[-1]
    if native == calendar.frequency:
        # Exports that name a period by its end name an unfinished one by the day they were made.
        regular = days == calendar.days(periods)
        by_end = native == "week" or calendar.day_of_month == 31
        cut_short = by_end and regular[~last].mean() > 0.9 if not last.all() else False
        return np.asarray(last & cut_short & ~regular[last].any())
    begins, ends = calendar.span(periods[[0, -1]])
    if native == "day":
        # A store that never trades on Sundays has not cut its week short by ending on Saturday.
        trading = set((days % 7).tolist())
        late = any(day % 7 in trading for day in range(begins[0], days[0]))
        early = any(day % 7 in trading for day in range(days[-1] + 1, ends[1] + 1))
    else:
        own = Calendar(native, int(days[0]), 0)
        late = own.days(-1) >= begins[0]
        early = own.days(own.periods(days[-1]) + 1) <= ends[1]
    return np.asarray((first & late) | (last & early))
