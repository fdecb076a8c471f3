"""What a store's periods say as a whole: that it reported nothing, or that all sold far more."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, ewma, fill_nan, rolling_sum, safe_divide, shift
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes

# A store that sells less than this in a period, or fewer series, can sell nothing by chance.
BUSY_UNITS = 5
BUSY_SERIES = 4
# Unless it has begun fewer gaps than this for each period in which it sold.
RARE = 0.1
STORE_TOTALS = ("units", "heard", "high")


def store_parts(block: Block) -> dict[str, Array]:
    """What each series adds to its store's STORE_TOTALS. A zero that is written out says no more
    than a row left out, unless the row gives a reason for it."""
    units = np.maximum(fill_nan(block.units), 0)
    past = block.units.shape[1]
    explained = ~np.isnan(block.units) & ((block.in_stock < 0.5) | block.shut(past))
    usual = shift(ewma(np.where(units > 0, units, np.nan), block.shape.calendar.weeks(8, 2)), 1)
    return {"units": units, "heard": (units > 0) | explained, "high": units > 2 * usual}


def silent_periods(units: Array, heard: Array, calendar: Calendar) -> Array:
    """store x period, from each store's total and the number of its series that were heard of."""
    quiet = (heard == 0) & np.logical_or.accumulate(heard > 0, axis=1)
    if calendar.frequency == "day":
        quiet &= ~_closing_days(quiet, calendar)
    trading = np.cumsum(heard > 0, axis=1)
    gaps = np.cumsum(quiet & ~shift(quiet, 1, False), axis=1) - 1
    busy = safe_divide(np.cumsum(units, axis=1), trading, 0) >= BUSY_UNITS
    regular = (safe_divide(np.cumsum(heard, axis=1), trading, 0) >= BUSY_SERIES) | (
        gaps <= RARE * trading
    )
    return np.asarray(quiet & busy & regular)


def _closing_days(quiet: Array, calendar: Calendar) -> Array:
    """A weekday that is silent week after week, or a date year after year, while the days around
    it trade, is a real zero."""
    dates = pd.to_datetime(calendar.days(range(quiet.shape[1])), unit="D")
    last_year = (dates - pd.DateOffset(years=1) - dates[0]).days.to_numpy()
    yearly = quiet[:, np.maximum(last_year, 0)] & (last_year >= 0)
    weekly = shift(quiet, 7, False) & shift(quiet, 14, False)
    return np.asarray((weekly | yearly) & (shift(rolling_sum(quiet, 6), 1, 0) < 6))


def surging_periods(heard: Array, high: Array) -> Array:
    """Where much of a store's range sold over twice its usual amount."""
    return np.asarray(high >= np.maximum(3, 0.4 * heard))


def note_silence(silent: Mapping[str, Array], calendar: Calendar, notes: Notes) -> None:
    for store, periods in sorted(silent.items()):
        notes.warn(
            "sales",
            store,
            f"The whole store is silent in {len(periods):,} {calendar.name}(s), the last "
            f"on {calendar.date(periods[-1])}. Its sales then count as unknown, not as zero.",
        )
