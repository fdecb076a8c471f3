"""ETS, SARIMA, Theta, MSTL and the models for slow movers, from statsforecast."""

from typing import Any

import numpy as np
from statsforecast import ets, models

from retail_spark.arrays import Array
from retail_spark.forecast.models.gradients import quick_gradients
from retail_spark.forecast.models.per_series import PerSeries, unbroken
from retail_spark.series.view import View

# Seasonal states for a longer cycle are slow to fit and seldom have the history to pay.
LONGEST_SEASON = 24
HARMONICS = 3


def _season(view: View, y: Array, longest: int = LONGEST_SEASON) -> int:
    season = view.calendar.season
    return season if season <= longest and len(y) >= 2 * season else 1


class Ets(PerSeries):
    """Error, trend and season chosen by AICc. Later origins rerun the filter, not the fit."""

    slow = True

    def fit_one(self, view: View) -> tuple[Any, int]:
        y = unbroken(view)
        # AutoETS's own search, less the multi-step errors that it works out and never uses.
        return ets.ets_f(y, _season(view, y), nmse=1), view.past

    def predict_one(self, state: tuple[Any, int], view: View) -> Array:
        model, fitted_at = state
        if view.past != fitted_at:
            y = unbroken(view)
            # A multiplicative form cannot run over a zero that came after it was chosen.
            spoilt = y.min() <= 0 and "M" in model["components"][:3]
            model = self.fit_one(view)[0] if spoilt else ets.forward_ets(model, y)
        return np.asarray(ets.forecast_ets(model, view.horizon)["mean"])


class Sarima(PerSeries):
    """Orders chosen stepwise by AICc. A long season enters as Fourier terms unless
    `seasonal_arima` asks for seasonal orders, which take about a hundred times as long."""

    slow = True

    def fit_one(self, view: View) -> tuple[Any, int, bool]:
        y = unbroken(view)
        longest = view.calendar.season if self.settings.seasonal_arima else LONGEST_SEASON
        season = _season(view, y, longest)
        fourier = season == 1 and len(y) >= 2 * view.calendar.season
        waves = _waves(view, len(y))[: len(y)] if fourier else None
        with quick_gradients():
            return models.AutoARIMA(season_length=season).fit(y, X=waves), view.past, fourier

    def predict_one(self, state: tuple[Any, int, bool], view: View) -> Array:
        model, fitted_at, fourier = state
        y = unbroken(view)
        past, future = np.split(_waves(view, len(y)), [len(y)]) if fourier else (None, None)
        if view.past == fitted_at:
            return np.asarray(model.predict(view.horizon, X=future)["mean"])
        return np.asarray(model.forward(y, view.horizon, X=past, X_future=future)["mean"])


def _waves(view: View, length: int) -> Array:
    periods = np.arange(view.past - length, view.past + view.horizon)
    turn = 2 * np.pi * view.calendar.days(periods) / 365.25
    return np.column_stack([f(k * turn) for k in range(1, HARMONICS + 1) for f in (np.sin, np.cos)])


class Theta(PerSeries):
    """The optimised Theta method, on the seasonally adjusted series."""

    slow = True

    def fit_one(self, view: View) -> Any:
        return models.OptimizedTheta(
            season_length=_season(view, unbroken(view), view.calendar.season)
        )

    def predict_one(self, state: Any, view: View) -> Array:
        return np.asarray(state.forecast(unbroken(view), view.horizon)["mean"])


class Mstl(Theta):
    """Each season that the history holds twice is taken out by STL, and ETS forecasts the rest."""

    def fit_one(self, view: View) -> Any:
        lengths = {view.calendar.season, view.calendar.year}
        seasons = sorted(each for each in lengths if len(unbroken(view)) > 2 * each)
        return models.MSTL(season_length=seasons) if seasons else models.AutoETS()


class Croston(PerSeries):
    """Smooths the size of sales and the interval between them, apart."""

    least_periods = 2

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
        return models.TSB(alpha_d=0.1, alpha_p=0.1)


class Adida(Croston):
    """Smooths sums over as many periods as lie between sales."""

    def method(self) -> Any:
        return models.ADIDA()


class Imapa(Croston):
    """The mean of ADIDA over every such length."""

    def method(self) -> Any:
        return models.IMAPA()
