"""Baselines. They skip periods off the shelf, and do not count them as zeros."""

from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_forward, known_mean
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
        window = self.settings.window or WINDOW[view.calendar.frequency]
        from_end = np.cumsum(~np.isnan(view.y[:, ::-1]), axis=1)[:, ::-1]
        return flat(known_mean(np.where(from_end <= window, view.y, np.nan)), view.horizon)
