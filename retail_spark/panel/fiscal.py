"""Fiscal calendars: periods of whole weeks, such as 4-4-5 or 13 by 4, with 53-week years."""

import datetime
import math
from collections.abc import Sequence

import numpy as np

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar, FiscalLayout, month_start, months_of, to_day

_DAYS_IN_YEAR = 365.2425
# Periods are laid out this far beyond the history, which is more than twice the longest horizon.
_PERIODS_AHEAD = 2 * limits.HORIZON.most + 200


def is_fiscal(days: Array) -> bool:
    """Whether these sorted days lie four or five weeks apart, in a pattern that repeats yearly.
    Now and then a period may have one week more, in a year of 53 weeks."""
    gaps = np.diff(days)
    if len(days) < 3 or not np.isin(gaps, (28, 35, 42)).all():
        return False
    weeks = gaps // 7
    extra_weeks = weeks - np.resize(_yearly_pattern(weeks), len(weeks))
    return bool(extra_weeks.min() >= 0 and extra_weeks.sum() <= 1 + len(weeks) // 60)


def _yearly_pattern(weeks: Array) -> Array:
    """The weeks in each of a year's 12 or 13 periods. It is the pattern that best fits `weeks`, the
    lengths of consecutive periods, and starts where they do."""
    if (weeks > 4).sum() <= (len(weeks) + 6) // 13:
        return np.full(13, 4)
    quarters = [np.roll([4, 4, 5], turn) for turn in range(3)]
    best = min(quarters, key=lambda quarter: (np.resize(quarter, len(weeks)) != weeks).sum())
    return np.tile(best, 4)


def _extended(
    bounds: Array, pattern: Array, *, leap_period: int | None, latest_end: float
) -> tuple[int, ...]:
    """Continue `bounds`, the first day of each period, by the weeks in `pattern`.

    The period at position `leap_period` of the year takes an extra week whenever it would then
    still end by the anniversary of the day `latest_end`.
    """
    extended = bounds.tolist()
    for period in range(len(bounds) - 1, len(bounds) + _PERIODS_AHEAD):
        position = period % len(pattern)
        end = extended[-1] + 7 * int(pattern[position])
        days_early = (latest_end - end + _DAYS_IN_YEAR / 2) % _DAYS_IN_YEAR - _DAYS_IN_YEAR / 2
        if position == leap_period and days_early >= 6.5:
            end += 7
        extended.append(end)
    return tuple(extended)


def of_dates(days: Array, units: Array) -> Calendar:
    """The calendar of sales that have one date per period. Both arrays have a value per date.

    Sales follow a period's length, which shows whether it is dated by its first day or its last.
    """
    weeks = np.diff(days) // 7

    def roughness(sales: Array) -> float:
        return float(np.median(np.abs(np.diff(np.log1p(np.maximum(sales, 0) / weeks)))))

    by_end = roughness(units[1:]) <= roughness(units[:-1])
    pattern = np.roll(_yearly_pattern(weeks), int(by_end))
    bounds = np.r_[days[0] + 1 - 7 * pattern[0], days + 1] if by_end else days
    long_periods = np.flatnonzero(np.diff(bounds) // 7 > np.resize(pattern, len(bounds) - 1))
    leap_period = None
    latest_end = 0
    if len(long_periods):
        leap_period = int(long_periods[-1]) % len(pattern)
        latest_end = bounds[long_periods[-1] + 1]
    extended = _extended(bounds, pattern, leap_period=leap_period, latest_end=latest_end)
    layout = FiscalLayout(extended, per_year=len(pattern), by_end=by_end)
    return Calendar("month", int(days[0]), length=0, fiscal=layout)


def of_pattern(weeks: Sequence[int], start: datetime.date, days: Array) -> Calendar:
    """The calendar for summing daily or weekly rows, whose sorted dates are `days`.

    Years begin on `start`'s weekday, as near as possible to the first of the month nearest to it.
    """
    pattern = np.tile(weeks, 52 // sum(weeks))
    first = to_day(start)
    anchor = int(month_start(months_of(first + 15)))
    years_back = max(math.ceil((first - days[0]) / _DAYS_IN_YEAR), 0)
    if years_back:
        first += 7 * round((anchor - years_back * _DAYS_IN_YEAR - first) / 7)
    bounds = _extended(
        np.array([first]), pattern, leap_period=len(pattern) - 1, latest_end=anchor + 3
    )
    layout = FiscalLayout(bounds, per_year=len(pattern), by_end=False)
    return Calendar("month", first, length=0, fiscal=layout)
