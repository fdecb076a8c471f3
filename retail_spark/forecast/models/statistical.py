"""ETS, SARIMA, Theta, MSTL, TBATS and the models for slow movers, from statsforecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsforecast import ets, models

from retail_spark.arrays import Array
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.gradients import quick_gradients
from retail_spark.forecast.models.per_series import PerSeries, filled_history
from retail_spark.series.view import View


def _season_length(view: View, y: Array, longest: int = constants.MAX_SEASON_LENGTH) -> int:
    """The calendar's season, or 1 if it is too long or the history `y` does not hold it twice."""
    season = view.calendar.season
    return season if season <= longest and len(y) >= 2 * season else 1


@dataclass(frozen=True)
class _Fitted:
    # statsforecast's own fitted model.
    model: Any
    # The length of the view that it was fitted on.
    past: int
    uses_fourier: bool = False


class Ets(PerSeries):
    """Exponential smoothing, with the error, trend and season chosen by AICc. At a later origin
    the filter is run again with the same parameters."""

    slow = True

    def fit_one(self, view: View) -> _Fitted:
        y = filled_history(view)
        # This is AutoETS's own search, less the multi-step errors that it computes and never uses.
        return _Fitted(ets.ets_f(y, _season_length(view, y), nmse=1), view.past)

    def predict_one(self, state: _Fitted, view: View) -> Array:
        model = state.model
        if view.past != state.past:
            y = filled_history(view)
            # A multiplicative form cannot run over a zero that came after it was chosen.
            needs_refit = y.min() <= 0 and "M" in model["components"][:3]
            model = self.fit_one(view).model if needs_refit else ets.forward_ets(model, y)
        return np.asarray(ets.forecast_ets(model, view.horizon)["mean"])


class Sarima(PerSeries):
    """The orders are chosen stepwise by AICc. A long season enters as Fourier terms, unless
    `seasonal_arima` asks for seasonal orders, which take about a hundred times as long."""

    slow = True

    def fit_one(self, view: View) -> _Fitted:
        y = filled_history(view)
        longest = (
            view.calendar.season if self.settings.seasonal_arima else constants.MAX_SEASON_LENGTH
        )
        season = _season_length(view, y, longest)
        uses_fourier = season == 1 and len(y) >= 2 * view.calendar.season
        terms = _fourier_terms(view, len(y))[: len(y)] if uses_fourier else None
        with quick_gradients():
            model = models.AutoARIMA(season_length=season).fit(y, X=terms)
        return _Fitted(model, view.past, uses_fourier)

    def predict_one(self, state: _Fitted, view: View) -> Array:
        y = filled_history(view)
        past = None
        future = None
        if state.uses_fourier:
            past, future = np.split(_fourier_terms(view, len(y)), [len(y)])
        if view.past == state.past:
            return np.asarray(state.model.predict(view.horizon, X=future)["mean"])
        return np.asarray(state.model.forward(y, view.horizon, X=past, X_future=future)["mean"])


def _fourier_terms(view: View, length: int) -> Array:
    """(length + horizon) x terms: yearly waves over the last `length` periods and those ahead."""
    periods = np.arange(view.past - length, view.past + view.horizon)
    angle = 2 * np.pi * view.calendar.days(periods) / 365.25
    terms = []
    for harmonic in range(1, constants.SARIMA_HARMONICS + 1):
        terms += [np.sin(harmonic * angle), np.cos(harmonic * angle)]
    return np.column_stack(terms)


class Theta(PerSeries):
    """The optimised Theta method, on the seasonally adjusted series."""

    slow = True

    def fit_one(self, view: View) -> Any:
        season = _season_length(view, filled_history(view), longest=view.calendar.season)
        return models.OptimizedTheta(season_length=season)

    def predict_one(self, state: Any, view: View) -> Array:
        return np.asarray(state.forecast(filled_history(view), view.horizon)["mean"])


class Mstl(Theta):
    """Each season that the history holds twice is taken out by STL, and ETS forecasts the rest."""

    def fit_one(self, view: View) -> Any:
        seasons = _seasons_seen_twice(view)
        return models.MSTL(season_length=seasons) if seasons else models.AutoETS()


class Tbats(Theta):
    """Exponential smoothing with trigonometric seasons, a Box-Cox transform and ARMA errors."""

    def fit_one(self, view: View) -> Any:
        seasons = _seasons_seen_twice(view)
        return models.AutoTBATS(season_length=seasons) if seasons else models.AutoETS()


def _seasons_seen_twice(view: View) -> list[int]:
    lengths = {view.calendar.season, view.calendar.year}
    return sorted(each for each in lengths if 1 < each < len(filled_history(view)) / 2)


class Croston(PerSeries):
    """Smooths the size of sales and the interval between them separately."""

    min_periods = 2

    def method(self) -> Any:
        return models.CrostonClassic()

    def fit_one(self, view: View) -> Any:
        return self.method()

    def predict_one(self, state: Any, view: View) -> Array:
        return np.asarray(state.forecast(view.y[~np.isnan(view.y)], view.horizon)["mean"])


class Sba(Croston):
    """Croston with the Syntetos-Boylan correction of its bias."""

    def method(self) -> Any:
        return models.CrostonSBA()


class Tsb(Croston):
    """Teunter-Syntetos-Babai: smooths the chance of a sale, so a dying item's forecast fades."""

    def method(self) -> Any:
        return models.TSB(alpha_d=constants.TSB_ALPHA, alpha_p=constants.TSB_ALPHA)


class Adida(Croston):
    """Smooths sums over as many periods as lie between sales on average."""

    def method(self) -> Any:
        return models.ADIDA()


class Imapa(Croston):
    """The mean of ADIDA over every length of sum, up to the mean interval between sales."""

    def method(self) -> Any:
        return models.IMAPA()
