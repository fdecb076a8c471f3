"""When forecasts are made, how far ahead, and when models are refitted.

An origin is a count of known periods: from origin 100, the first step is period 100, counting from
0. A point is one origin and one step ahead. A node's forecasts are one flat array over all points,
because origins differ in their steps: those that only serve a replay have few.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.forecast import constants
from retail_spark.options.forecast import BacktestOptions
from retail_spark.panel.calendar import Calendar, to_day


@dataclass(frozen=True)
class Schedule:
    calendar: Calendar
    horizon: int
    # Every origin, in order, and the number of steps that is forecast from each.
    origins: Sequence[int]
    steps: Sequence[int]
    # The origins at which models are fitted anew.
    refits: Sequence[int]
    # The origins whose forecasts are the result.
    published: Sequence[int]
    # The origins at which a replay places orders.
    reviews: Sequence[int]
    # The origins that have the whole horizon. At these, weights and error models are learnt anew.
    calibrations: Sequence[int]
    # The first period whose outcome is kept.
    start: int

    @property
    def window(self) -> int:
        """The number of past periods whose errors count as evidence."""
        return evidence_window(self.calendar, self.horizon)

    @cached_property
    def origin_index(self) -> Array:
        """For each point, its origin's place among the origins."""
        return np.repeat(np.arange(len(self.origins)), self.steps)

    @cached_property
    def step(self) -> Array:
        """For each point, its step, counting from 0."""
        return np.concatenate([np.arange(count) for count in self.steps])

    @cached_property
    def targets(self) -> Array:
        """For each point, the period that is forecast."""
        return np.asarray(np.array(self.origins)[self.origin_index] + self.step)

    def steps_at(self, origin: int) -> int:
        return self.steps[self.origins.index(origin)]

    def points(self, origins: int | Sequence[int], steps: int | None = None) -> Array:
        """The numbers of these origins' points, or of their first `steps`."""
        chosen = np.isin(np.array(self.origins)[self.origin_index], origins)
        return np.flatnonzero(chosen & (self.step < (steps or math.inf)))

    @property
    def published_points(self) -> Array:
        return self.points(self.published, self.horizon)

    def calibration_before(self, origin: int) -> int:
        return max(each for each in self.calibrations if each <= origin)

    def known_at(self, origin: int) -> Array:
        """For each point, whether its outcome was known, and recent, at this origin."""
        return np.asarray((self.targets < origin) & (self.targets >= origin - self.window))

    def evidence_weights(self, half_life: float = math.inf) -> sparse.csc_array:
        """points x origins: what each outcome counts for at each origin, falling with its age.

        Forecasts of one period from several origins share its weight. The matrix is sparse, as a
        dense product would round a node's sums differently in batches of different sizes.
        """
        weights = []
        for origin in self.origins:
            age = np.maximum(origin - self.targets, 0)
            weights.append(self.known_at(origin) * 0.5 ** (age / half_life))
        forecasts_of_target = np.bincount(self.targets)[self.targets, None]
        return sparse.csc_array(np.array(weights).T / forecasts_of_target)

    def at_targets(self, kept: Array) -> Array:
        """From nodes x kept periods to nodes x points. It is NaN beyond the history."""
        padded = np.pad(kept, ((0, 0), (0, max(self.steps))), constant_values=np.nan)
        return padded[:, self.targets - self.start]


@dataclass(frozen=True)
class ReplayRequest:
    """What ordering asks for: forecasts of a few `steps` at past reviews, and `last_steps` now."""

    reviews: Sequence[int] = ()
    steps: int = 0
    last_steps: int = 0


def evidence_window(calendar: Calendar, horizon: int) -> int:
    return max(constants.EVIDENCE_PERIODS[calendar.frequency], 2 * horizon)


def periods_to_keep(calendar: Calendar, reconcile: str) -> int:
    """Two years of outcomes for top-down proportions, and otherwise enough to draw."""
    two_years = 2 * calendar.year
    if reconcile in ("top_down_average", "top_down_last_year"):
        return two_years
    return min(two_years, constants.CHART_PERIODS)


def make_schedule(
    calendar: Calendar,
    horizon: int,
    published: Sequence[int],
    *,
    refit: int = 1,
    evidence: bool = True,
    replayed: ReplayRequest | None = None,
    history: int = 0,
    series: int = 0,
) -> Schedule:
    """Models are refitted at every `refit`th published origin. With `evidence`, earlier origins
    are added to learn from. `history` is the least number of periods whose outcomes are kept.
    The more `series` there are, the fewer origins give enough evidence."""
    replayed = replayed or ReplayRequest()
    window = evidence_window(calendar, horizon)
    least_origins = constants.EVIDENCE_ORIGINS
    if series >= constants.MANY_SERIES:
        least_origins = constants.EVIDENCE_ORIGINS_OF_MANY_SERIES
    spacing = min(horizon, math.ceil(window / least_origins))
    earlier = _evidence_origins(published, replayed.reviews, spacing, window) if evidence else []
    origins = sorted({*earlier, *replayed.reviews, *published})
    calibrations = sorted({origins[0], *earlier, *published})
    steps = [max(horizon if origin in calibrations else 0, replayed.steps) for origin in origins]
    steps[-1] = max(steps[-1], replayed.last_steps)
    return Schedule(
        calendar=calendar,
        horizon=horizon,
        origins=origins,
        steps=steps,
        refits=_refit_origins(calibrations, published[::refit], window),
        published=published,
        reviews=replayed.reviews,
        calibrations=calibrations,
        start=max(
            min(
                origins[0] - calendar.weeks(constants.LEAD_IN_WEEKS, least=6),
                published[0] - history,
            ),
            0,
        ),
    )


def _evidence_origins(
    published: Sequence[int], reviews: Sequence[int], spacing: int, window: int
) -> list[int]:
    """They cover a window before the first published origin, and half of one before any review."""
    first_used = min([*published, *reviews])
    wanted = min(published[0] - window, first_used - window // 2)
    # A model fitted on under half of the history says little about one fitted on all of it.
    earliest = max(wanted, (first_used + 1) // 2)
    return list(range(published[0] - spacing, earliest - 1, -spacing))


def _refit_origins(candidates: Sequence[int], required: Sequence[int], window: int) -> list[int]:
    """Before the first required refit, a fit serves until it is stale or the history outgrows
    it."""
    refits = [candidates[0]]
    for origin in candidates[1:]:
        last = refits[-1]
        stale = last + window <= origin <= required[0] - window / 2
        outgrown = constants.OUTGROWN_FACTOR * last <= origin and last < required[0] // 2 <= origin
        if origin in required or stale or outgrown:
            refits.append(origin)
    return refits


def fold_origins(calendar: Calendar, horizon: int, options: BacktestOptions) -> list[int]:
    """The origins of a backtest's folds."""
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
