"""What a batch of nodes looked like from each origin of a schedule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from retail_spark.arrays import Array
from retail_spark.effects.constants import PROFILE_YEARS
from retail_spark.effects.level import learn_level_weights
from retail_spark.effects.profile import learn_effects, with_effects
from retail_spark.forecast.base.guard import ceiling, is_raised
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.panel.life import Life
from retail_spark.series.nodes import Views
from retail_spark.series.view import View


@dataclass(frozen=True)
class OriginSnapshot:
    """One origin."""

    view: View
    # The same with its profile, over the latest years; and the logs of the effects ahead.
    profiled: View | None
    parts: dict[str, Array]
    life: Life
    scale: Array
    ceiling: Array


def origin_snapshots(
    views: Views, schedule: Schedule, profile: bool, since: int = 0
) -> Iterator[OriginSnapshot]:
    """A profile is learnt at each refit, for all the origins up to the next."""
    calendar = schedule.calendar
    learnt = None
    parts = {}
    start = 0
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
            start = max(origin - PROFILE_YEARS[calendar.frequency] * calendar.year, 0)
            far = replace(views.whole.earlier(origin, end - origin), y=view.y).recent(
                origin - start
            )
            learnt = with_effects(far, parts := learn_effects(far))
            learnt = replace(learnt, memory=learn_level_weights(learnt, schedule.horizon))
        own = None
        ahead = slice(origin - start, origin - start + steps)
        if learnt:
            lift = learnt.lift[:, : ahead.stop]
            deal = learnt.deal[:, : ahead.stop]
            own = replace(view.recent(origin - start), lift=lift, deal=deal, memory=learnt.memory)
        limit = ceiling(view.y, raised[:, origin : origin + steps])
        yield OriginSnapshot(
            view,
            own,
            {n: p[:, ahead] for n, p in parts.items()},
            life,
            views.scale(origin, life),
            limit,
        )
