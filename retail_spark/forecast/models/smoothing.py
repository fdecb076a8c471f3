"""Models that multiply a level by the lift of season, holidays, price and promotions."""

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.effects.level import future_level, levels_for
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.simple import MovingAverage
from retail_spark.series.examples import Examples
from retail_spark.series.view import View


class Smoothing(Model):
    """The structural forecast itself: an exponentially smoothed level with a damped trend,
    times the lift."""

    profiled = True
    many_origins = True

    def predict(self, state: None, view: View) -> Array:
        _, level = future_level(view)
        return np.asarray(level * view.lift[:, view.past :])

    def predict_examples(self, state: None, view: View, rows: Examples) -> Array:
        _, level = levels_for(view, rows)
        return np.asarray(level * rows.at_target(view.lift))


class AdjustedAverage(MovingAverage):
    """The level is the moving average of the sales divided by that of the lift."""

    profiled = True

    def predict(self, state: None, view: View) -> Array:
        sold, lift = self.means(view, view.y, view.lift[:, : view.past])
        return np.asarray(safe_divide(sold, lift)[:, None] * view.lift[:, view.past :])
