"""Find prices that were mistyped, from the prices before them."""

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, pad, shift
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.usual import earlier_quantile, usual_window

# A price is wrong beyond these multiples of the high and of the middle of the recent ones.
HIGHEST = 3.5
LOWEST = 1 / 6
# A deeper cut is believed down to this, if sales leapt with it.
LOWEST_WITH_SALES = 1 / 30
WRONG_PRICE = "Many times above or below this series' recent prices."


def repair_prices(price: Array, units: Array, calendar: Calendar) -> Array:
    """`price` may run on into the plan. A new level is believed once it has lasted."""
    rows = np.flatnonzero(np.fmax.reduce(price, axis=1) > HIGHEST * np.fmin.reduce(price, axis=1))
    if not len(rows):
        return price
    own = price[rows]
    window = usual_window(calendar)
    high, middle = (earlier_quantile(own, window, level) for level in (0.85, 0.5))
    sold = pad(units[rows], price.shape[1])
    usual = shift(ewma(fill_nan(sold), window), 1)
    # The plan has no sales to bear it out, and may well hold a clearance.
    believed = (sold > 3 * usual) | (np.arange(price.shape[1]) >= units.shape[1])
    lowest = np.where(believed, LOWEST_WITH_SALES, LOWEST)
    wrong = (own > HIGHEST * high) | (own < lowest * middle)
    repaired = price.copy()
    repaired[rows] = np.where(wrong, middle, own)
    return repaired
