"""What a missing row means: no sale, off the shelf, or not known.

Only the periods passed in are used, so a backtest can ask what was believed at its origin.
"""

import numpy as np

from retail_spark.arrays import Array, fill_nan, last_true, safe_divide, shift

# A gap less likely than this, at the item's rate of sale, is time off the shelf.
TOO_UNLIKELY = 0.001
RATE_WINDOW = 52
# Shape of the negative binomial: real sales are burstier than Poisson.
BURSTINESS = 3.0


def long_gaps(units: Array, empty: Array, skipped: Array, longest: int) -> Array:
    """Runs of `empty` periods too long for the rate of sale before them, or over `longest`.

    `skipped` periods neither lengthen a run nor end it.
    """
    return gap_verdicts(units, empty, skipped, longest)[0]


def gap_verdicts(units: Array, empty: Array, skipped: Array, longest: int) -> tuple[Array, Array]:
    """As `long_gaps`; and for each period, whether its gap had grown too long by then."""
    long, so_far = np.zeros((2, *empty.shape), dtype=bool)
    if (gapped := (empty & ~skipped).any(axis=1)).any():
        own = units[gapped], empty[gapped], skipped[gapped]
        long[gapped], so_far[gapped] = _judge_gaps(*own, longest)
    return long, so_far


def _judge_gaps(units: Array, empty: Array, skipped: Array, longest: int) -> tuple[Array, Array]:
    filled = ~empty & ~skipped
    before = last_true(filled)
    counted = np.cumsum(~skipped, axis=1, dtype=np.int32)
    after = units.shape[1] - 1 - last_true(filled[:, ::-1])[:, ::-1]
    # Each gap is judged once, at the period before it.
    row, start = np.nonzero(filled[:, :-1] & ~filled[:, 1:])

    def recent(values: Array) -> Array:
        total = np.cumsum(
            values, axis=1, dtype=values.dtype if values.dtype.kind == "f" else np.int32
        )
        return np.asarray(
            total[row, start]
            - total[row, np.maximum(start - RATE_WINDOW, 0)] * (start >= RATE_WINDOW)
        )

    sold = fill_nan(units) * filled
    # Counting gaps, not empty periods, keeps one long absence from making an item look slow.
    gaps = recent(((sold == 0) & ~skipped) & shift(sold > 0, 1, False))
    sales = recent(sold > 0)
    beyond_one = np.maximum(safe_divide(recent(sold), sales, 0) - 1, 0)
    expected = (1 + beyond_one / BURSTINESS) ** -BURSTINESS
    chance = np.clip(safe_divide(gaps + expected, sales, 1), np.minimum(expected, 0.1), 1)
    allowed = np.minimum(
        safe_divide(-np.log(TOO_UNLIKELY), -np.log(chance + 1e-300), np.inf), longest
    )

    # The count of periods beyond which a gap is too long.
    limit = np.full(empty.shape, np.inf, dtype=np.float32)
    limit[row, start] = counted[row, start] + allowed
    limit = np.where(
        filled | (before < 0), np.inf, np.take_along_axis(limit, np.maximum(before, 0), 1)
    )
    whole = np.take_along_axis(counted, np.maximum(after - 1, 0), 1)
    return (whole > limit) & ~skipped, counted > limit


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
    absent = (since & ~silent).sum(1)
    unheard = (since & silent).sum(1)
    return np.asarray((last >= 0) & (absent < grace) & (unheard < closed_after))
