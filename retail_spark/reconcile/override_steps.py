"""Which steps of a forecast an override covers, from its first and last day."""

from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar


def on_calendar(calendar: Calendar, first: Array, last: Array) -> tuple[Array, Array]:
    """For each override, the steps that hold its first and last day. Step 0 follows the history."""
    return calendar.periods(first) - calendar.length, calendar.periods(last) - calendar.length


def among_dates(days: Sequence[int], first: Array, last: Array) -> tuple[Array, Array]:
    """The same with no calendar: each override covers the forecast dates that lie within it."""
    return np.searchsorted(days, first), np.searchsorted(days, last, "right") - 1
