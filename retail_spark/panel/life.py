"""Whether each series is being sold, as it looked at any origin.

A zero that is written out and a row that is left out are the same thing here: no sale.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, last_true, rolling_sum, safe_divide, shift
from retail_spark.panel import shelf
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar

NEW = "new"
SELLING = "selling"
STOPPED = "stopped"
OUT_OF_SEASON = "out_of_season"
STORE_CLOSED = "store_closed"
# A sale under this share of a usual week's, with few others near it, is a stray.
FAINT = 0.3
# A seasonal item is away for at least this share of the year, and much the same part each year.
LEAST_AWAY = 0.2
SOLD_AGAIN = 0.5
AWAY_AGAIN = 0.8


@dataclass(frozen=True)
class Life:
    state: Array
    # The period in which the state began.
    since: Array
    # Whether it has sold nothing of late only because it is out of stock.
    waiting: Array
    # n x horizon: the periods in which it will be sold.
    on_sale: Array


class Lives:
    """Worked out once for all origins. A gap is judged by the sales before it and by its length so
    far, so what an origin reads here depends on nothing after it."""

    def __init__(self, block: Block, ignored: Array) -> None:
        calendar = block.shape.calendar
        units = fill_nan(block.units)
        self._calendar = calendar
        self._silent = block.silent
        self._grace = calendar.weeks(4, least=2)
        self._closed = calendar.weeks(8, least=2)
        shut = block.shut(units.shape[1])
        self._unstocked = block.in_stock < 0.1
        self._stated = block.in_stock >= 0.5
        skipped = block.silent | shut | ignored | self._unstocked
        self._sale = (units > 0) & ~self._unstocked & ~_strays(units, calendar)
        self._last_sale = last_true(self._sale)
        empty = ~self._sale & ~skipped
        self._off, self._off_so_far = shelf.gap_verdicts(
            units, empty, skipped & ~self._sale, calendar.year
        )
        self._absent, self._unheard = (
            np.cumsum(m, axis=1, dtype=np.int32) for m in (empty, block.silent)
        )
        self._first_sale = np.where(
            self._last_sale[:, -1] >= 0, (self._last_sale < 0).sum(1), units.shape[1]
        )
        self._known = np.where(skipped | (self._last_sale < 0), np.nan, units)
        self._rows = ~np.isnan(block.units) & ~skipped

    def sales(self, origin: int) -> Array:
        """Units to learn from: NaN before the first sale, off the shelf, and where unknown."""
        last = self._last_sale[:, origin - 1 : origin]
        still_open = np.arange(origin, dtype=np.int32) > last
        off = self._off[:, :origin] & ~still_open
        off |= still_open & self._off_so_far[:, origin - 1 : origin]
        y = np.where(off, np.nan, self._known[:, :origin])
        never = np.flatnonzero(last[:, 0] < 0)
        y[never] = np.where(self._rows[never, :origin], 0.0, np.nan)
        return y

    def at(self, origin: int, horizon: int, empty_shelf: Array | bool = False) -> Life:
        """`empty_shelf` is for series that the stock file shows to have none."""
        rows = np.arange(len(self._known))
        last = self._last_sale[:, origin - 1]
        absent, unheard = (
            c[:, origin - 1] - c[rows, np.maximum(last, 0)] for c in (self._absent, self._unheard)
        )
        closed = (unheard >= self._closed) & self._silent[:, origin - 1]
        gone = (last < 0) | (self._off_so_far[:, origin - 1] & (absent >= self._grace))
        seasonal, season = self._seasons(origin, horizon)
        stocked = (
            last_true(self._stated[:, :origin])[:, -1] > last if np.any(empty_shelf) else False
        )
        kept = gone & (last >= 0) & empty_shelf & ~np.asarray(stocked) & ~seasonal
        gone &= ~kept
        resting = seasonal & (gone | closed)
        first = self._first_sale
        young = (first > self._grace) & (origin - first <= self._calendar.weeks(13, least=3))
        state = np.select(
            [resting, closed, gone, young], [OUT_OF_SEASON, STORE_CLOSED, STOPPED, NEW], SELLING
        )
        away = gone | closed
        on_sale = np.where(seasonal[:, None], season, ~away[:, None])
        on_sale[:, 0] |= last == origin - 1
        waiting = ~away & (kept | self._unstocked[:, origin - 1])
        return Life(state, np.where(away | waiting, last + 1, first), waiting, on_sale)

    def _seasons(self, origin: int, horizon: int) -> tuple[Array, Array]:
        """Which series come and go with the year, and in which coming periods they sold a year
        ago."""
        year = self._calendar.year
        count = len(self._known)
        seasonal = np.zeros(count, dtype=bool)
        season = np.zeros((count, horizon), dtype=bool)
        last = self._last_sale[:, origin - 1]
        tried = np.flatnonzero(
            (last >= origin - year - self._grace) & (self._first_sale < last - year // 2)
        )
        if origin <= year or not len(tried):
            return seasonal, season
        latest = slice(origin - year, origin)
        away = self._off_so_far[tried, latest] | self._silent[tried, latest]
        tried = tried[away.mean(1) >= LEAST_AWAY / 2]
        in_run = _runs(self._sale[tried, :origin], self._grace)
        now = in_run[:, year:]
        then = in_run[:, :-year]
        compared = np.arange(origin - year) >= self._first_sale[tried, None]
        agrees = [
            safe_divide(
                (compared & (now == state) & (then == state)).sum(1),
                (compared & (then == state)).sum(1),
                0,
            )
            for state in (True, False)
        ]
        rests = 1 - in_run[:, latest].mean(1) >= LEAST_AWAY
        seasonal[tried] = rests & (agrees[0] >= SOLD_AGAIN) & (agrees[1] >= AWAY_AGAIN)
        season[tried] = in_run[:, latest][:, np.arange(horizon) % year]
        return seasonal, season


def _runs(sale: Array, hole: int) -> Array:
    """Periods with a sale, and short holes between them."""
    before = last_true(sale)
    after = sale.shape[1] - 1 - last_true(sale[:, ::-1])[:, ::-1]
    return np.asarray((before >= 0) & (after < sale.shape[1]) & (after - before <= hole))


def _strays(units: Array, calendar: Calendar) -> Array:
    """Small, lone sales, such as a last unit found in the back room."""
    sale = units > 0
    window = calendar.weeks(4, least=3)
    strays = sale & (rolling_sum(sale, window) <= 2)
    rows = np.flatnonzero(strays.any(axis=1))
    # The rate in the times when it sold steadily, which a long gap does not wear down.
    steady = rolling_sum(sale[rows], window) > window * 0.6
    weekly = ewma(np.where(steady, units[rows], np.nan), calendar.weeks(8, 2)) * calendar.weeks(1)
    strays[rows] &= units[rows] <= FAINT * shift(weekly, 1)
    return np.asarray(strays)
