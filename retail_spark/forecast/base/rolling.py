"""Forecast a batch of nodes from every origin of a schedule, falling back where a model cannot."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.effects.profile import with_profile
from retail_spark.forecast.base.blend import PRIOR
from retail_spark.forecast.base.snapshots import OriginSnapshot, origin_snapshots
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.series.examples import Examples
from retail_spark.series.nodes import Views
from retail_spark.series.view import View
from retail_spark.series.vintages import across_origins

BASELINES = ("naive", "seasonal_naive", FALLBACK)
# Pickled states of one pooled model, by its pool or category and the origin of the fit.
States = Mapping[tuple[str, int], bytes]
# These bound the memory of the origins that are forecast together.
ORIGINS_AT_ONCE = 32
EXAMPLES_AT_ONCE = 150_000


@dataclass
class Predicted:
    # nodes x points.
    forecast: Array
    # nodes x origins: where the fallback stood in.
    fell_back: Array
    # What the guard took off each node's forecast from the last origin.
    held: Array
    errors: dict[int, str] = field(default_factory=dict)
    importance: dict[str, float] = field(default_factory=dict)


@dataclass
class Origins:
    """What was true of each node at each origin, whatever the model."""

    active: Array
    # Mean absolute and squared change from one period to the next, the scales of MASE and RMSSE.
    change: Array
    squared_change: Array
    last: OriginSnapshot | None = None


def predict_origins(
    views: Views,
    schedule: Schedule,
    models: Mapping[str, States],
    settings: Settings,
    since: Mapping[str, int] | None = None,
    pool: str = "",
) -> tuple[dict[str, Predicted], Origins]:
    size = (len(views.whole), len(schedule.origins))
    since = since or {}
    runs = {
        name: _Predictor(name, states, settings, schedule, size[0], pool)
        for name, states in models.items()
    }
    facts = Origins(np.zeros(size, dtype=bool), np.full(size, np.nan), np.full(size, np.nan))
    wanted = [since.get(name, 0) for name in models if registry.model_class(name).profiled]
    waiting = _Waiting()
    for number, moment in enumerate(
        origin_snapshots(views, schedule, bool(wanted), min(wanted, default=0))
    ):
        origin = moment.view.past
        facts.active[:, number] = moment.view.active
        facts.last = moment
        if origin in schedule.checkpoints:
            change = np.abs(np.diff(moment.view.y, axis=1))
            count = (~np.isnan(change)).sum(1)
            change = np.fmax(change, 0)
            facts.change[:, number] = safe_divide(change.sum(1), count)
            facts.squared_change[:, number] = safe_divide(
                np.einsum("nt,nt->n", change, change), count
            )
        due = [run for name, run in runs.items() if origin >= since.get(name, 0)]
        if origin in schedule.refits:
            waiting.finish()
            for run in due:
                run.refit(moment)
        later = [run for run in due if run.can_wait and origin not in schedule.published]
        waiting.add(moment, later)
        for run in due:
            if run not in later:
                run.advance(moment)
    waiting.finish()
    return {name: run.result for name, run in runs.items()}, facts


class _Waiting:
    """Origins that share a fit and a horizon, until there are enough to forecast together."""

    def __init__(self) -> None:
        self._moments: dict[int, list[OriginSnapshot]] = {}
        self._runs: list[_Predictor] = []

    def add(self, moment: OriginSnapshot, runs: list["_Predictor"]) -> None:
        if runs:
            self._runs = runs
            steps = moment.view.horizon
            self._moments.setdefault(steps, []).append(moment)
            count = len(self._moments[steps])
            if count == ORIGINS_AT_ONCE or count * steps * len(moment.view) >= EXAMPLES_AT_ONCE:
                self._forecast(self._moments.pop(steps))

    def finish(self) -> None:
        while self._moments:
            self._forecast(self._moments.popitem()[1])

    def _forecast(self, some: list[OriginSnapshot]) -> None:
        view, rows = across_origins([each.profiled or each.view for each in some])
        for run in self._runs:
            run.catch_up(some, view, rows)


class _Predictor:
    def __init__(
        self,
        name: str,
        states: States,
        settings: Settings,
        schedule: Schedule,
        count: int,
        pool: str,
    ) -> None:
        self._name = name
        self._states = states
        self._schedule = schedule
        self._pool = pool
        self._model = registry.create(name, settings)
        self._entry = registry.model_class(name)
        self._fitted: list[tuple[Array, Any]] = []
        forecast = np.zeros((count, len(schedule.targets)), dtype=np.float32)
        self.result = Predicted(
            forecast, np.zeros((count, len(schedule.origins)), dtype=bool), np.zeros(count)
        )

    @property
    def can_wait(self) -> bool:
        return self._model.many_origins and self._entry.profiled and self._entry.scope != "category"

    def _view(self, moment: OriginSnapshot) -> View:
        return moment.profiled if self._entry.profiled and moment.profiled else moment.view

    def refit(self, moment: OriginSnapshot) -> None:
        self._fitted = self._fit(self._view(moment), moment.view.past)

    def advance(self, moment: OriginSnapshot) -> None:
        view = self._view(moment)
        forecast = np.full((len(view), view.horizon), np.nan)
        for rows, state in self._fitted:
            part = view if len(rows) == len(view) else view.take(rows)
            forecast[rows] = self._model.predict(state, part)
        self._record(moment, forecast)

    def catch_up(self, some: Sequence[OriginSnapshot], view: View, rows: Examples) -> None:
        forecasts = np.full(len(rows.series), np.nan)
        for _, state in self._fitted:
            forecasts[:] = self._model.predict_examples(state, view, rows)
        for moment, own in zip(some, forecasts.reshape(len(some), -1, view.horizon), strict=True):
            self._record(moment, own)

    def _record(self, moment: OriginSnapshot, forecast: Array) -> None:
        origin = moment.view.past
        settings = self._model.settings
        for rows, state in self._fitted:
            self.result.errors |= {rows[row]: why for row, why in self._model.errors(state).items()}
            if self._entry.scope != "series" and state is not None:
                broken = ~np.isfinite(forecast).all(1) & moment.view.active
                if broken.any():
                    broken &= self._view(moment).varies
                self.result.errors |= dict.fromkeys(rows[broken[rows]], "It returned no number.")
        forecast, fell_back = with_fallback(forecast, moment.view, self._name, settings)
        self.result.fell_back[:, self._schedule.origins.index(origin)] = fell_back
        # Held here, before it can spoil a blend or a reconciliation for the others.
        kept = np.minimum(forecast, moment.ceiling) if settings.guard else forecast
        self.result.forecast[:, self._schedule.points(origin)] = kept * moment.scale
        if origin == self._schedule.origins[-1]:
            self.result.held = ((forecast - kept) * moment.scale).sum(1)

    def _fit(self, view: View, origin: int) -> list[tuple[Array, Any]]:
        if self._entry.scope == "series":
            state = self._model.fit(view)
            self.result.importance = self._model.importance(state)
            return [(np.arange(len(view)), state)]
        groups = (
            view.category if self._entry.scope == "category" else np.full(len(view), self._pool)
        )
        fitted = []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            if (group, origin) in self._states:
                fitted.append((rows, pickle.loads(self._states[group, origin])))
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
        forecast[rows] = np.where(unusable[rows], fill_nan(simple), forecast[rows])
    return np.maximum(forecast, 0) * view.active[:, None], rows


def forecast_once(view: View, name: str, settings: Settings) -> Array:
    """Fit and predict a few series in this process. `auto` takes its prior weights."""
    if name == registry.AUTO:
        members = [forecast_once(view, member, settings) for member in registry.AUTO_MEMBERS]
        return np.asarray(np.tensordot(PRIOR, members, axes=1))
    model = registry.create(name, settings)
    own = with_profile(view) if registry.model_class(name).profiled else view
    return with_fallback(model.predict(model.fit(own), own), view, name, settings)[0]
