"""Forecast a batch of nodes from every origin of a schedule, falling back where a model cannot."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from retail_spark.arrays import Array, known, known_mean
from retail_spark.forecast.base.blend import PRIOR
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.series.nodes import Views
from retail_spark.series.view import View

FALLBACK = "moving_average"
BASELINES = ("naive", "seasonal_naive", FALLBACK)
# Pickled states of one pooled model, by category ("" for all) and the origin of the fit.
States = Mapping[tuple[str, int], bytes]


@dataclass
class Predicted:
    # nodes x origins x horizon.
    forecast: Array
    # nodes x origins: where the fallback stood in.
    fell_back: Array
    errors: dict[int, str] = field(default_factory=dict)
    importance: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Origins:
    """What was true of each node at each origin, whatever the model."""

    active: Array
    # Mean absolute and squared change from one period to the next, the scales of MASE and RMSSE.
    change: Array
    squared_change: Array


def predict_origins(
    views: Views,
    schedule: Schedule,
    models: Mapping[str, States],
    settings: Settings,
    since: Mapping[str, int] | None = None,
) -> tuple[dict[str, Predicted], Origins]:
    size = len(views.block), len(schedule.origins)
    runs = {
        name: _Predictor(name, states, settings, (*size, schedule.horizon))
        for name, states in models.items()
    }
    facts = Origins(np.zeros(size, dtype=bool), np.zeros(size), np.zeros(size))
    for number, origin in enumerate(schedule.origins):
        view = views.at(origin)
        change = np.abs(np.diff(view.y, axis=1))
        facts.active[:, number] = view.active
        facts.change[:, number] = known_mean(change)
        facts.squared_change[:, number] = known_mean(change**2)
        for name, run in runs.items():
            if origin >= (since or {}).get(name, 0):
                run.advance(view, number, origin in schedule.refits)
    return {name: run.result for name, run in runs.items()}, facts


class _Predictor:
    def __init__(self, name: str, states: States, settings: Settings, size: Sequence[int]) -> None:
        self._name, self._states = name, states
        self._model, self._scope = registry.create(name, settings), registry.MODELS[name].scope
        self._fitted: list[tuple[Array, Any]] = []
        self.result = Predicted(np.zeros(size, dtype=np.float32), np.zeros(size[:2], dtype=bool))

    def advance(self, view: View, number: int, refit: bool) -> None:
        if refit:
            self._fitted = self._fit(view)
        forecast = np.full((len(view), view.horizon), np.nan)
        for rows, state in self._fitted:
            part = view if len(rows) == len(view) else view.take(rows)
            forecast[rows] = self._model.predict(state, part)
            self.result.errors |= {rows[row]: why for row, why in self._model.errors(state).items()}
            if self._scope != "series" and state is not None:
                broken = ~np.isfinite(forecast[rows]).all(1) & part.active & part.varies
                self.result.errors |= dict.fromkeys(rows[broken], "It returned no number.")
        finished = with_fallback(forecast, view, self._name, self._model.settings)
        self.result.forecast[:, number], self.result.fell_back[:, number] = finished

    def _fit(self, view: View) -> list[tuple[Array, Any]]:
        if self._scope == "series":
            state = self._model.fit(view)
            self.result.importance = self._model.importance(state)
            return [(np.arange(len(view)), state)]
        groups = view.category if self._scope == "category" else np.full(len(view), "")
        fitted = []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            if (group, view.past) in self._states:
                fitted.append((rows, pickle.loads(self._states[group, view.past])))
            else:
                self.result.errors |= dict.fromkeys(rows, "Its pooled fit failed.")
        return fitted


def with_fallback(
    forecast: Array, view: View, name: str, settings: Settings
) -> tuple[Array, Array]:
    """Finite, non-negative forecasts, zero out of range; and which series the fallback served."""
    unusable = ~(np.abs(forecast) < 1e30)
    if name not in BASELINES:
        unusable |= ~view.varies[:, None]
    rows = np.asarray(unusable.any(axis=1))
    if rows.any():
        simple = registry.create(FALLBACK, settings).predict(None, view.take(rows))
        forecast[rows] = np.where(unusable[rows], known(simple), forecast[rows])
    return np.maximum(forecast, 0) * view.active[:, None], rows


def forecast_once(view: View, name: str, settings: Settings) -> Array:
    """Fit and predict a few series in this process. `auto` takes its prior weights."""
    if name == registry.AUTO:
        members = [forecast_once(view, member, settings) for member in registry.AUTO_MEMBERS]
        return np.asarray(np.tensordot(PRIOR, members, axes=1))
    model = registry.create(name, settings)
    return with_fallback(model.predict(model.fit(view), view), view, name, settings)[0]
