"""Decide what a missing row means: no sale, time off the shelf, or sales that are not known.

Only the periods passed in are used, so a backtest can ask what was believed at its origin.
"""

import numpy as np

from retail_spark.arrays import Array, fill_nan, last_true, next_true, safe_divide, shift
from retail_spark.panel import constants


def long_gaps(units: Array, empty: Array, skipped: Array, longest: int) -> Array:
    """The runs of `empty` periods that are too long for the rate of sale before them, or longer
    than `longest`. `skipped` periods neither lengthen a run nor end it. All are series x
    periods."""
    return gap_verdicts(units, empty, skipped, longest)[0]


def gap_verdicts(units: Array, empty: Array, skipped: Array, longest: int) -> tuple[Array, Array]:
    """The result of `long_gaps`, and whether each period's gap had grown too long by that period.
    All the arrays are series x periods."""
    too_long = np.zeros(empty.shape, dtype=bool)
    too_long_so_far = np.zeros(empty.shape, dtype=bool)
    rows = (empty & ~skipped).any(axis=1)
    if rows.any():
        too_long[rows], too_long_so_far[rows] = _judge_gaps(
            units[rows], empty[rows], skipped[rows], longest
        )
    return too_long, too_long_so_far


def _judge_gaps(units: Array, empty: Array, skipped: Array, longest: int) -> tuple[Array, Array]:
    """`gap_verdicts` for series that have a gap, in the same shapes."""
    present = ~empty & ~skipped
    # This is a clock that stands still in skipped periods.
    clock = np.cumsum(~skipped, axis=1, dtype=np.int32)
    # Each gap is judged once, at the period before it.
    row, start = np.nonzero(present[:, :-1] & ~present[:, 1:])
    probability = _empty_probability(fill_nan(units) * present, skipped, row=row, period=start)
    surprise = -np.log(probability + 1e-300)
    allowed = np.minimum(safe_divide(-np.log(constants.GAP_PROBABILITY), surprise, np.inf), longest)

    # The deadline is the reading of the clock beyond which a gap is too long.
    deadline = np.full(empty.shape, np.inf, dtype=np.float32)
    deadline[row, start] = clock[row, start] + allowed
    gap_start = last_true(present)
    deadline = np.take_along_axis(deadline, np.maximum(gap_start, 0), axis=1)
    deadline = np.where(present | (gap_start < 0), np.inf, deadline)
    clock_at_end = np.take_along_axis(clock, np.maximum(next_true(present) - 1, 0), axis=1)
    return (clock_at_end > deadline) & ~skipped, clock > deadline


def _empty_probability(sold: Array, skipped: Array, row: Array, period: Array) -> Array:
    """For each pair of `row` and `period`, the chance that a period passes with no sale, judged
    from the periods up to it. `sold` and `skipped` are series x periods."""
    window = constants.RATE_WINDOW

    def recent_sum(values: Array) -> Array:
        dtype = values.dtype if values.dtype.kind == "f" else np.int32
        total = np.cumsum(values, axis=1, dtype=dtype)
        before_window = total[row, np.maximum(period - window, 0)] * (period >= window)
        return np.asarray(total[row, period] - before_window)

    # Counting gaps, not empty periods, keeps one long absence from making an item look slow.
    gaps = recent_sum((sold == 0) & ~skipped & shift(sold > 0, 1, fill=False))
    periods_with_sales = recent_sum(sold > 0)
    # The size of the sales gives a prior: the chance of a zero under a negative binomial.
    mean_beyond_one = np.maximum(safe_divide(recent_sum(sold), periods_with_sales, 0) - 1, 0)
    shape = constants.NEGATIVE_BINOMIAL_SHAPE
    prior = (1 + mean_beyond_one / shape) ** -shape
    floor = np.minimum(prior, constants.EMPTY_PROBABILITY_FLOOR)
    return np.asarray(np.clip(safe_divide(gaps + prior, periods_with_sales, 1), floor, 1))


def shelf_sales(units: Array, silent: Array, year: int) -> Array:
    """`units`, with 0 for a missing row on the shelf. Periods off the shelf stay NaN, as do those
    in which the store was `silent`. All the arrays are series x periods."""
    missing = np.isnan(units)
    started = np.logical_or.accumulate(~missing, axis=1)
    maybe_zero = missing & started & ~silent
    if not maybe_zero.any():
        return units
    off_shelf = long_gaps(units, missing, skipped=silent, longest=year)
    return np.where(maybe_zero & ~off_shelf, 0.0, units)


def in_range(sales: Array, silent: Array, grace: int, closed_after: int) -> Array:
    """Whether each series still counts as sold at the end of `sales`, series x periods.

    An absence of fewer than `grace` periods is taken for a stock-out, since dropping the item
    would stop its orders. A store that is silent for `closed_after` periods has closed.
    """
    last = last_true(~np.isnan(sales))[:, -1]
    since = np.arange(sales.shape[1]) > last[:, None]
    absent_for = (since & ~silent).sum(1)
    silent_for = (since & silent).sum(1)
    return np.asarray((last >= 0) & (absent_for < grace) & (silent_for < closed_after))
