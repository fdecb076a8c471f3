"""Models that handle one series at a time, so that one failure spares the others."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from retail_spark.arrays import Array, ewma
from retail_spark.effects.signal_screen import SignalLag
from retail_spark.forecast.models.constants import GAP_FILL_HALF_LIFE
from retail_spark.forecast.models.model import Model, SeriesErrors
from retail_spark.series.view import View


class PerSeries(Model):
    # A series with fewer known periods goes to the fallback model.
    min_periods = 8

    def fit_one(self, view: View) -> Any:
        """The state for a view of one series. None hands the series to the fallback model."""
        raise NotImplementedError

    def predict_one(self, state: Any, view: View) -> Array:
        """The forecast for a view of one series, with a value for each period of the horizon."""
        raise NotImplementedError

    def fit(self, view: View) -> "SeriesFits":
        fits = SeriesFits([None] * len(view))
        enough = (~np.isnan(view.y)).sum(1) >= self.min_periods
        for row in np.flatnonzero(enough & view.varies).tolist():
            fits.states[row] = fits.attempt(row, self.fit_one, view.take(slice(row, row + 1)))
        return fits

    def predict(self, state: "SeriesFits", view: View) -> Array:
        forecast = np.full((len(view), view.horizon), np.nan)
        for row in np.flatnonzero(view.active).tolist():
            if state.states[row] is None:
                continue
            one_series = view.take(slice(row, row + 1))
            result = state.attempt(row, self.predict_one, state.states[row], one_series)
            if result is not None and np.isfinite(result).all():
                forecast[row] = result
            else:
                state.errors.setdefault(row, "It returned no number.")
        return forecast

    def errors(self, state: "SeriesFits") -> SeriesErrors:
        return state.errors

    def signals_used(self, state: "SeriesFits", series: int) -> dict[SignalLag, int]:
        """A series' state lists its lagged signals, if it has any, as `signals`."""
        return Counter(pair for each in state.states for pair in getattr(each, "signals", ()))


class SeriesFits:
    """Each series' state, or None, and the errors so far."""

    def __init__(self, states: list[Any]) -> None:
        self.states = states
        self.errors: SeriesErrors = {}

    def attempt(self, row: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call the function. If it raises, record why and return None. A missing library is not
        one series' fault, so that error is passed on."""
        try:
            return function(*arguments)
        except ImportError:
            raise
        except Exception as error:
            self.errors[row] = f"{type(error).__name__}: {error}"[:200]
            return None


def filled_history(view: View) -> Array:
    """The sales of a view's only series from its first known period, for models that cannot skip
    any. A gap takes the mean of the periods before it, so that seasons keep their place."""
    y = view.y[0, int(np.argmax(~np.isnan(view.y[0]))) :]
    missing = np.isnan(y)
    return np.where(missing, ewma(y, GAP_FILL_HALF_LIFE), y) if missing.any() else y
