"""A cheap forecast for series that have hardly ever sold.

In a real chain most pairs of a store and an item have sold once or twice. Two sales say nothing of
a season, a price or a trend, so such a series skips the profile and the models. It is forecast by
what series with as many sales went on to sell.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.forecast import constants
from retail_spark.series.view import View


@dataclass(frozen=True)
class LongTail:
    """The long tail of one batch, as it was at a refit."""

    # The numbers of the rows that are in the tail, and of those that the models forecast.
    rows: Array
    modelled: Array
    # By the number of sales so far: the units a period to expect, over the mean size of a sale.
    rates: Array

    def forecast(self, view: View) -> Array:
        """The tail's rows x steps, from the refit's origin or a later one.

        It is NaN for a series that has since left the tail, so that the fallback serves it.
        """
        sales, size, is_sparse = _describe(view.y[self.rows], view)
        rate = self.rates[np.minimum(sales, constants.TAIL_MAX_SALES)] * size
        return np.repeat(np.where(is_sparse, rate, np.nan)[:, None], view.horizon, axis=1)


def find_long_tail(view: View) -> LongTail | None:
    """None unless the tail is large enough to learn its rates from, and to be worth setting
    apart."""
    _, _, is_sparse = _describe(view.y, view)
    window = view.calendar.weeks(constants.TAIL_RATE_WEEKS, least=2)
    if is_sparse.all() or is_sparse.mean() < constants.TAIL_MIN_SHARE or view.past <= window:
        return None
    # The rates come from series that were in the tail a window ago, whatever they did next. Those
    # that are in it now were picked for selling little, and would give rates that are too low.
    sales, size, was_sparse = _describe(view.y[:, :-window], view)
    later_units = fill_nan(view.y[:, -window:]).sum(1)
    rates = np.zeros(constants.TAIL_MAX_SALES + 1)
    for count in range(1, len(rates)):
        alike = was_sparse & (sales == count)
        if alike.sum() < constants.TAIL_MIN_SERIES:
            return None
        later_sales = np.minimum(later_units[alike] / size[alike], window)
        rates[count] = later_sales.mean() / window
    return LongTail(np.flatnonzero(is_sparse), np.flatnonzero(~is_sparse), rates)


def _describe(history: Array, view: View) -> tuple[Array, Array, Array]:
    """For each row of `history`, series x periods: the number of periods with a sale, the mean size
    of those sales, and whether it is in the tail. A launch, whose first sales are recent
    and large, is not."""
    sold = history > 0
    sales = sold.sum(1)
    size = safe_divide(np.where(sold, history, 0).sum(1), sales, 0)
    recent = view.calendar.weeks(constants.TAIL_LAUNCH_WEEKS, least=2)
    has_few = sales <= constants.TAIL_MAX_SALES
    sizes = size[has_few & (sales > 0)]
    usual_size = np.median(sizes) if len(sizes) else 0
    is_large = sales * size > constants.TAIL_LAUNCH_SALES * usual_size
    is_launch = is_large & ~sold[:, :-recent].any(axis=1)
    return sales, size, has_few & ~is_launch
