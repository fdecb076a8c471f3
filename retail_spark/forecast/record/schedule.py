"""When forecasts are made, and when models are refitted. An origin is a count of known periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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
    origins: tuple[int, ...]
    refits: tuple[int, ...]
    # The origins whose forecasts are the result; earlier ones only build a track record.
    published: tuple[int, ...]
    # The first period whose outcome is kept.
    start: int

    @property
    def window(self) -> int:
        return evidence_window(self.calendar, self.horizon)

    @property
    def published_at(self) -> list[int]:
        return [self.origins.index(origin) for origin in self.published]

    @property
    def targets(self) -> Array:
        """origins x horizon: the period that each forecast is for."""
        return np.asarray(np.array(self.origins)[:, None] + np.arange(self.horizon))

    def at_targets(self, kept: Array) -> Array:
        """From nodes x kept periods to nodes x origins x horizon; NaN beyond the history."""
        padded = np.pad(kept, ((0, 0), (0, self.horizon)), constant_values=np.nan)
        return padded[:, self.targets - self.start]


def evidence_window(calendar: Calendar, horizon: int) -> int:
    return max(EVIDENCE[calendar.frequency], 2 * horizon)


def make_schedule(
    calendar: Calendar,
    horizon: int,
    published: Sequence[int],
    *,
    refit: int = 1,
    evidence: bool = True,
    reviews: Sequence[int] = (),
    history: int = 0,
) -> Schedule:
    """`reviews` are further origins, for a replay; `history` asks for more periods of outcomes."""
    window, first = evidence_window(calendar, horizon), min([*published, *reviews])
    step = min(horizon, math.ceil(window / EVIDENCE_ORIGINS))
    # A model fitted on under half of the history says little about one fitted on all of it.
    earliest = max(first - window, (first + 1) // 2) if evidence else first
    earlier = range(first - step, earliest - 1, -step)
    origins = sorted({*earlier, *reviews, *published})
    refits = [origins[0]]
    for origin in origins:
        if (
            origin in published[::refit]
            or refits[-1] + window <= origin <= published[0] - window / 2
        ):
            refits.append(origin)
    start = max(min(origins[0], published[0] - history), 0)
    return Schedule(
        calendar, horizon, tuple(origins), tuple(sorted(set(refits))), tuple(published), start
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
