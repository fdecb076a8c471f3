"""A level, times the lift of season, holidays, price and promotions."""

from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array, ratio
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.simple import MovingAverage
from retail_spark.series.level import future_level
from retail_spark.series.view import View


class Smoothing(Model):
    """The level fades, and has a damped trend."""

    def predict(self, state: None, view: View) -> Array:
        return np.asarray(future_level(view)[1] * view.lift[:, view.past :])


class AdjustedAverage(MovingAverage):
    """The level is the moving average of sales over that of the lift."""

    def predict(self, state: None, view: View) -> Array:
        lift = np.where(np.isnan(view.y), np.nan, view.lift[:, : view.past])
        level = ratio(super().predict(None, view), super().predict(None, replace(view, y=lift)))
        return np.asarray(level * view.lift[:, view.past :])
