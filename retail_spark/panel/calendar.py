"""Convert between dates and periods.

Periods are numbered from 0, the first of the history. A *day* is a count of days from 1970-01-01,
and a *month* a count of months from January 1970. Functions that take days, months or periods
accept one number or an array, and return the same shape.
"""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from retail_spark.arrays import Array

# For each frequency: the mean days in a period, the periods in its main season, and its months.
DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4}
SEASON = {"day": 7, "week": 52, "month": 12, "quarter": 4}
MONTHS = {"month": 1, "quarter": 3}


def months_of(days: Any) -> Array:
    """The month in which each day falls."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def month_start(months: Any) -> Array:
    """The first day of each month."""
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(int)


def to_day(date: datetime.date) -> int:
    return (date - to_date(0)).days


def to_date(day: Any) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(int(day))


@dataclass(frozen=True)
class FiscalLayout:
    # The first day of each period, up to far beyond the history.
    bounds: tuple[int, ...] = field(repr=False)
    per_year: int
    # Whether a period is dated by its last day.
    by_end: bool


@dataclass(frozen=True)
class Calendar:
    # One of day, week, month and quarter.
    frequency: str
    # The day by which period 0 is dated. A week is taken to end on its date.
    first: int
    # The number of periods of history.
    length: int
    # The day of the month by which months and quarters are dated. 31 stands for the last day.
    day_of_month: int = 1
    # If this is set, the "months" are fiscal periods of whole weeks.
    fiscal: FiscalLayout | None = None

    @property
    def name(self) -> str:
        """What a period is called in messages."""
        return "fiscal period" if self.fiscal else self.frequency

    @property
    def season(self) -> int:
        """The periods in the main seasonal cycle: a week for daily data, and otherwise a year."""
        return self.fiscal.per_year if self.fiscal else SEASON[self.frequency]

    @property
    def year(self) -> int:
        """The number of periods back to the same time last year, on the same weekday."""
        return 364 if self.frequency == "day" else self.season

    def weeks(self, count: float, least: int = 1) -> int:
        """The number of periods nearest to `count` weeks, but no fewer than `least`."""
        return max(least, round(count * 7 / DAYS[self.frequency]))

    def days(self, periods: Any) -> Array:
        """The day by which each period is dated, whether past or future."""
        periods = np.asarray(periods, dtype=int)
        if self.fiscal:
            first, last = self.span(periods)
            return last if self.fiscal.by_end else first
        if self.frequency not in MONTHS:
            return np.asarray(self.first + periods * int(DAYS[self.frequency]))
        months = months_of(self.first) + periods * MONTHS[self.frequency]
        last = month_start(months + 1) - 1
        return np.asarray(np.minimum(month_start(months) + self.day_of_month - 1, last))

    def periods(self, days: Any) -> Array:
        """The period in which each day falls."""
        days = np.asarray(days, dtype=int)
        if self.fiscal:
            bounds = self.fiscal.bounds
            # Before the first bound, periods are taken to be four weeks long.
            before_first = np.minimum((days - bounds[0]) // 28, 0)
            from_first = np.maximum(np.searchsorted(bounds, days, side="right") - 1, 0)
            return np.asarray(from_first + before_first)
        if self.frequency not in MONTHS:
            return np.asarray(-((self.first - days) // int(DAYS[self.frequency])))
        size = MONTHS[self.frequency]
        return np.asarray(months_of(days) // size - months_of(self.first) // size)

    def span(self, periods: Any) -> tuple[Array, Array]:
        """The first and the last day of each period."""
        if self.fiscal:
            bounds = np.array(self.fiscal.bounds)
            numbers = np.asarray(periods, dtype=int)

            def first_day(period: Array) -> Array:
                day: Array = bounds[np.maximum(period, 0)] + 28 * np.minimum(period, 0)
                return day

            return first_day(numbers), first_day(numbers + 1) - 1
        days = self.days(periods)
        if self.frequency not in MONTHS:
            return days - int(DAYS[self.frequency]) + 1, days
        size = MONTHS[self.frequency]
        months = months_of(days) // size * size
        return month_start(months), month_start(months + size) - 1

    def between(self, start: int, end: int) -> "Calendar":
        """The calendar of the periods from `start` up to but not including `end`, numbered from
        0."""
        fiscal = self.fiscal and replace(self.fiscal, bounds=self.fiscal.bounds[start:])
        return replace(self, first=int(self.days(start)), length=end - start, fiscal=fiscal)

    def lengths(self, periods: Any) -> Array:
        """The number of days in each period."""
        first, last = self.span(periods)
        return np.asarray(last - first + 1)

    def date(self, period: int) -> datetime.date:
        return to_date(self.days(period))
