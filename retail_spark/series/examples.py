"""The forecasts that a direct model learns from or makes, and what each can read of an array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retail_spark import arrays
from retail_spark.arrays import Array, ewm_sums_at, fill_nan, safe_divide, shift
from retail_spark.series.view import View


@dataclass(frozen=True)
class Examples:
    """Forecasts to make: from the last known period `origin`, for `origin + step`."""

    series: Array
    origin: Array
    step: Array

    @cached_property
    def target(self) -> Array:
        return np.asarray(self.origin + self.step)

    def take(self, chosen: Array) -> "Examples":
        return Examples(self.series[chosen], self.origin[chosen], self.step[chosen])

    def at_origin(self, values: Array, back: int | Array = 0) -> Array:
        return self._at(values, self.origin - back)

    def at_target(self, values: Array, back: int | Array = 0) -> Array:
        return self._at(values, self.target - back)

    def _at(self, values: Array, periods: Array) -> Array:
        if periods.min(initial=0) >= 0 and values.dtype.kind == "f":
            return np.asarray(values[self.series, periods])
        return np.where(periods >= 0, values[self.series, np.maximum(periods, 0)], np.nan)

    @cached_property
    def origins(self) -> Array:
        return np.flatnonzero(np.bincount(self.origin))

    @cached_property
    def _cells(self) -> Array:
        return np.asarray(self.series * len(self.origins) + self.origins.searchsorted(self.origin))

    def of_origins(self, values: Array) -> Array:
        """From series x `origins`."""
        return np.asarray(values.ravel()[self._cells])

    def fading_sum(self, values: Array, half_life: float) -> Array:
        return self.of_origins(ewm_sums_at(values, half_life, self.origins))

    def fading_mean(self, values: Array, half_life: float) -> Array:
        parts = fill_nan(values), ~np.isnan(values)
        return self.of_origins(
            safe_divide(*(ewm_sums_at(v, half_life, self.origins) for v in parts))
        )

    def trailing_mean(self, values: Array, window: int) -> Array:
        start = max(int(self.origins[0]) + 1 - window, 0)
        means = arrays.rolling_mean(values[:, start:], window)
        return self.of_origins(means[:, self.origins - start])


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
