"""The forecasts that a direct model learns from or makes, and what each can read of an array."""

from dataclasses import dataclass

import numpy as np

from retail_spark import arrays
from retail_spark.arrays import Array, known, known_mean, ratio, shift
from retail_spark.series.view import View


@dataclass(frozen=True)
class Examples:
    """Forecasts to make: from the last known period `origin`, for `origin + step`."""

    series: Array
    origin: Array
    step: Array

    @property
    def target(self) -> Array:
        return np.asarray(self.origin + self.step)

    def take(self, chosen: Array) -> "Examples":
        return Examples(self.series[chosen], self.origin[chosen], self.step[chosen])

    def at_origin(self, values: Array, back: int | Array = 0) -> Array:
        return self._at(values, self.origin - back)

    def at_target(self, values: Array, back: int | Array = 0) -> Array:
        return self._at(values, self.target - back)

    def _at(self, values: Array, periods: Array) -> Array:
        return np.where(periods >= 0, values[self.series, np.maximum(periods, 0)], np.nan)

    def fading_sum(self, values: Array, half_life: float) -> Array:
        if not self._from_the_end(values):
            return self.at_origin(arrays.fading_sum(values, half_life))
        weights = 0.5 ** (np.arange(values.shape[1])[::-1] / half_life)
        return np.asarray(np.einsum("nt,t->n", values, weights)[self.series])

    def fading_mean(self, values: Array, half_life: float) -> Array:
        total, count = (self.fading_sum(v, half_life) for v in (known(values), ~np.isnan(values)))
        return ratio(total, count)

    def trailing_mean(self, values: Array, window: int) -> Array:
        if not self._from_the_end(values):
            return self.at_origin(arrays.trailing_mean(values, window))
        return np.asarray(known_mean(values[:, -window:])[self.series])

    def _from_the_end(self, values: Array) -> bool:
        """Real forecasts all start at the last period, and need no running sums."""
        return bool((self.origin == values.shape[1] - 1).all())


def future_examples(view: View) -> Examples:
    series, step = np.divmod(np.arange(len(view) * view.horizon), view.horizon)
    return Examples(series, np.full(len(series), view.past - 1), step + 1)


def training_examples(view: View, most: int, rng: np.random.Generator) -> Examples:
    """Past forecasts whose outcome is known. When there are too many, recent ones are favoured."""
    started = np.logical_or.accumulate(view.y > 0, axis=1)
    series, target = np.nonzero(~np.isnan(view.y) & shift(started, 1, False))
    repeats = int(np.clip(most // max(len(series), 1), 1, min(view.horizon, 4)))
    first_step = np.repeat(rng.integers(view.horizon, size=len(series)), repeats)
    spacing = np.tile(np.arange(repeats) * view.horizon // repeats, len(series))
    step = (first_step + spacing) % view.horizon + 1
    rows = Examples(np.repeat(series, repeats), np.repeat(target, repeats) - step, step)
    rows = rows.take((rows.origin >= 0) & started[rows.series, np.maximum(rows.origin, 0)])
    if len(rows.series) <= most:
        return rows
    age = (view.past - rows.target) / view.calendar.year
    return rows.take(np.sort(np.argpartition(rng.exponential(size=len(age)) * 2**age, most)[:most]))
