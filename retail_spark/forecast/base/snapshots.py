"""What a batch of nodes looked like from each origin of a schedule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from retail_spark.arrays import Array
from retail_spark.effects.constants import PROFILE_YEARS
from retail_spark.effects.level import learn_level_weights
from retail_spark.effects.profile import learn_effects, with_effects
from retail_spark.forecast.base.guard import ceiling, could_be_lifted
from retail_spark.forecast.schedule import Schedule
from retail_spark.panel.life import LifeCycle
from retail_spark.series.nodes import Views
from retail_spark.series.view import View


@dataclass(frozen=True)
class OriginSnapshot:
    view: View
    # The latest years of the same view, with its profile of effects; None if no model asks.
    profiled: View | None
    # The log of each effect, series x steps.
    effects: dict[str, Array]
    life: LifeCycle
    # series x steps: what a model's forecast is multiplied by, and the guard's limit on it.
    scale: Array
    ceiling: Array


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
    lifted = could_be_lifted(views.whole)
    for origin, steps in zip(schedule.origins, schedule.steps, strict=True):
        life = views.life(origin, steps)
        view = views.at(origin, steps, life)
        if profile_from is not None and origin >= profile_from and origin in schedule.refits:
            profile = _learn_profile(views.whole, view, schedule)
        yield OriginSnapshot(
            view=view,
            profiled=profile.applied_to(view) if profile else None,
            effects=profile.effects_ahead(view) if profile else {},
            life=life,
            scale=views.scale(origin, life),
            ceiling=ceiling(view.y, lifted[:, origin : origin + steps]),
        )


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
