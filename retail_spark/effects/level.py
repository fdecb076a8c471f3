"""A series' level and trend, with the lift taken out.

Several memories and trends are tried on the past. Each series takes a mixture of them, by how they
served it and the series around it.
"""

import numpy as np

from retail_spark.arrays import Array, ewm_sums_at, fill_nan, label_codes, rolling_sum, safe_divide
from retail_spark.series.examples import Examples
from retail_spark.series.view import HALF_LIVES, USUAL_MEMORY, View

# A trend's pull halves over this many weeks ahead, and it moves a level by no more than these.
TREND_WEEKS = 26
LEAST = 0.3
MOST = 2.5
TRIALS = 24
# Before evidence, as logs: the memories from the longest down, and no trend, the category's, its
# own.
MEMORY_PRIOR = np.array([-0.5, 0, 0, -1, -2.5])
TREND_PRIOR = np.array([0, -1.5, -2.5])
# How far the series around it can outweigh a series' own evidence: on memory, and on trend.
SHARED_EVIDENCE = (100, 10)


def half_lives(view: View) -> list[float]:
    short, medium, long = HALF_LIVES[view.calendar.frequency]
    return [2 * long, long * 0.75, medium, short * 1.25, short / 2]


class Levelled:
    """The level as it looked at the end of each of the periods in `origins`."""

    def __init__(self, view: View, origins: Array) -> None:
        # A promoted period counts as an ordinary one, not in proportion to what it sold.
        trust = np.exp(-np.maximum(view.deal[:, : view.past], 0)) * ~np.isnan(view.y)
        self.sold = fill_nan(view.y) * trust
        self.exposure = view.lift[:, : view.past] * trust.astype(float)
        self._view = view
        self._origins = origins
        self._time = np.arange(view.past, dtype=float)
        self.levels = []
        self.lags = []
        timed = self.exposure * self._time
        for half_life in half_lives(view):
            total = self._sum(self.exposure, half_life)
            self.levels.append(safe_divide(self._sum(self.sold, half_life), total))
            # How many periods back the level's weight is centred.
            self.lags.append(
                np.minimum(
                    origins - safe_divide(self._sum(timed, half_life), total, 0), 2 * half_life
                )
            )
        self.slopes = self._slopes(timed)

    def _sum(self, values: Array, half_life: float) -> Array:
        return ewm_sums_at(values, half_life, self._origins)

    def _slopes(self, timed: Array) -> list[Array]:
        """Units a period: none, at the category's rate, and the series' own."""
        half_life = self._view.calendar.weeks(20, least=4)
        total, sold = (self._sum(each, half_life) for each in (self.exposure, self.sold))
        centre = safe_divide(self._sum(timed, half_life), total, 0)
        level = safe_divide(sold, total, 0)
        variance = safe_divide(self._sum(timed * self._time, half_life), total, 0) - centre**2
        rise = safe_divide(self._sum(self.sold * self._time, half_life), total, 0) - centre * level
        own = rise / (np.maximum(variance, 0) + 0.05 * half_life**2)
        category = label_codes(self._view.category)
        weight = np.sqrt(level) * np.maximum(variance, 0) * (total > 1)
        parts = weight * safe_divide(own, level, 0), weight
        rises, weights = (self._view.group_totals(each, category) for each in parts)
        rate = safe_divide(rises, weights, 0)
        return [np.zeros_like(own), rate * level, own * (total > 1)]

    def mixed(self) -> tuple[Array, Array, Array]:
        """The level, its lag and the slope, by the view's memory."""
        weights = self._view.memory.T[..., None]
        split = len(self.levels)
        level, lag = ((weights[:split] * each).sum(0) for each in (self.levels, self.lags))
        return level, lag, (weights[split:] * self.slopes).sum(0)


def carried(view: View, level: Array, lag: Array, slope: Array, step: Array | float) -> Array:
    """The level `step` periods after its origin, under a trend that dies away."""
    reach = view.calendar.weeks(TREND_WEEKS, least=3) / np.log(2)
    return np.asarray(
        np.clip(
            level + slope * (lag - reach * np.expm1(-step / reach)), LEAST * level, MOST * level
        )
    )


def levels_for(view: View, rows: Examples) -> tuple[Array, Array]:
    """For each example: the level at its origin, and carried to its target."""
    level, lag, slope = map(rows.of_origins, Levelled(view, rows.origins).mixed())
    return level, carried(view, level, lag, slope, rows.step)


def future_level(view: View) -> tuple[Array, Array]:
    """n x 1: the level now. n x horizon: the same with its trend."""
    level, lag, slope = Levelled(view, np.array([view.past - 1])).mixed()
    return carried(view, level, lag, slope, 0), carried(
        view, level, lag, slope, np.arange(1, view.horizon + 1)
    )


def learn_level_weights(view: View, horizon: int | None = None) -> Array:
    """n x weights: of each memory, then of each trend."""
    ahead = min(horizon or view.horizon, max(view.past // 4, 1))
    first = max(view.past - 2 * view.calendar.year, view.past // 4)
    last = view.past - 1 - ahead
    if last < first:
        return np.tile(USUAL_MEMORY, (len(view), 1))
    origins = np.unique(np.linspace(first, last, TRIALS).round().astype(int))
    tried = Levelled(view, origins)
    sold, exposure = (
        rolling_sum(each, ahead)[:, origins + ahead] for each in (tried.sold, tried.exposure)
    )
    scale = np.maximum(fill_nan(tried.levels[1]), 0.5 * safe_divide(sold, exposure, 0)) * exposure
    losses = np.array(
        [
            [
                safe_divide(
                    (sold - exposure * fill_nan(carried(view, level, lag, slope, (ahead + 1) / 2)))
                    ** 2,
                    scale,
                    0,
                ).sum(1)
                for slope in tried.slopes
            ]
            for level, lag in zip(tried.levels, tried.lags, strict=True)
        ]
    )
    losses = np.log(safe_divide(losses, losses.mean((0, 1)), 1.0) + 1e-3)
    # Trials that overlap say less than their number.
    trials = ((scale > 0).sum(1) * min((last - first + 1) / ahead / len(origins), 1)) * 0.25
    say = trials * np.sqrt(safe_divide(sold.sum(1), exposure.sum(1), 0))
    say = np.minimum(say, 20 * np.median(say))
    shared = safe_divide(losses @ say, say.sum(), 0)
    # Series rise and fall together, so many of them say little more about trends than a few.
    memory, trend = (
        np.minimum((each - each.min()) * min(most, trials.sum() / 2), 5)
        for each, most in zip((shared.min(1), shared.min(0)), SHARED_EVIDENCE, strict=True)
    )
    logs = ((MEMORY_PRIOR - memory)[:, None] + TREND_PRIOR - trend)[..., None] - trials * losses
    weights = np.exp(logs - logs.max((0, 1)))
    weights /= weights.sum((0, 1))
    return np.concatenate([weights.sum(1), weights.sum(0)]).T
