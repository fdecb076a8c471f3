"""Models that multiply a level by the lift of season, holidays, price and promotions."""

import math

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.effects.level import future_level, levels_for
from retail_spark.forecast.models import constants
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


class RecentLevel(Model):
    """The lift times a level with a memory of a period or two, for trade that moves quickly."""

    profiled = True

    def predict(self, state: None, view: View) -> Array:
        view, weight = _latest(view, constants.RECENT_LEVEL_HALF_LIFE[view.calendar.frequency])
        sold = (weight * fill_nan(view.y)).sum(1)
        level = safe_divide(sold, (weight * view.lift[:, : view.past]).sum(1))
        return np.asarray(level[:, None] * view.lift[:, view.past :])


class RecentPattern(Model):
    """What each weekday, or longer period, has lately sold. It takes the plan's effects, but of the
    calendar's it believes only large ones.

    It serves where the learnt calendar misleads: where an item starts to be sold on other days of
    the week, or last year's bumps were promotions that nobody recorded.
    """

    profiled = True

    def predict(self, state: None, view: View) -> Array:
        view, weight = _latest(view, constants.RECENT_PATTERN_HALF_LIFE[view.calendar.frequency])
        past = view.past
        cycle = min(view.calendar.weeks(1), past)
        places = (past + np.arange(view.horizon)) % cycle

        def mean(values: Array) -> Array:
            """From series x past to series x horizon, over the periods at each one's place."""
            totals = weight * values
            by_place = [
                safe_divide(totals[:, place::cycle].sum(1), weight[:, place::cycle].sum(1))
                for place in range(cycle)
            ]
            overall = safe_divide(totals.sum(1), weight.sum(1))
            return fill_nan(np.column_stack(by_place), overall[:, None])[:, places]

        deal = np.exp(view.deal)
        calendar_lift = view.lift / deal
        change = np.log(calendar_lift[:, past:] / mean(calendar_lift[:, :past]))
        believed = change * np.clip(np.abs(change) / constants.DOUBTED_LOG_EFFECT - 1, 0, 1)
        level = mean(fill_nan(view.y)) / mean(deal[:, :past])
        return np.asarray(level * deal[:, past:] * np.exp(believed))


def _latest(view: View, half_life: float) -> tuple[View, Array]:
    """The periods that matter at this half-life, and their weights, series x past."""
    # A long stock-out must leave something to go by.
    least = view.calendar.weeks(constants.RECENT_LEAST_WEEKS, least=8)
    view = view.recent(max(math.ceil(constants.RECENT_HALF_LIVES_READ * half_life), least))
    by_age = 0.5 ** (np.arange(view.past)[::-1] / half_life)
    # As in the structural level, a promoted period counts for no more than an ordinary one.
    promoted = np.exp(-np.maximum(view.deal[:, : view.past], 0))
    return view, by_age * promoted * ~np.isnan(view.y)
