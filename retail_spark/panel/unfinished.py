"""Detect a last period that was exported before it had ended."""

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.panel import constants
from retail_spark.panel.calendar import Calendar

UNFINISHED = "falls in a last period that sold under half of any like it, and so looks unfinished"


def is_unfinished(units: Array, selling: Array, calendar: Calendar) -> bool:
    """Whether the last period sold far less than any comparable one. The arrays hold, for each
    period, the chain's units and its number of rows with a sale."""
    last = len(units) - 1
    step = 7 if calendar.frequency == "day" else 1
    recent = last - step * np.arange(1, constants.UNFINISHED_COMPARED_PERIODS + 1)
    recent = recent[recent >= 0]
    if len(recent) < constants.UNFINISHED_MIN_PERIODS:
        return False
    usually_selling = np.median(selling[recent])
    if usually_selling < constants.UNFINISHED_MIN_SERIES:
        return False
    # With a full set of periods the second lowest is taken, so that one bad period is overlooked.
    low = np.sort(units[recent])[len(recent) // constants.UNFINISHED_COMPARED_PERIODS]
    # A slump that also came a year ago is the season, or a holiday. A year is 364 days here, so the
    # same date lies one or two days further back.
    year_before = last - calendar.year + np.array([-2, -1, 0] if step > 1 else [0])
    if year_before.min() >= step:
        slump = safe_divide(units[year_before], np.median(units[year_before - step]), 1)
        low = min(low, slump.min() * units[last - step])
    # A small number of sales can halve by chance.
    margin = constants.UNFINISHED_SDS / np.sqrt(usually_selling + max(low, 0))
    return bool(low > 0 and units[last] < low * min(constants.UNFINISHED_SHARE, 1 - margin))
