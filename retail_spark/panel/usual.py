"""Prices and drivers for periods that have none: the regular price, and no promotion."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, fill_backward, fill_forward, fill_nan, nan_quantile, shift
from retail_spark.panel.calendar import Calendar

# Promotions cut the price, so the regular price is high among recent ones.
REGULAR_QUANTILE = 0.75
# No response is believed beyond these multiples of the regular price.
DEEPEST_CUT = 0.1
STEEPEST_RISE = 2.0


def usual_window(calendar: Calendar) -> int:
    return calendar.weeks(13, least=3)


def fill_usual(values: Array, window: int, quantile: float) -> Array:
    """Fill each gap with a quantile of the periods before it; a leading gap from after it."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    row, column = np.nonzero(missing & shift(~missing, 1, False))
    earlier = column[:, None] - np.arange(1, window + 1)
    recent = np.where(earlier >= 0, values[row[:, None], np.maximum(earlier, 0)], np.nan)
    filled = values.copy()
    gapped = missing.any(axis=1)
    filled[row, column] = nan_quantile(recent, quantile)
    filled[gapped] = fill_forward(filled[gapped])
    late = missing[:, 0]
    filled[late] = fill_backward(filled[late])
    return filled


def fill_prices(price: Array, calendar: Calendar) -> Array:
    return fill_usual(price, usual_window(calendar), REGULAR_QUANTILE)


def fill_drivers(
    drivers: Array, flags: Sequence[bool], calendar: Calendar, open_flags: Sequence[int] = ()
) -> Array:
    """A 0 or 1 driver is off unless stated. Any other keeps its recent median, and so does a gate,
    weekday by weekday: a plan that does not mention `Open` does not shut the stores."""
    filled = fill_nan(drivers)
    for number in np.flatnonzero(~np.array(flags, dtype=bool)).tolist():
        filled[:, number] = fill_nan(fill_usual(drivers[:, number], usual_window(calendar), 0.5))
    step = 7 if calendar.frequency == "day" else 1
    for number, day in itertools.product(open_flags, range(step)):
        filled[:, number, day::step] = fill_nan(
            fill_usual(drivers[:, number, day::step], 13, 0.75), 1.0
        )
    return filled


def regular_price(price: Array, calendar: Calendar) -> Array:
    """Each series' regular price at the end of `price`."""
    return nan_quantile(price[:, -usual_window(calendar) :], REGULAR_QUANTILE)


def earlier_quantile(values: Array, window: int, level: float) -> Array:
    """For each period, a quantile of the `window` before it. Before the first there stands the
    middle of the first few."""
    from scipy.ndimage import rank_filter

    found = values.copy()
    rows = np.flatnonzero((values != values[:, :1]).any(axis=1) & ~np.isnan(values[:, 0]))
    first = np.repeat(nan_quantile(values[rows, :3], 0.5)[:, None], window, axis=1)
    # As one long row, for which SciPy has a far quicker method.
    padded = np.c_[first, values[rows]]
    ranked = rank_filter(
        padded.ravel(), math.ceil(level * (window - 1)), window, origin=(window - 1) // 2
    )
    found[rows] = ranked.reshape(padded.shape)[:, window - 1 : -1]
    return found


def regular_prices(price: Array, calendar: Calendar) -> Array:
    """The regular price in each period, which no single price can move."""
    return earlier_quantile(price, usual_window(calendar), REGULAR_QUANTILE)


def relative_price(price: Array, calendar: Calendar) -> Array:
    """Price over the regular price: 1 where there is no price, and above 1 just after a rise."""
    price = fill_nan(price, 1.0)
    return np.asarray(np.clip(price / regular_prices(price, calendar), DEEPEST_CUT, STEEPEST_RISE))
