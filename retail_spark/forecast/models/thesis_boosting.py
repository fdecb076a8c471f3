"""XGBoost as in Al-Basha's thesis: one model for each series, under squared error, on raw lags.

The thesis forecasts one step ahead. For later steps, each forecast is fed back as a lag.
"""

from dataclasses import dataclass

import numpy as np
import xgboost
from numpy.lib.stride_tricks import sliding_window_view

from retail_spark.arrays import Array, pad, rolling_mean, shift
from retail_spark.effects.signal_effects import with_outlook
from retail_spark.effects.signal_screen import SignalLag, screen_signals
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.per_series import PerSeries, SeriesFits
from retail_spark.forecast.models.search import random_parameters
from retail_spark.panel.calendar import month_start, months_of
from retail_spark.series.view import View


@dataclass(frozen=True)
class ThesisTrees:
    booster: xgboost.Booster
    # The names of the matrix's columns.
    names: list[str]
    signals: list[SignalLag]


class ThesisBoosting(PerSeries):
    slow = True
    min_periods = 16

    def fit_one(self, view: View) -> ThesisTrees:
        signals = self._signals(view)
        names = [*_sales_names(), *(covariates := self._covariates(view, signals))]
        periods = np.flatnonzero(~np.isnan(view.y[0]))[1:]
        x = np.vstack(
            [_sales_features(view.y[0]), *(each[: view.past] for each in covariates.values())]
        )
        x = x.T[periods]
        y = view.y[0, periods]
        return ThesisTrees(self._train(self._search(x, y, view), x, y), names, signals)

    def predict_one(self, state: ThesisTrees, view: View) -> Array:
        covariates = self._covariates(view, state.signals)
        y = pad(view.y[0], view.past + view.horizon)
        state.booster.set_param({"nthread": 1})
        for period in range(view.past, len(y)):
            recent = y[max(period - constants.THESIS_SALES_LAGS, 0) : period + 1]
            x = np.r_[
                _sales_features(recent)[:, -1], [each[period] for each in covariates.values()]
            ]
            y[period] = max(float(state.booster.inplace_predict(x[None])[0]), 0)
        return y[view.past :]

    def importance(self, state: SeriesFits) -> dict[str, float]:
        totals: dict[str, float] = {}
        for trees in filter(None, state.states):
            gains = trees.booster.get_score(importance_type="total_gain")
            for key, gain in gains.items():
                name = trees.names[int(key[1:])]
                totals[name] = totals.get(name, 0.0) + gain / sum(gains.values())
        return totals

    def _signals(self, view: View) -> list[SignalLag]:
        """With no screening, as published, every signal enters at each of its latest lags."""
        if self.settings.screen is not None:
            return list(screen_signals(view, self.settings.screen))
        lags = range(1, constants.THESIS_SIGNAL_LAGS + 1)
        signals = np.flatnonzero(view.matches[0]).tolist()
        return [SignalLag(signal, lag) for signal in signals for lag in lags]

    def _covariates(self, view: View, signals: list[SignalLag]) -> dict[str, Array]:
        """By name, each feature other than the sales, for every past and future period."""
        context = view.context
        columns = _date_features(view) if context.dates is not None else {}
        if signals and context.signals is not None:
            values = with_outlook(context.signals, view)
            for signal, lag in signals:
                columns[f"signal {context.signal_names[signal]} lag {lag}"] = shift(
                    values[signal], lag
                )
            if self.settings.screen is None:
                for signal in sorted({pair.signal for pair in signals}):
                    for window in constants.THESIS_WINDOWS:
                        name = f"signal {context.signal_names[signal]} mean of {window}"
                        columns[name] = shift(rolling_mean(values[signal], window), 1)
        for name, values in zip(
            context.observed, with_outlook(view.observed[0], view), strict=True
        ):
            for lag in range(1, constants.THESIS_SIGNAL_LAGS + 1):
                columns[f"{name} lag {lag}"] = shift(values, lag)
        # The thesis has no plan. It is here unless `forecast.features` leaves it out.
        if not np.isnan(view.price[0, 0]):
            columns["price"] = view.price[0]
        return columns | dict(zip(context.drivers, view.drivers[0], strict=True))

    def _train(self, parameters: dict[str, float], x: Array, y: Array) -> xgboost.Booster:
        fixed = {"objective": "reg:squarederror", "nthread": 1, "seed": self.settings.seed}
        tuned = {name: value for name, value in parameters.items() if name != "rounds"}
        matrix = xgboost.QuantileDMatrix(x, y, nthread=1, max_bin=constants.BINS)
        return xgboost.train(
            {**fixed, **tuned, "max_bin": constants.BINS}, matrix, int(parameters["rounds"])
        )

    def _search(self, x: Array, y: Array, view: View) -> dict[str, float]:
        """The parameters that do best on the latest rows, of the defaults and some random draws."""
        held_out = min(view.calendar.weeks(constants.THESIS_VALIDATION_WEEKS, least=2), len(y) // 2)

        def squared_error(parameters: dict[str, float]) -> float:
            booster = self._train(parameters, x[:-held_out], y[:-held_out])
            return float(((booster.inplace_predict(x[-held_out:]) - y[-held_out:]) ** 2).sum())

        if not self.settings.search:
            return constants.THESIS_DEFAULTS
        rng = np.random.default_rng(self.settings.seed)
        draws = random_parameters(constants.THESIS_SEARCH_SPACE, self.settings.search, rng)
        return min([constants.THESIS_DEFAULTS, *draws], key=squared_error)


def _sales_names() -> list[str]:
    lags = [f"lag {lag}" for lag in range(1, constants.THESIS_SALES_LAGS + 1)]
    return [*lags, *(f"mean of {window}" for window in constants.THESIS_WINDOWS)]


def _sales_features(y: Array) -> Array:
    """`_sales_names` x periods, each from the periods before it."""
    count = constants.THESIS_SALES_LAGS
    lags = sliding_window_view(np.r_[np.full(count, np.nan), y[:-1]], count).T[::-1]
    means = [shift(rolling_mean(y, window), 1) for window in constants.THESIS_WINDOWS]
    return np.vstack([lags, *means])


def _date_features(view: View) -> dict[str, Array]:
    days = view.calendar.days(view.periods)
    months = months_of(days)
    return {
        "year": months // 12,
        "month": months % 12,
        "day of year": days - month_start(months // 12 * 12),
        "weekday": (days + 3) % 7,
    }
