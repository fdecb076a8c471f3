"""Rolling-origin forecasts of a batch of nodes, with a fallback where a model gives none."""

import pickle
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.effects.profile import learn_profile
from retail_spark.effects.signal_effects import signal_factor
from retail_spark.effects.signal_screen import SignalLag
from retail_spark.forecast import constants
from retail_spark.forecast.base.blend_weights import prior_weights
from retail_spark.forecast.base.snapshots import OriginSnapshot, origin_snapshots
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.schedule import Schedule
from retail_spark.options.forecast import AUTO_MEMBERS
from retail_spark.series.examples import Examples
from retail_spark.series.nodes import Views
from retail_spark.series.view import View
from retail_spark.series.vintages import across_origins

# These serve even a constant series, so they never need the fallback for that.
BASELINES = ("naive", "seasonal_naive", FALLBACK)
# The pickled states of one pooled model, by its pool or category and the origin of the fit.
States = Mapping[tuple[str, int], bytes]
# These bound the memory of the origins that are forecast together.
ORIGINS_AT_ONCE = 32
EXAMPLES_AT_ONCE = 150_000


@dataclass
class Prediction:
    """One model's forecasts for a batch."""

    # nodes x points.
    forecast: Array
    # nodes x origins: where the fallback stood in.
    fell_back: Array
    # nodes x steps: what the guard took off the forecast from the last origin.
    held: Array
    # nodes x (1 + levels) x published points: a pretrained model's forecast and its own quantiles.
    distribution: Array | None = None
    # Why the model failed, by row.
    errors: dict[int, str] = field(default_factory=dict)
    importance: dict[str, float] = field(default_factory=dict)
    # The lagged signals that the last fit took as inputs, each with the number of series.
    signals: Counter[SignalLag] = field(default_factory=Counter)


@dataclass
class OriginFacts:
    """What was true of each node at each origin, whatever the model. Arrays are nodes x origins."""

    active: Array
    # The mean absolute and the mean squared change from one period to the next.
    mase_scale: Array
    rmsse_scale: Array
    # The two parts of `LevelShifts`.
    shift_start: Array
    shift_ratio: Array
    last: OriginSnapshot | None = None

    def record(self, number: int, snapshot: OriginSnapshot, *, with_scales: bool) -> None:
        self.active[:, number] = snapshot.view.active
        self.shift_start[:, number] = snapshot.shifts.start
        self.shift_ratio[:, number] = snapshot.shifts.ratio
        self.last = snapshot
        if with_scales:
            change = np.abs(np.diff(snapshot.view.y, axis=1))
            count = (~np.isnan(change)).sum(1)
            change = np.fmax(change, 0)
            self.mase_scale[:, number] = safe_divide(change.sum(1), count)
            self.rmsse_scale[:, number] = safe_divide(np.einsum("nt,nt->n", change, change), count)


def predict_origins(
    views: Views,
    schedule: Schedule,
    models: Mapping[str, States],
    settings: Settings,
    *,
    first_origins: Mapping[str, int] | None = None,
    pool: str = "",
    sampled: Collection[str] = (),
) -> tuple[dict[str, Prediction], OriginFacts]:
    """Walk through the origins in order. Each model starts at its entry in `first_origins`.

    The `sampled` models forecast only a few nodes from a few past origins, and are NaN elsewhere.
    """
    shape = (len(views.whole), len(schedule.origins))
    starts = {name: (first_origins or {}).get(name, 0) for name in models}
    rollers = {
        name: _Roller(name, states, settings, schedule, nodes=shape[0], pool=pool)
        for name, states in models.items()
    }
    facts = OriginFacts(
        active=np.zeros(shape, dtype=bool),
        mase_scale=np.full(shape, np.nan),
        rmsse_scale=np.full(shape, np.nan),
        shift_start=np.zeros(shape, dtype=np.float32),
        shift_ratio=np.ones(shape, dtype=np.float32),
    )
    profiled = [starts[name] for name in models if registry.model_class(name).profiled]
    snapshots = origin_snapshots(
        views, schedule, profile_from=min(profiled, default=None), signals_kept=settings.screen
    )
    queue = _OriginQueue()
    for number, snapshot in enumerate(snapshots):
        origin = snapshot.view.past
        facts.record(number, snapshot, with_scales=origin in schedule.calibrations)
        due = [roller for name, roller in rollers.items() if origin >= starts[name]]
        if origin in schedule.refits:
            queue.flush()
            for roller in due:
                roller.refit(snapshot)
        # A published forecast is always made alone, from a view that ends at its origin.
        can_queue = origin not in schedule.published
        queued = [roller for roller in due if can_queue and roller.takes_many_origins]
        queue.add(snapshot, queued)
        for roller in due:
            if roller.name in sampled and origin not in schedule.published:
                roller.predict_sample(snapshot)
            elif roller not in queued:
                roller.predict_one_origin(snapshot)
    queue.flush()
    return {name: roller.result for name, roller in rollers.items()}, facts


