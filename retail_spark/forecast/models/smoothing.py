"""Exponential smoothing of sales with price, promotions and season taken out, series by series."""

import numpy as np

from retail_spark.arrays import Array, fading_mean, known, shift
from retail_spark.forecast.models.model import Model
from retail_spark.series.lift import design, fit_lift
from retail_spark.series.view import HALF_LIVES, View

YEARS = 4


class Smoothing(Model):
    def fit(self, view: View) -> tuple[Array, Array]:
        view = view.recent(YEARS * view.calendar.year)
        plan = design(view)
        coefficients = fit_lift(view, plan, np.arange(len(view))).coefficients
        plain = view.y / np.exp(plan.log_lift(coefficients))[:, : view.past]
        # Judged at the middle of the horizon, where following noise costs more than at one step.
        ahead = (view.horizon + 1) // 2
        errors = [
            known((plain - shift(fading_mean(plain, half_life), ahead)) ** 2).sum(1)
            for half_life in _half_lives(view)
        ]
        return coefficients, np.argmin(np.round(errors, 9), axis=0)

    def predict(self, state: tuple[Array, Array], view: View) -> Array:
        coefficients, choice = state
        view = view.recent(2 * view.calendar.year)
        lift = np.exp(design(view).log_lift(coefficients))
        plain = view.y / lift[:, : view.past]
        level = np.empty(len(view))
        for number, half_life in enumerate(_half_lives(view)):
            level[choice == number] = fading_mean(plain[choice == number], half_life)[:, -1]
        return np.asarray(level[:, None] * lift[:, view.past :])


def _half_lives(view: View) -> list[float]:
    """Longest first, so that a series with no evidence gets the calmest."""
    short, medium, long = HALF_LIVES[view.calendar.frequency]
    return [long, (long * medium) ** 0.5, medium, short, short / 2]
