"""Find prices that were mistyped, from the prices before them."""

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, pad, shift
from retail_spark.demand import constants
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.usual import earlier_quantile, usual_window

# The reason that the table `adjustments` gives.
WRONG_PRICE = "Many times above or below this series' recent prices."


def repair_prices(price: Array, units: Array, calendar: Calendar) -> Array:
    """`price`, series x (past + planned), with each wrong one replaced by the recent median.

    `units` is series x past. A new price level is believed once it has lasted.
    """
    highest = np.fmax.reduce(price, axis=1)
    rows = np.flatnonzero(highest > constants.MAX_PRICE_RATIO * np.fmin.reduce(price, axis=1))
    if not len(rows):
        return price
    suspect = price[rows]
    window = usual_window(calendar)
    high = earlier_quantile(suspect, window, level=constants.HIGH_PRICE_QUANTILE)
    median = earlier_quantile(suspect, window, level=0.5)
    sold = pad(units[rows], price.shape[1])
    usual_sales = shift(ewma(fill_nan(sold), window), 1)
    # The plan has no sales to bear it out, and may well hold a clearance.
    planned = np.arange(price.shape[1]) >= units.shape[1]
    clearance = (sold > constants.CLEARANCE_SALES_RATIO * usual_sales) | planned
    min_ratio = np.where(clearance, constants.MIN_CLEARANCE_RATIO, constants.MIN_PRICE_RATIO)
    wrong = (suspect > constants.MAX_PRICE_RATIO * high) | (suspect < min_ratio * median)
    repaired = price.copy()
    repaired[rows] = np.where(wrong, median, suspect)
    return repaired
