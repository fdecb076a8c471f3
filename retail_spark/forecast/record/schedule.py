"""When forecasts are made, how far ahead, and when models are refitted.

An origin is a count of known periods. A point is one origin and one step ahead, and a node's
forecasts are one array over all points: origins that only serve a replay have few steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.options.forecast import BacktestOptions
from retail_spark.panel.calendar import Calendar, to_day

# Periods of out-of-sample errors behind each blend, reconciliation and quantile.
EVIDENCE = {"day": 84, "week": 26, "month": 12, "quarter": 8}
EVIDENCE_ORIGINS = 7


@dataclass(frozen=True)
class Schedule:
    calendar: Calendar
    horizon: int
    origins: Sequence[int]
    steps: Sequence[int]
    refits: Sequence[int]
    # The origins whose forecasts are the result, and those of a replay. The rest are evidence.
    published: Sequence[int]
    reviews: Sequence[int]
    # The origins at which weights and spreads are learnt anew.
    checkpoints: Sequence[int]
    # The first period whose outcome is kept.
    start: int

    @property
    def window(self) -> int:
        return evidence_window(self.calendar, self.horizon)

    @cached_property
    def origin_index(self) -> Array:
        """For each point, its origin's place among the origins."""
        return np.repeat(np.arange(len(self.origins)), self.steps)

    @cached_property
    def step(self) -> Array:
        """For each point, from 0."""
        return np.concatenate([np.arange(count) for count in self.steps])

    @cached_property
    def targets(self) -> Array:
        """For each point, the period that it is for."""
        return np.asarray(np.array(self.origins)[self.origin_index] + self.step)

    def points(self, origins: int | Sequence[int], steps: int | None = None) -> Array:
        """The points of these origins, or their first `steps`."""
        chosen = np.isin(np.array(self.origins)[self.origin_index], origins)
        return np.flatnonzero(chosen & (self.step < (steps or math.inf)))

    @property
    def published_points(self) -> Array:
        return self.points(self.published, self.horizon)

    def checkpoint(self, origin: int) -> int:
        return max(each for each in self.checkpoints if each <= origin)

    def known_at(self, origin: int) -> Array:
        """Which points' outcomes were known, and recent, at this origin."""
        return np.asarray((self.targets < origin) & (self.targets >= origin - self.window))

    def at_targets(self, kept: Array) -> Array:
        """From nodes x kept periods to nodes x points; NaN beyond the history."""
        padded = np.pad(kept, ((0, 0), (0, max(self.steps))), constant_values=np.nan)
        return padded[:, self.targets - self.start]


def evidence_window(calendar: Calendar, horizon: int) -> int:
    return max(EVIDENCE[calendar.frequency], 2 * horizon)


@dataclass(frozen=True)
class ReplayRequest:
    """What ordering asks for: forecasts of a few `steps` at past reviews, and `last_steps` now."""

    reviews: Sequence[int] = ()
    steps: int = 0
    last_steps: int = 0


def make_schedule(
    calendar: Calendar,
    horizon: int,
    published: Sequence[int],
    *,
    refit: int = 1,
    evidence: bool = True,
    replayed: ReplayRequest | None = None,
    history: int = 0,
) -> Schedule:
    """`history` asks for more periods of outcomes."""
    replayed = replayed or ReplayRequest()
    window = evidence_window(calendar, horizon)
    first = min([*published, *replayed.reviews])
    step = min(horizon, math.ceil(window / EVIDENCE_ORIGINS))
    # A model fitted on under half of the history says little about one fitted on all of it.
    earliest = max(min(published[0] - window, first - window // 2), (first + 1) // 2)
    earlier = range(published[0] - step, earliest - 1 if evidence else published[0], -step)
    origins = sorted({*earlier, *replayed.reviews, *published})
    full = sorted({origins[0], *earlier, *published})
    refits = [origins[0]]
    for origin in full[1:]:
        stale = refits[-1] + window <= origin <= published[0] - window / 2
        outgrown = 1.5 * refits[-1] <= origin and refits[-1] < published[0] // 2 <= origin
        if origin in published[::refit] or stale or outgrown:
            refits.append(origin)
    steps = [max(horizon * (origin in full), replayed.steps) for origin in origins]
    steps[-1] = max(steps[-1], replayed.last_steps)
    start = max(min(origins[0], published[0] - history), 0)
    return Schedule(
        calendar, horizon, origins, steps, refits, published, replayed.reviews, full, start
    )


def fold_origins(calendar: Calendar, horizon: int, options: BacktestOptions) -> list[int]:
    end = calendar.length
    if options.end:
        end = int(calendar.periods(to_day(options.end))) + 1
        if not 0 < end <= calendar.length:
            raise InputError(
                f"backtest.end is {options.end}, but the sales run from {calendar.date(0)} to "
                f"{calendar.date(calendar.length - 1)}. Choose a date between those."
            )
    step = options.step or horizon
    first = end - horizon - (options.folds - 1) * step
    if first < 1:
        raise InputError(
            f"{options.folds} folds of {horizon} need more than {end - first} periods, and there "
            f"are {end}. Lower backtest.folds or forecast.horizon."
        )
    return list(range(first, end - horizon + 1, step))
