"""Find the periods in which a whole store reported nothing, or sold far more than usual."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, ewma, fill_nan, rolling_sum, safe_divide, shift
from retail_spark.panel import constants
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes


def store_contributions(block: Block) -> list[Array]:
    """Three arrays of series x past, to be summed by store: the units, whether the series reported,
    and whether it sold far more than usual.

    A zero that is written out counts as a report only if its row gives a reason for it.
    """
    units = np.maximum(fill_nan(block.units), 0)
    has_reason = (block.in_stock < constants.IN_STOCK_SHARE) | block.shut(units.shape[1])
    reported = (units > 0) | (~np.isnan(block.units) & has_reason)
    half_life = block.shape.calendar.weeks(constants.USUAL_SALES_HALF_LIFE_WEEKS, least=2)
    usual = shift(ewma(np.where(units > 0, units, np.nan), half_life), 1)
    return [units, reported, units > constants.SURGE_RATIO * usual]


def silent_periods(units: Array, reporting: Array, calendar: Calendar) -> Array:
    """Where a store that is too busy to sell nothing by chance reported nothing.

    All the arrays are stores x past. `reporting` counts the store's series that reported.
    """
    quiet = (reporting == 0) & np.logical_or.accumulate(reporting > 0, axis=1)
    if calendar.frequency == "day":
        quiet &= ~_closing_days(quiet, calendar)
    periods_traded = np.cumsum(reporting > 0, axis=1)
    earlier_gaps = np.cumsum(quiet & ~shift(quiet, 1, fill=False), axis=1) - 1
    mean_units = safe_divide(np.cumsum(units, axis=1), periods_traded, 0)
    mean_series = safe_divide(np.cumsum(reporting, axis=1), periods_traded, 0)
    gaps_are_rare = earlier_gaps <= constants.RARE_GAP_RATE * periods_traded
    regular = (mean_series >= constants.BUSY_SERIES) | gaps_are_rare
    return np.asarray(quiet & (mean_units >= constants.BUSY_UNITS) & regular)


def _closing_days(quiet: Array, calendar: Calendar) -> Array:
    """Stores x past, as is `quiet`: the days on which a store is regularly shut, and which are
    therefore real zeros. They recur week after week or year after year, while other days trade."""
    dates = pd.to_datetime(calendar.days(range(quiet.shape[1])), unit="D")
    year_before = (dates - pd.DateOffset(years=1) - dates[0]).days.to_numpy()
    yearly = quiet[:, np.maximum(year_before, 0)] & (year_before >= 0)
    weekly = shift(quiet, 7, fill=False) & shift(quiet, 14, fill=False)
    traded_this_week = shift(rolling_sum(quiet, window=6), 1, fill=0) < 6
    return np.asarray((weekly | yearly) & traded_this_week)


def surging_periods(reporting: Array, high: Array) -> Array:
    """Where much of a store's range sold far more than usual. All the arrays are stores x past.
    The two given count the series that reported, and those whose sales were high."""
    needed = np.maximum(constants.SURGE_MIN_SERIES, constants.SURGE_SHARE * reporting)
    return np.asarray(high >= needed)


def note_silence(silent: Mapping[str, Array], calendar: Calendar, notes: Notes) -> None:
    """Warn of each silent store. `silent` holds the numbers of its silent periods."""
    for store, periods in sorted(silent.items()):
        notes.warn(
            "sales",
            store,
            f"The whole store is silent in {len(periods):,} {calendar.name}(s), the last "
            f"on {calendar.date(periods[-1])}. Its sales then count as unknown, not as zero.",
        )