class _OriginQueue:
    """Holds origins that share a fit and a horizon, until enough can be forecast together."""

    def __init__(self) -> None:
        self._by_steps: dict[int, list[OriginSnapshot]] = {}
        self._rollers: list[_Roller] = []

    def add(self, snapshot: OriginSnapshot, rollers: list["_Roller"]) -> None:
        if not rollers:
            return
        self._rollers = rollers
        steps = snapshot.view.horizon
        waiting = self._by_steps.setdefault(steps, [])
        waiting.append(snapshot)
        examples = len(waiting) * steps * len(snapshot.view)
        if len(waiting) == ORIGINS_AT_ONCE or examples >= EXAMPLES_AT_ONCE:
            self._predict(self._by_steps.pop(steps))

    def flush(self) -> None:
        while self._by_steps:
            _, waiting = self._by_steps.popitem()
            self._predict(waiting)

    def _predict(self, snapshots: list[OriginSnapshot]) -> None:
        view, examples = across_origins([each.profiled or each.view for each in snapshots])
        for roller in self._rollers:
            roller.predict_many_origins(snapshots, view, examples)


class _Roller:
    """Rolls one model forward through the origins, and gathers its forecasts in `result`."""

    def __init__(
        self,
        name: str,
        states: States,
        settings: Settings,
        schedule: Schedule,
        *,
        nodes: int,
        pool: str,
    ) -> None:
        self.name = name
        self._states = states
        self._schedule = schedule
        self._pool = pool
        self._model = registry.create(name, settings)
        # For each row of the view that the model sees, its number in the batch.
        self._batch_rows: Array = np.arange(nodes)
        # Each current state, with the rows of that view that it serves.
        self._fitted: list[tuple[Array, Any]] = []
        self.result = Prediction(
            forecast=np.zeros((nodes, len(schedule.targets)), dtype=np.float32),
            fell_back=np.zeros((nodes, len(schedule.origins)), dtype=bool),
            held=np.zeros((nodes, schedule.steps[-1])),
        )
        if self._model.pretrained:
            shape = (nodes, 1 + len(settings.quantiles), len(schedule.published_points))
            self.result.distribution = np.full(shape, np.nan, dtype=np.float32)

    @property
    def takes_many_origins(self) -> bool:
        model = self._model
        return model.many_origins and model.profiled and model.scope != "category"

    def _view(self, snapshot: OriginSnapshot) -> View:
        return snapshot.profiled if self._model.profiled and snapshot.profiled else snapshot.view

    def refit(self, snapshot: OriginSnapshot) -> None:
        view = self._view(snapshot)
        tail = snapshot.tail if self._model.profiled else None
        self._batch_rows = tail.modelled if tail else np.arange(len(view))
        if self._model.scope == "series":
            state = self._model.fit(view)
            self.result.importance = self._model.importance(state)
            self._fitted = [(np.arange(len(view)), state)]
        else:
            self._fitted = self._pooled_states(view, snapshot.view.past)
        self.result.signals = Counter()
        for rows, state in self._fitted:
            self.result.signals.update(self._model.signals_used(state, len(rows)))

    def _pooled_states(self, view: View, origin: int) -> list[tuple[Array, Any]]:
        by_category = self._model.scope == "category"
        groups = view.category if by_category else np.full(len(view), self._pool)
        fitted = []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            if (group, origin) in self._states:
                fitted.append((rows, pickle.loads(self._states[group, origin])))
            else:
                self.result.errors |= dict.fromkeys(
                    self._batch_rows[rows], "Its pooled fit failed."
                )
        return fitted

    def predict_one_origin(self, snapshot: OriginSnapshot) -> None:
        view = self._view(snapshot)
        if self._model.pretrained and view.past in self._schedule.published:
            self._predict_distribution(snapshot)
            return
        forecast = np.full((len(view), view.horizon), np.nan)
        for rows, state in self._fitted:
            part = view if len(rows) == len(view) else view.take(rows)
            forecast[rows] = self._model.predict(state, part)
        self._record(snapshot, forecast)

    def _predict_distribution(self, snapshot: OriginSnapshot) -> None:
        """For a pretrained model, which has no state, at a published origin."""
        horizon = self._schedule.horizon
        found = self._model.predict_quantiles(None, snapshot.view, self._model.settings.quantiles)
        first = self._schedule.published.index(snapshot.view.past) * horizon
        by_node = (found * snapshot.scale).swapaxes(0, 1)
        assert self.result.distribution is not None
        self.result.distribution[..., first : first + horizon] = by_node[..., :horizon]
        self._record(snapshot, found[0])

    def predict_sample(self, snapshot: OriginSnapshot) -> None:
        """As `predict_one_origin`, for a pretrained member of a blend at a past origin."""
        schedule = self._schedule
        view = snapshot.view
        rows = np.empty(0, dtype=int)
        earlier = [each for each in schedule.calibrations if each < schedule.published[0]]
        if view.past in earlier[-constants.PRETRAINED_ORIGINS :]:
            rows = np.flatnonzero(view.active)
            rows = rows[:: len(rows) // constants.PRETRAINED_NODES + 1]
        forecast = np.full((len(view), view.horizon), np.nan)
        forecast[rows] = self._model.predict(None, view.take(rows))
        guarded = np.minimum(forecast, snapshot.ceiling)
        self.result.forecast[:, schedule.points(view.past)] = guarded * snapshot.scale

    def predict_many_origins(
        self, snapshots: Sequence[OriginSnapshot], view: View, examples: Examples
    ) -> None:
        forecasts = np.full(len(examples.series), np.nan)
        for _, state in self._fitted:
            forecasts[:] = self._model.predict_examples(state, view, examples)
        by_origin = forecasts.reshape(len(snapshots), -1, view.horizon)
        for snapshot, forecast in zip(snapshots, by_origin, strict=True):
            self._record(snapshot, forecast)

    def _record(self, snapshot: OriginSnapshot, forecast: Array) -> None:
        """Keep one origin's forecasts, which are the rows that the model saw x steps."""
        origin = snapshot.view.past
        settings = self._model.settings
        self._record_errors(snapshot, forecast)
        needs_variation = np.full(len(snapshot.view), self.name not in BASELINES)
        if self._model.profiled and snapshot.signals:
            forecast = forecast * snapshot.signal_factor
        if self._model.profiled and snapshot.tail:
            forecast = snapshot.with_tail(forecast)
            needs_variation[snapshot.tail.rows] = False
        forecast, fell_back = with_fallback(forecast, snapshot.view, needs_variation, settings)
        self.result.fell_back[:, self._schedule.origins.index(origin)] = fell_back
        # A wild forecast is held here, before it can spoil a blend or a reconciliation for others.
        guarded = np.minimum(forecast, snapshot.ceiling) if settings.guard else forecast
        self.result.forecast[:, self._schedule.points(origin)] = guarded * snapshot.scale
        if origin == self._schedule.origins[-1]:
            self.result.held = (forecast - guarded) * snapshot.scale

    def _record_errors(self, snapshot: OriginSnapshot, forecast: Array) -> None:
        """Note the rows for which the model failed. `forecast` is as in `_record`."""
        view = self._view(snapshot)
        for rows, state in self._fitted:
            numbers = self._batch_rows[rows]
            reported = self._model.errors(state)
            self.result.errors |= {numbers[row]: reason for row, reason in reported.items()}
            if self._model.scope != "series" and state is not None:
                broken = ~np.isfinite(forecast).all(1) & view.active
                if broken.any():
                    broken &= view.varies
                self.result.errors |= dict.fromkeys(numbers[broken[rows]], "It returned no number.")


def with_fallback(
    forecast: Array, view: View, needs_variation: Array | bool, settings: Settings
) -> tuple[Array, Array]:
    """Make forecasts, nodes x steps, finite and non-negative, and zero for nodes that are not being
    sold. Also returns, for each node, whether the fallback served it. It serves a constant history
    too, for the nodes where the model `needs_variation`."""
    unusable = ~(np.abs(forecast) < 1e30)
    if np.any(needs_variation):
        unusable |= (needs_variation & ~view.varies)[:, None]
    rows = np.asarray(unusable.any(axis=1))
    # Most such rows are not being sold, and need no forecast at all.
    served = rows & view.active
    if served.any():
        simple = registry.create(FALLBACK, settings).predict(None, view.take(served))
        forecast[served] = np.where(unusable[served], fill_nan(simple), forecast[served])
    return np.where(view.active[:, None], np.maximum(forecast, 0), 0), rows


def forecast_once(view: View, name: str, settings: Settings) -> Array:
    """Fit and predict a few series in this process: series x steps. `auto` takes its prior
    weights."""
    if name == registry.AUTO:
        members = [forecast_once(view, member, settings) for member in AUTO_MEMBERS]
        return np.asarray(np.tensordot(prior_weights(AUTO_MEMBERS), members, axes=1))
    model = registry.create(name, settings)
    seen = view
    factor: Array | float = 1.0
    if model.profiled:
        profile = learn_profile(view, settings.screen)
        seen = profile.view
        factor = signal_factor(profile.signals, seen)[:, seen.past :]
    forecast = model.predict(model.fit(seen), seen) * factor
    return with_fallback(forecast, view, name not in BASELINES, settings)[0]
