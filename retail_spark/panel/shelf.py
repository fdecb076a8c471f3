"""What a missing row means: no sale, off the shelf, or not known.

Only the periods passed in are used, so a backtest can ask what was believed at its origin.
"""

import numpy as np

from retail_spark.arrays import Array, known, last_true, ratio, shift, trailing_sum

# A gap less likely than this, at the item's rate of sale, is time off the shelf.
TOO_UNLIKELY = 0.001
RATE_WINDOW = 52
# Shape of the negative binomial: real sales are burstier than Poisson.
BURSTINESS = 3.0


def long_gaps(units: Array, empty: Array, skipped: Array, longest: int) -> Array:
    """Runs of `empty` periods too long for the rate of sale before them, or over `longest`.

    `skipped` periods neither lengthen a run nor end it.
    """
    if not (gapped := (empty & ~skipped).any(axis=1)).all():
        long = np.zeros_like(empty)
        if gapped.any():
            long[gapped] = long_gaps(units[gapped], empty[gapped], skipped[gapped], longest)
        return long
    filled = ~empty & ~skipped
    periods = units.shape[1]
    before = last_true(filled)
    after = periods - 1 - last_true(filled[:, ::-1])[:, ::-1]
    row, column = np.nonzero(empty & ~skipped & (before >= 0))
    start, end = before[row, column], after[row, column] - 1
    counted = np.cumsum(~skipped, axis=1)
    length = counted[row, end] - counted[row, start]

    def recent(values: Array) -> Array:
        return np.asarray(trailing_sum(values, RATE_WINDOW)[row, start])

    sold = known(units) * filled
    # Counting gaps, not empty periods, keeps one long absence from making an item look slow.
    gaps = recent(((sold == 0) & ~skipped) & shift(sold > 0, 1, False))
    sales = recent(sold > 0)
    beyond_one = np.maximum(ratio(recent(sold), sales, 0) - 1, 0)
    expected = (1 + beyond_one / BURSTINESS) ** -BURSTINESS
    chance = np.clip(ratio(gaps + expected, sales, 1), np.minimum(expected, 0.1), 1)
    long = np.zeros_like(empty)
    long[row, column] = (length * np.log(chance) < np.log(TOO_UNLIKELY)) | (length > longest)
    return long


def shelf_sales(units: Array, silent: Array, year: int) -> Array:
    """`units`, with 0 for a missing row on the shelf. Off the shelf and unknown stay NaN."""
    missing = np.isnan(units)
    started = np.logical_or.accumulate(~missing, axis=1)
    zero = missing & started & ~silent
    if not zero.any():
        return units
    return np.where(zero & ~long_gaps(units, missing, silent, year), 0.0, units)


def in_range(sales: Array, silent: Array, grace: int, closed_after: int) -> Array:
    """Whether each series still counts as sold at the end of `sales`.

    An absence of fewer than `grace` periods is taken for a stock-out, since dropping the item
    would stop its orders. A store that is silent for `closed_after` periods has closed.
    """
    last = last_true(~np.isnan(sales))[:, -1]
    since = np.arange(sales.shape[1]) > last[:, None]
    absent, unheard = (since & ~silent).sum(1), (since & silent).sum(1)
    return np.asarray((last >= 0) & (absent < grace) & (unheard < closed_after))
