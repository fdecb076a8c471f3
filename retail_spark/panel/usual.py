"""The regular price, and the prices and drivers to assume for periods that have none."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, fill_backward, fill_forward, fill_nan, nan_quantile, shift
from retail_spark.panel import constants
from retail_spark.panel.calendar import Calendar


def usual_window(calendar: Calendar) -> int:
    """The number of periods from which a regular price or a usual driver is taken."""
    return calendar.weeks(constants.REGULAR_PRICE_WEEKS, least=3)


def fill_usual(values: Array, window: int, quantile: float) -> Array:
    """Fill each gap in `values`, series x periods, with a quantile of the `window` periods
    before it. A gap at the start takes the first known value."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    row, column = np.nonzero(missing & shift(~missing, 1, fill=False))
    earlier = column[:, None] - np.arange(1, window + 1)
    recent = np.where(earlier >= 0, values[row[:, None], np.maximum(earlier, 0)], np.nan)
    filled = values.copy()
    has_gap = missing.any(axis=1)
    filled[row, column] = nan_quantile(recent, quantile)
    filled[has_gap] = fill_forward(filled[has_gap])
    starts_missing = missing[:, 0]
    filled[starts_missing] = fill_backward(filled[starts_missing])
    return filled


def fill_prices(price: Array, calendar: Calendar) -> Array:
    """`price`, series x periods, with the regular price in its gaps."""
    return fill_usual(price, usual_window(calendar), constants.REGULAR_PRICE_QUANTILE)


def fill_drivers(
    drivers: Array, flags: Sequence[bool], calendar: Calendar, open_flags: Sequence[int] = ()
) -> Array:
    """Fill the gaps in `drivers`, series x drivers x periods.

    A flag is off unless it is stated. Any other driver keeps its recent median. An open flag keeps
    its usual value for the weekday, so a plan that does not mention `Open` does not shut the
    stores.
    """
    filled = fill_nan(drivers)
    for number in np.flatnonzero(~np.array(flags, dtype=bool)).tolist():
        filled[:, number] = fill_nan(
            fill_usual(drivers[:, number], usual_window(calendar), quantile=0.5)
        )
    step = 7 if calendar.frequency == "day" else 1
    for number, day in itertools.product(open_flags, range(step)):
        same_weekday = drivers[:, number, day::step]
        usual = fill_usual(same_weekday, constants.OPEN_FLAG_WINDOW, constants.OPEN_FLAG_QUANTILE)
        filled[:, number, day::step] = fill_nan(usual, 1.0)
    return filled


def regular_price(price: Array, calendar: Calendar) -> Array:
    """One regular price per series, as it stands at the end of `price`, series x periods."""
    return nan_quantile(price[:, -usual_window(calendar) :], constants.REGULAR_PRICE_QUANTILE)


def earlier_quantile(values: Array, window: int, level: float) -> Array:
    """Series x periods, as is `values`: a quantile of the `window` periods before each. The time
    before the history is filled with the median of its first three values."""
    from scipy.ndimage import rank_filter

    quantiles = values.copy()
    rows = np.flatnonzero((values != values[:, :1]).any(axis=1) & ~np.isnan(values[:, 0]))
    first = np.repeat(nan_quantile(values[rows, :3], 0.5)[:, None], window, axis=1)
    # The series are filtered as one long row, for which SciPy has a far quicker method.
    padded = np.c_[first, values[rows]]
    rank = math.ceil(level * (window - 1))
    ranked = rank_filter(padded.ravel(), rank, size=window, origin=(window - 1) // 2)
    quantiles[rows] = ranked.reshape(padded.shape)[:, window - 1 : -1]
    return quantiles


def regular_prices(price: Array, calendar: Calendar) -> Array:
    """The regular price in each period, series x periods. No single price can move it."""
    return earlier_quantile(price, usual_window(calendar), constants.REGULAR_PRICE_QUANTILE)


def relative_price(price: Array, calendar: Calendar) -> Array:
    """The price over the regular price, series x periods. It is 1 where there is no price, and
    above 1 just after a rise."""
    price = fill_nan(price, 1.0)
    ratio = price / regular_prices(price, calendar)
    return np.asarray(np.clip(ratio, constants.DEEPEST_CUT, constants.STEEPEST_RISE))
