"""Find the periods in which a whole store reported nothing."""

from collections.abc import Mapping

import numpy as np

from retail_spark.arrays import Array, fill_forward, ratio, shift, trailing_sum
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes

# A store that sells less than this in a period can sell nothing by chance.
BUSY_UNITS = 5


def silent_periods(units: Array, heard: Array, calendar: Calendar) -> Array:
    """store x period, from each store's total and whether it had any row."""
    begun = np.cumsum(np.logical_or.accumulate(heard, axis=1), axis=1)
    rate = fill_forward(np.where(heard, ratio(np.cumsum(units, axis=1), begun), np.nan))
    silent = ~heard & (rate >= BUSY_UNITS)
    return silent & ~_closing_days(silent) if calendar.frequency == "day" else silent


def _closing_days(silent: Array) -> Array:
    """A weekday that is silent week after week, while others trade, is a real zero."""
    weekly = shift(silent, 7, False) & shift(silent, 14, False)
    return np.asarray(weekly & (shift(trailing_sum(silent, 6), 1, 0) < 6))


def note_silence(silent: Mapping[str, Array], calendar: Calendar, notes: Notes) -> None:
    for store, periods in sorted(silent.items()):
        notes.warn(
            "sales",
            store,
            f"The whole store is silent in {len(periods):,} {calendar.frequency}(s), the last "
            f"on {calendar.date(periods[-1])}. Its sales then count as unknown, not as zero.",
        )
