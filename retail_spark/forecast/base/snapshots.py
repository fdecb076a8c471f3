"""What a batch of nodes looked like from each origin of a schedule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array
from retail_spark.effects.level_shifts import LevelShifts, find_level_shifts
from retail_spark.effects.profile import Profile, learn_profile
from retail_spark.effects.signal_effects import SignalEffect, signal_factor, without_signals
from retail_spark.forecast.base.guard import ceiling, could_be_lifted
from retail_spark.forecast.base.long_tail import LongTail, find_long_tail
from retail_spark.forecast.schedule import Schedule
from retail_spark.panel.life import LifeCycle
from retail_spark.series.nodes import Views
from retail_spark.series.view import View


@dataclass(frozen=True)
class OriginSnapshot:
    view: View
    # The latest years of the same view, with its profile of effects; None if no model asks. It
    # lacks the rows of the long tail.
    profiled: View | None
    tail: LongTail | None
    # For every row. `profiled` lacks the sales from before each one.
    shifts: LevelShifts
    # The log of each effect, for the rows of `profiled` x steps.
    effects: dict[str, Array]
    # What signals did to the sales is divided out of `profiled`.
    signals: list[SignalEffect]
    life: LifeCycle
    # series x steps: what a model's forecast is multiplied by, and the guard's limit on it.
    scale: Array
    ceiling: Array

    @cached_property
    def tail_forecast(self) -> Array:
        """The tail's rows x steps, which all the models share."""
        return self.tail.forecast(self.view) if self.tail else np.empty((0, self.view.horizon))

    @cached_property
    def signal_factor(self) -> Array:
        """What the signals multiply a forecast by, for the rows of `profiled` x steps."""
        view = self.profiled or self.view
        if not self.signals:
            return np.ones((len(view), view.horizon))
        return signal_factor(self.signals, view)[:, view.past :]

    def with_tail(self, forecast: Array) -> Array:
        """From forecasts for the rows of `profiled` x steps, to those for every row."""
        if self.tail is None:
            return forecast
        whole = np.empty((len(self.view), self.view.horizon))
        whole[self.tail.modelled] = forecast
        whole[self.tail.rows] = self.tail_forecast
        return whole


def _with_profile(view: View, profile: Profile) -> View:
    """The view from the profile's origin, or from a later one, with that profile."""
    learnt = profile.view
    view = view.recent(view.past - learnt.context.start)
    end = view.past + view.horizon
    return replace(
        without_signals(profile.signals, view),
        lift=learnt.lift[:, :end],
        deal=learnt.deal[:, :end],
        memory=learnt.memory,
    )


def _effects_ahead(view: View, profile: Profile) -> dict[str, Array]:
    first = view.past - profile.view.context.start
    return {name: logs[:, first : first + view.horizon] for name, logs in profile.effects.items()}


def origin_snapshots(
    views: Views, schedule: Schedule, *, profile_from: int | None, signals_kept: int | None
) -> Iterator[OriginSnapshot]:
    """From the origin `profile_from` on, a profile is learnt at each refit, and serves all the
    origins up to the next."""
    profile = None
    tail = None
    lifted = could_be_lifted(views.whole)
    for origin, steps in zip(schedule.origins, schedule.steps, strict=True):
        life = views.life(origin, steps)
        view = views.at(origin, steps, life)
        if profile_from is not None and origin >= profile_from and origin in schedule.refits:
            tail = find_long_tail(view)
            profile = _learn_profile(
                _modelled(views.whole, tail), _modelled(view, tail), schedule, signals_kept
            )
        profiled = _with_profile(_modelled(view, tail), profile) if profile else None
        shifts = find_level_shifts(profiled or view)
        yield OriginSnapshot(
            view=view,
            profiled=shifts.restart(profiled) if profiled else None,
            shifts=shifts.among(tail.modelled, len(view)) if tail else shifts,
            tail=tail,
            effects=_effects_ahead(view, profile) if profile else {},
            signals=profile.signals if profile else [],
            life=life,
            scale=views.scale(origin, life),
            ceiling=ceiling(view.y, lifted[:, origin : origin + steps]),
        )


def _modelled(view: View, tail: LongTail | None) -> View:
    return view.take(tail.modelled) if tail else view


def _learn_profile(
    whole: View, view: View, schedule: Schedule, signals_kept: int | None
) -> Profile:
    """Learn from the sales that `view` knows, for every period that the fit will have to serve."""
    origin = view.past
    next_refit = min((each for each in schedule.refits if each > origin), default=math.inf)
    served = zip(schedule.origins, schedule.steps, strict=True)
    end = max(each + steps for each, steps in served if each < next_refit)
    far_ahead = replace(whole.earlier(origin, end - origin), y=view.y)
    return learn_profile(far_ahead, signals_kept, schedule.horizon)
