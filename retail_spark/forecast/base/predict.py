"""Forecast a batch of nodes from every origin of a schedule, falling back where a model cannot."""

import math
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from retail_spark.arrays import Array, known, known_mean
from retail_spark.forecast.base.blend import PRIOR
from retail_spark.forecast.base.ceiling import ceiling, is_raised
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.panel.life import Life
from retail_spark.series.level import learn_memory
from retail_spark.series.nodes import Views
from retail_spark.series.profile.learn import YEARS, learn_parts, profiled, with_parts
from retail_spark.series.view import View

FALLBACK = "moving_average"
BASELINES = ("naive", "seasonal_naive", FALLBACK)
# Pickled states of one pooled model, by its pool or category and the origin of the fit.
States = Mapping[tuple[str, int], bytes]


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
    last: "Moment | None" = None


@dataclass(frozen=True)
class Moment:
    """One origin."""

    view: View
    # The same with its profile, over the latest years; and the logs of the effects ahead.
    profiled: View | None
    parts: dict[str, Array]
    life: Life
    scale: Array
    ceiling: Array


def moments(views: Views, schedule: Schedule, profile: bool, since: int = 0) -> Iterator[Moment]:
    """A profile is learnt at each refit, for all the origins up to the next."""
    calendar, learnt, parts, start = schedule.calendar, None, {}, 0
    raised = is_raised(views.whole)
    for origin, steps in zip(schedule.origins, schedule.steps, strict=True):
        life = views.life(origin, steps)
        view = views.at(origin, steps, life)
        if profile and origin in schedule.refits and origin >= since:
            following = min([each for each in schedule.refits if each > origin], default=math.inf)
            end = max(
                o + n
                for o, n in zip(schedule.origins, schedule.steps, strict=True)
                if o < following
            )
            start = max(origin - YEARS[calendar.frequency] * calendar.year, 0)
            far = replace(views.whole.earlier(origin, end - origin), y=view.y).recent(
                origin - start
            )
            learnt = with_parts(far, parts := learn_parts(far))
            learnt = replace(learnt, memory=learn_memory(learnt, schedule.horizon))
        own, ahead = None, slice(origin - start, origin - start + steps)
        if learnt:
            lift, deal = learnt.lift[:, : ahead.stop], learnt.deal[:, : ahead.stop]
            own = replace(view.recent(origin - start), lift=lift, deal=deal, memory=learnt.memory)
        limit = ceiling(view.y, raised[:, origin : origin + steps])
        yield Moment(
            view,
            own,
            {n: p[:, ahead] for n, p in parts.items()},
            life,
            views.scale(origin, life),
            limit,
        )


def predict_origins(
    views: Views,
    schedule: Schedule,
    models: Mapping[str, States],
    settings: Settings,
    since: Mapping[str, int] | None = None,
    pool: str = "",
) -> tuple[dict[str, Predicted], Origins]:
    size, since = (len(views.whole), len(schedule.origins)), since or {}
    runs = {
        name: _Predictor(name, states, settings, schedule, size[0], pool)
        for name, states in models.items()
    }
    facts = Origins(np.zeros(size, dtype=bool), np.full(size, np.nan), np.full(size, np.nan))
    wanted = [since.get(name, 0) for name in models if registry.entry(name).profiled]
    for number, moment in enumerate(moments(views, schedule, bool(wanted), min(wanted, default=0))):
        origin, facts.active[:, number], facts.last = moment.view.past, moment.view.active, moment
        if origin in schedule.checkpoints:
            change = np.abs(np.diff(moment.view.y, axis=1))
            facts.change[:, number], facts.squared_change[:, number] = (
                known_mean(change),
                known_mean(change**2),
            )
        for name, run in runs.items():
            if origin >= since.get(name, 0):
                run.advance(moment, number)
    return {name: run.result for name, run in runs.items()}, facts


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
        self._name, self._states, self._schedule, self._pool = name, states, schedule, pool
        self._model, self._entry = registry.create(name, settings), registry.entry(name)
        self._fitted: list[tuple[Array, Any]] = []
        forecast = np.zeros((count, len(schedule.targets)), dtype=np.float32)
        self.result = Predicted(
            forecast, np.zeros((count, len(schedule.origins)), dtype=bool), np.zeros(count)
        )

    def advance(self, moment: Moment, number: int) -> None:
        origin, settings = moment.view.past, self._model.settings
        view = moment.profiled if self._entry.profiled and moment.profiled else moment.view
        if origin in self._schedule.refits:
            self._fitted = self._fit(view, origin)
        forecast = np.full((len(view), view.horizon), np.nan)
        for rows, state in self._fitted:
            part = view if len(rows) == len(view) else view.take(rows)
            forecast[rows] = self._model.predict(state, part)
            self.result.errors |= {rows[row]: why for row, why in self._model.errors(state).items()}
            if self._entry.scope != "series" and state is not None:
                broken = ~np.isfinite(forecast[rows]).all(1) & part.active & part.varies
                self.result.errors |= dict.fromkeys(rows[broken], "It returned no number.")
        forecast, self.result.fell_back[:, number] = with_fallback(
            forecast, moment.view, self._name, settings
        )
        # Held here, before it can spoil a blend or a reconciliation for the others.
        kept = np.minimum(forecast, moment.ceiling) if settings.guard else forecast
        self.result.forecast[:, self._schedule.points(origin)] = kept * moment.scale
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
        forecast[rows] = np.where(unusable[rows], known(simple), forecast[rows])
    return np.maximum(forecast, 0) * view.active[:, None], rows


def forecast_once(view: View, name: str, settings: Settings) -> Array:
    """Fit and predict a few series in this process. `auto` takes its prior weights."""
    if name == registry.AUTO:
        members = [forecast_once(view, member, settings) for member in registry.AUTO_MEMBERS]
        return np.asarray(np.tensordot(PRIOR, members, axes=1))
    model, own = (
        registry.create(name, settings),
        profiled(view) if registry.entry(name).profiled else view,
    )
    return with_fallback(model.predict(model.fit(own), own), view, name, settings)[0]
