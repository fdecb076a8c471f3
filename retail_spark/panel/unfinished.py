"""A last period that the whole chain has plainly not finished."""

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.panel.calendar import Calendar

UNFINISHED = "falls in a last period that sold under half of any like it, and so looks unfinished"
LEAST_SERIES = 3
LEAST_LIKE = 3


def is_unfinished(units: Array, selling: Array, calendar: Calendar) -> bool:
    """From the chain's units, and its rows with a sale, in each period."""
    last = len(units) - 1
    step = 7 if calendar.frequency == "day" else 1
    recent = last - step * np.arange(1, 9)
    recent = recent[recent >= 0]
    if len(recent) < LEAST_LIKE or np.median(selling[recent]) < LEAST_SERIES:
        return False
    # A slump that also came a year ago is the season, or a holiday.
    yearly = last - calendar.year + np.array([-2, -1, 0] if step > 1 else [0])
    lowest = np.sort(units[recent])[len(recent) // 8]
    if yearly.min() >= step:
        then = safe_divide(units[yearly], np.median(units[yearly - step]), 1)
        lowest = min(lowest, then.min() * units[last - step])
    # Few sales can halve by chance.
    chance = 4 / np.sqrt(np.median(selling[recent]) + max(lowest, 0))
    return bool(lowest > 0 and units[last] < lowest * min(0.5, 1 - chance))
