"""Models that handle one series at a time, so that one failure spares the others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from retail_spark.arrays import Array, ewma
from retail_spark.forecast.models.model import Model, SeriesErrors
from retail_spark.series.view import View


class PerSeries(Model):
    # A series with fewer known periods goes to a simpler model.
    least_periods = 8

    def fit_one(self, view: View) -> Any:
        raise NotImplementedError

    def predict_one(self, state: Any, view: View) -> Array:
        raise NotImplementedError

    def fit(self, view: View) -> "Fits":
        fits = Fits([None] * len(view))
        enough = (~np.isnan(view.y)).sum(1) >= self.least_periods
        for row in np.flatnonzero(enough & view.varies).tolist():
            fits.states[row] = fits.guard(row, self.fit_one, view.take(slice(row, row + 1)))
        return fits

    def predict(self, state: "Fits", view: View) -> Array:
        forecast = np.full((len(view), view.horizon), np.nan)
        for row in np.flatnonzero(view.active).tolist():
            if state.states[row] is not None:
                one = view.take(slice(row, row + 1))
                result = state.guard(row, self.predict_one, state.states[row], one)
                if result is not None and np.isfinite(result).all():
                    forecast[row] = result
                else:
                    state.errors.setdefault(row, "It returned no number.")
        return forecast

    def errors(self, state: "Fits") -> SeriesErrors:
        return state.errors


class Fits:
    def __init__(self, states: list[Any]) -> None:
        self.states = states
        self.errors: SeriesErrors = {}

    def guard(self, row: int, work: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return work(*arguments)
        except ImportError:
            raise
        except Exception as error:
            self.errors[row] = f"{type(error).__name__}: {error}"[:200]
            return None


def unbroken(view: View) -> Array:
    """One series from its first known period, for models that cannot skip any. A gap takes the
    mean of the periods before it, so that seasons keep their place."""
    y = view.y[0, int(np.argmax(~np.isnan(view.y[0]))) :]
    missing = np.isnan(y)
    return np.where(missing, ewma(y, 8), y) if missing.any() else y
