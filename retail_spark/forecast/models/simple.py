"""Baselines. They skip periods off the shelf, and do not count them as zeros."""

from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_forward, safe_divide
from retail_spark.forecast.models.model import Model
from retail_spark.series.view import View

WINDOW = {"day": 28, "week": 26, "month": 6, "quarter": 4}


def flat(level: Array, horizon: int) -> Array:
    return np.repeat(level[:, None], horizon, axis=1)


class Naive(Model):
    def predict(self, state: Any, view: View) -> Array:
        return flat(fill_forward(view.y)[:, -1], view.horizon)


class SeasonalNaive(Model):
    def predict(self, state: Any, view: View) -> Array:
        season = view.calendar.season
        if view.past < season:
            return np.full((len(view), view.horizon), np.nan)
        return view.y[:, -season:][:, np.arange(view.horizon) % season]


class MovingAverage(Model):
    def predict(self, state: Any, view: View) -> Array:
        return flat(self.means(view, view.y)[0], view.horizon)

    def means(self, view: View, *values: Array) -> Array:
        """Of each of `values`, over each series' latest known periods."""
        window = self.settings.window or WINDOW[view.calendar.frequency]
        found = np.empty((len(values), len(view)))
        rows = np.arange(len(view))
        # Most series have them all close by, and only the others are searched in full.
        for reach in (3 * window // 2, view.past):
            seen = ~np.isnan(view.y[rows, -reach:])
            used = seen & (np.cumsum(seen[:, ::-1], axis=1, dtype=np.int32)[:, ::-1] <= window)
            count = used.sum(1)
            sums = [np.where(used, each[rows, -reach:], 0).sum(1, dtype=float) for each in values]
            found[:, rows] = safe_divide(sums, count)
            rows = rows[count < window]
        return found
