"""The baseline models. They skip periods off the shelf, and do not count them as zeros."""

from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_forward, safe_divide
from retail_spark.forecast.models.constants import MOVING_AVERAGE_WINDOW
from retail_spark.forecast.models.model import Model
from retail_spark.series.view import View


def flat(level: Array, horizon: int) -> Array:
    """Repeat one level per series, to make a forecast of series x horizon."""
    return np.repeat(level[:, None], horizon, axis=1)


class Naive(Model):
    """Repeats the last known value."""

    def predict(self, state: Any, view: View) -> Array:
        return flat(fill_forward(view.y)[:, -1], view.horizon)


class SeasonalNaive(Model):
    """Repeats the last season."""

    def predict(self, state: Any, view: View) -> Array:
        season = view.calendar.season
        if view.past < season:
            return np.full((len(view), view.horizon), np.nan)
        return view.y[:, -season:][:, np.arange(view.horizon) % season]


class MovingAverage(Model):
    """Repeats the mean of the latest known periods."""

    def predict(self, state: Any, view: View) -> Array:
        return flat(self.means(view, view.y)[0], view.horizon)

    def means(self, view: View, *values: Array) -> Array:
        """Arrays x series: the mean of each of `values`, which are series x past, over the latest
        periods in which the series' sales are known."""
        window = self.settings.window or MOVING_AVERAGE_WINDOW[view.calendar.frequency]
        means = np.empty((len(values), len(view)))
        rows = np.arange(len(view))
        # Most series fill the window from recent periods, so only the others are searched in full.
        for lookback in (3 * window // 2, view.past):
            known = ~np.isnan(view.y[rows, -lookback:])
            rank_from_end = np.cumsum(known[:, ::-1], axis=1, dtype=np.int32)[:, ::-1]
            used = known & (rank_from_end <= window)
            count = used.sum(1)
            sums = [
                np.where(used, each[rows, -lookback:], 0).sum(1, dtype=float) for each in values
            ]
            means[:, rows] = safe_divide(sums, count)
            rows = rows[count < window]
        return means
