"""Temporal aggregation, as in the paper's Figure 5: forecast sums of several periods."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from retail_spark.arrays import Array, nan_mean
from retail_spark.errors import InputError
from retail_spark.panel.calendar import Calendar

# From histories of shape (series, period), their calendar and a horizon, to (series, step).
Predictor = Callable[[Array, Calendar, int], Array]


@dataclass(frozen=True)
class SummedCalendar(Calendar):
    """A calendar whose every period is `size` periods of `fine`, and is dated by the last."""

    fine: Calendar = field(kw_only=True)
    size: int = field(kw_only=True)

    @classmethod
    def of(cls, fine: Calendar, size: int) -> "SummedCalendar":
        # Models treat quarters most plainly: as a cycle of slots, with no weekdays or month ends.
        first = int(fine.days(size - 1))
        return cls("quarter", first, fine.length // size, fine=fine, size=size)

    @property
    def season(self) -> int:
        """Sums that do not divide the year fall differently in each, so they have no season."""
        return 1 if self.fine.year % self.size else self.fine.year // self.size

    def weeks(self, count: float, least: int = 1) -> int:
        return max(least, round(self.fine.weeks(count) / self.size))

    def days(self, periods: Any) -> Array:
        return self.fine.days((np.asarray(periods) + 1) * self.size - 1)

    def periods(self, days: Any) -> Array:
        return self.fine.periods(days) // self.size

    def span(self, periods: Any) -> tuple[Array, Array]:
        first = np.asarray(periods) * self.size
        return self.fine.span(first)[0], self.fine.span(first + self.size - 1)[1]


def forecast_sums(
    predict: Predictor, history: Array, calendar: Calendar, *, horizon: int, size: int
) -> Array:
    """Shape (series, step), from a (series, period) history that starts with `calendar`.

    Sums are counted back from the history's end, so that the latest is whole. The forecast of each
    future sum is spread evenly over its periods.
    """
    if size == 1:
        return predict(history, calendar, horizon)
    count, length = history.shape
    if length < size:
        raise InputError(
            f"gravity.aggregate is {size}, but only {length} periods are there to forecast from. "
            "Lower it, or give a longer history."
        )
    start = length % size
    # A missing period counts as the mean of the others in its sum, and not as zero.
    sums = nan_mean(history[:, start:].reshape(count, -1, size)) * size
    summed = SummedCalendar.of(calendar.between(start, length), size)
    forecast = predict(sums, summed, math.ceil(horizon / size))
    return np.repeat(forecast / size, size, axis=1)[:, :horizon]
