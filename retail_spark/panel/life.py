"""Whether each series is being sold, as it looked at any origin.

A zero that is written out and a row that is left out are the same thing here: no sale.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import (
    Array,
    ewma,
    fill_nan,
    last_true,
    next_true,
    rolling_sum,
    safe_divide,
    shift,
)
from retail_spark.panel import constants, shelf
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar

# The states, as the table `life_cycle` publishes them.
NEW = "new"
SELLING = "selling"
STOPPED = "stopped"
OUT_OF_SEASON = "out_of_season"
STORE_CLOSED = "store_closed"


@dataclass(frozen=True)
class LifeCycle:
    """The life cycle of some series at one origin. The first three hold a value per series."""

    # One of the five states above.
    state: Array
    # The period in which the state began.
    since: Array
    # Whether it has sold nothing of late only because it is out of stock.
    waiting: Array
    # Series x horizon: the periods in which it will be on sale.
    on_sale: Array


class LifeCycleHistory:
    """The life cycle of a block's series at every origin. An origin is a count of known periods.

    The work is done once for all origins. A gap is judged by the sales before it and by its length
    so far, so what an origin reads here depends on nothing after it. `ignored`, series x past,
    marks the periods of events that models must not learn from.
    """

    def __init__(self, block: Block, ignored: Array) -> None:
        calendar = block.shape.calendar
        units = fill_nan(block.units)
        past = units.shape[1]
        self._calendar = calendar
        self._grace = calendar.weeks(constants.GRACE_WEEKS, least=2)
        self._closed_after = calendar.weeks(constants.CLOSED_WEEKS, least=2)

        # The arrays that follow are series x past, but for the last.
        self._silent = block.silent
        self._out_of_stock = block.in_stock < constants.OUT_OF_STOCK_SHARE
        self._in_stock = block.in_stock >= constants.IN_STOCK_SHARE
        # These periods say nothing about demand.
        skipped = block.silent | block.shut(past) | ignored | self._out_of_stock
        self._sale = (units > 0) & ~self._out_of_stock & ~_stray_sales(units, calendar)
        self._last_sale = last_true(self._sale)
        empty = ~self._sale & ~skipped
        self._off_shelf, self._off_shelf_so_far = shelf.gap_verdicts(
            units, empty, skipped=skipped & ~self._sale, longest=calendar.year
        )
        self._empty_count = np.cumsum(empty, axis=1, dtype=np.int32)
        self._silent_count = np.cumsum(block.silent, axis=1, dtype=np.int32)
        self._usable_units = np.where(skipped | (self._last_sale < 0), np.nan, units)
        self._has_row = ~np.isnan(block.units) & ~skipped
        # For a series that never sold, this is the length of the history.
        self._first_sale = (self._last_sale < 0).sum(1)

    def sales(self, origin: int) -> Array:
        """The units to learn from, series x origin. They are NaN before the first sale, off the
        shelf, and where unknown."""
        last_sale = self._last_sale[:, origin - 1 : origin]
        # A gap that has ended is judged by its whole length, and an open one by its length so far.
        in_open_gap = np.arange(origin, dtype=np.int32) > last_sale
        off_shelf = self._off_shelf[:, :origin] & ~in_open_gap
        off_shelf |= in_open_gap & self._off_shelf_so_far[:, origin - 1 : origin]
        y = np.where(off_shelf, np.nan, self._usable_units[:, :origin])
        never_sold = np.flatnonzero(last_sale[:, 0] < 0)
        y[never_sold] = np.where(self._has_row[never_sold, :origin], 0.0, np.nan)
        return y

    def at(self, origin: int, horizon: int, empty_shelf: Array | bool = False) -> LifeCycle:
        """`empty_shelf` says for each series whether the stock file shows none on hand."""
        now = origin - 1
        last_sale = self._last_sale[:, now]
        first_sale = self._first_sale

        def since_last_sale(running_count: Array) -> Array:
            at_last_sale = running_count[np.arange(len(last_sale)), np.maximum(last_sale, 0)]
            return np.asarray(running_count[:, now] - at_last_sale)

        closed = (since_last_sale(self._silent_count) >= self._closed_after) & self._silent[:, now]
        long_absent = since_last_sale(self._empty_count) >= self._grace
        stopped = (last_sale < 0) | (self._off_shelf_so_far[:, now] & long_absent)
        seasonal, in_season = self._seasons(origin, horizon)

        # An empty shelf explains the lack of sales, unless there has been stock since the last one.
        stocked_since = np.zeros(len(last_sale), dtype=bool)
        if np.any(empty_shelf):
            stocked_since = last_true(self._in_stock[:, :origin])[:, -1] > last_sale
        only_sold_out = stopped & (last_sale >= 0) & empty_shelf & ~stocked_since & ~seasonal
        stopped &= ~only_sold_out

        away = stopped | closed
        # A series that sold from the start of the data is not known to be new.
        new_for = self._calendar.weeks(constants.NEW_WEEKS, least=3)
        new = (first_sale > self._grace) & (origin - first_sale <= new_for)
        state = np.select(
            [seasonal & away, closed, stopped, new],
            [OUT_OF_SEASON, STORE_CLOSED, STOPPED, NEW],
            SELLING,
        )
        on_sale = np.where(seasonal[:, None], in_season, ~away[:, None])
        on_sale[:, 0] |= last_sale == now
        waiting = ~away & (only_sold_out | self._out_of_stock[:, now])
        since = np.where(away | waiting, last_sale + 1, first_sale)
        return LifeCycle(state=state, since=since, waiting=waiting, on_sale=on_sale)

    def _seasons(self, origin: int, horizon: int) -> tuple[Array, Array]:
        """For each series, whether it comes and goes with the year; and series x horizon, whether
        it was selling a year before each coming period."""
        year = self._calendar.year
        last_sale = self._last_sale[:, origin - 1]
        seasonal = np.zeros(len(last_sale), dtype=bool)
        in_season = np.zeros((len(last_sale), horizon), dtype=bool)
        sold_within_year = last_sale >= origin - year - self._grace
        candidates = np.flatnonzero(sold_within_year & (self._first_sale < last_sale - year // 2))
        if origin <= year or not len(candidates):
            return seasonal, in_season
        last_year = slice(origin - year, origin)
        # A loose first test spares most series the full one.
        away = self._off_shelf_so_far[candidates, last_year] | self._silent[candidates, last_year]
        candidates = candidates[away.mean(1) >= constants.SEASONAL_AWAY_SHARE / 2]
        selling = _selling_runs(self._sale[candidates, :origin], self._grace)
        comparable = np.arange(origin - year) >= self._first_sale[candidates, None]

        def share_repeated(condition: Array) -> Array:
            year_before = comparable & condition[:, :-year]
            return safe_divide((year_before & condition[:, year:]).sum(1), year_before.sum(1), 0)

        often_away = 1 - selling[:, last_year].mean(1) >= constants.SEASONAL_AWAY_SHARE
        sold_again = share_repeated(selling) >= constants.SEASONAL_SOLD_AGAIN
        away_again = share_repeated(~selling) >= constants.SEASONAL_AWAY_AGAIN
        seasonal[candidates] = often_away & sold_again & away_again
        in_season[candidates] = selling[:, last_year][:, np.arange(horizon) % year]
        return seasonal, in_season


def _selling_runs(sale: Array, max_distance: int) -> Array:
    """Series x periods, as is `sale`: the sales, and the periods between two that lie close."""
    previous_sale = last_true(sale)
    next_sale = next_true(sale)
    between_sales = (previous_sale >= 0) & (next_sale < sale.shape[1])
    return np.asarray(between_sales & (next_sale - previous_sale <= max_distance))


def _stray_sales(units: Array, calendar: Calendar) -> Array:
    """Series x past, as is `units`: small, lone sales, such as a last unit from the back room."""
    sale = units > 0
    window = calendar.weeks(constants.STRAY_WINDOW_WEEKS, least=3)
    strays = sale & (rolling_sum(sale, window) <= constants.STRAY_MAX_SALES)
    rows = np.flatnonzero(strays.any(axis=1))
    # The usual rate comes from the times of steady sales, so that a long gap does not wear it down.
    steady = rolling_sum(sale[rows], window) > window * constants.STEADY_SHARE
    half_life = calendar.weeks(constants.USUAL_SALES_HALF_LIFE_WEEKS, least=2)
    weekly_rate = ewma(np.where(steady, units[rows], np.nan), half_life) * calendar.weeks(1)
    strays[rows] &= units[rows] <= constants.STRAY_SHARE * shift(weekly_rate, 1)
    return np.asarray(strays)
