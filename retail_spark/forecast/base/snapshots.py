"""What a batch of nodes looked like from each origin of a schedule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array
from retail_spark.effects.constants import PROFILE_YEARS
from retail_spark.effects.level import learn_level_weights
from retail_spark.effects.profile import learn_effects, with_effects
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
    # The log of each effect, for the rows of `profiled` x steps.
    effects: dict[str, Array]
    life: LifeCycle
    # series x steps: what a model's forecast is multiplied by, and the guard's limit on it.
    scale: Array
    ceiling: Array

    @cached_property
    def tail_forecast(self) -> Array:
        """The tail's rows x steps, which all the models share."""
        return self.tail.forecast(self.view) if self.tail else np.empty((0, self.view.horizon))

    def with_tail(self, forecast: Array) -> Array:
        """From forecasts for the rows of `profiled` x steps, to those for every row."""
        if self.tail is None:
            return forecast
        whole = np.empty((len(self.view), self.view.horizon))
        whole[self.tail.modelled] = forecast
        whole[self.tail.rows] = self.tail_forecast
        return whole


@dataclass(frozen=True)
class _Profile:
    """The effects learnt at one refit, over the periods from `start` on."""

    view: View
    effects: dict[str, Array]
    start: int

    def applied_to(self, view: View) -> View:
        """The view from the refit's origin, or from a later one, with this profile."""
        end = view.past - self.start + view.horizon
        return replace(
            view.recent(view.past - self.start),
            lift=self.view.lift[:, :end],
            deal=self.view.deal[:, :end],
            memory=self.view.memory,
        )

    def effects_ahead(self, view: View) -> dict[str, Array]:
        first = view.past - self.start
        return {name: logs[:, first : first + view.horizon] for name, logs in self.effects.items()}


def origin_snapshots(
    views: Views, schedule: Schedule, *, profile_from: int | None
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
            profile = _learn_profile(_modelled(views.whole, tail), _modelled(view, tail), schedule)
        yield OriginSnapshot(
            view=view,
            profiled=profile.applied_to(_modelled(view, tail)) if profile else None,
            tail=tail,
            effects=profile.effects_ahead(view) if profile else {},
            life=life,
            scale=views.scale(origin, life),
            ceiling=ceiling(view.y, lifted[:, origin : origin + steps]),
        )


def _modelled(view: View, tail: LongTail | None) -> View:
    return view.take(tail.modelled) if tail else view


def _learn_profile(whole: View, view: View, schedule: Schedule) -> _Profile:
    """Learn from the sales that `view` knows, for every period that the fit will have to serve."""
    origin = view.past
    next_refit = min((each for each in schedule.refits if each > origin), default=math.inf)
    served = zip(schedule.origins, schedule.steps, strict=True)
    end = max(each + steps for each, steps in served if each < next_refit)
    calendar = schedule.calendar
    start = max(origin - PROFILE_YEARS[calendar.frequency] * calendar.year, 0)
    far_ahead = replace(whole.earlier(origin, end - origin), y=view.y).recent(origin - start)
    effects = learn_effects(far_ahead)
    profiled = with_effects(far_ahead, effects)
    profiled = replace(profiled, memory=learn_level_weights(profiled, schedule.horizon))
    return _Profile(profiled, effects, start)
