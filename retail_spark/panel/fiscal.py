"""Fiscal calendars: periods of whole weeks, such as 4-4-5 or 13 by 4, with 53-week years."""

import datetime
import math
from collections.abc import Sequence

import numpy as np

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar, FiscalLayout, month_start, months_of, to_day

YEAR = 365.2425
# Periods are laid out this far beyond the history: the longest horizon, twice.
AHEAD = 2 * limits.HORIZON.most + 200


def is_fiscal(days: Array) -> bool:
    """Whether these dates lie four or five weeks apart, in a pattern that repeats every year."""
    gaps = np.diff(days)
    if len(days) < 3 or not np.isin(gaps, (28, 35, 42)).all():
        return False
    weeks = gaps // 7
    extra = weeks - np.resize(_pattern(weeks), len(weeks))
    return bool(extra.min() >= 0 and extra.sum() <= 1 + len(weeks) // 60)


def _pattern(weeks: Array) -> Array:
    """The weeks of each period of a year, starting where `weeks` does."""
    if (weeks > 4).sum() <= (len(weeks) + 6) // 13:
        return np.full(13, 4)
    quarters = [np.roll([4, 4, 5], turn) for turn in range(3)]
    return np.tile(min(quarters, key=lambda q: (np.resize(q, len(weeks)) != weeks).sum()), 4)


def _extended(bounds: Array, pattern: Array, leap: int | None, latest: float) -> tuple[int, ...]:
    """The period at place `leap` takes an extra week whenever it would then end by the anniversary
    of `latest`."""
    found = bounds.tolist()
    for period in range(len(bounds) - 1, len(bounds) + AHEAD):
        end = found[-1] + 7 * int(pattern[period % len(pattern)])
        behind = (latest - end + YEAR / 2) % YEAR - YEAR / 2
        found.append(end + 7 * (period % len(pattern) == leap and behind >= 6.5))
    return tuple(found)


def of_dates(days: Array, units: Array) -> Calendar:
    """From one date a period. Sales follow a period's length, which tells whether it is dated by
    its first day or its last."""
    weeks = np.diff(days) // 7
    fit_to_first, fit_to_last = (
        np.median(np.abs(np.diff(np.log1p(np.maximum(own, 0) / weeks))))
        for own in (units[:-1], units[1:])
    )
    by_end = bool(fit_to_last <= fit_to_first)
    pattern = np.roll(_pattern(weeks), int(by_end))
    bounds = np.r_[days[0] + 1 - 7 * pattern[0], days + 1] if by_end else days
    long = np.flatnonzero(np.diff(bounds) // 7 > np.resize(pattern, len(bounds) - 1))
    leap, latest = (int(long[-1]) % len(pattern), bounds[long[-1] + 1]) if len(long) else (None, 0)
    layout = FiscalLayout(_extended(bounds, pattern, leap, latest), len(pattern), by_end)
    return Calendar("month", int(days[0]), 0, fiscal=layout)


def of_pattern(weeks: Sequence[int], start: datetime.date, days: Array) -> Calendar:
    """For finer rows. Years begin on `start`'s weekday, as near as can be to the first of the month
    that is nearest to `start`."""
    pattern = np.tile(weeks, 52 // sum(weeks))
    first = to_day(start)
    anchor = int(month_start(months_of(first + 15)))
    years = max(math.ceil((first - days[0]) / YEAR), 0)
    first += 7 * round((anchor - years * YEAR - first) / 7) if years else 0
    bounds = _extended(np.array([first]), pattern, len(pattern) - 1, anchor + 3)
    layout = FiscalLayout(bounds, len(pattern), False)
    return Calendar("month", first, 0, fiscal=layout)
