"""The forecasts that a direct model learns from or makes, and how each reads its features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array, ewm_sums_at, fill_nan, rolling_mean, safe_divide, shift
from retail_spark.series.constants import MAX_STEPS_PER_TARGET
from retail_spark.series.view import View


@dataclass(frozen=True)
class Examples:
    """A list of single forecasts. Each field holds one whole number per example.

    The methods take an array of series x periods and return one value per example, which makes a
    column of a feature matrix. Only `at_target` reads past an example's origin.
    """

    # The row of the view.
    series: Array
    # The column of the last period that is known.
    origin: Array
    # How many periods after the origin the forecast is for, from 1.
    step: Array

    @cached_property
    def target(self) -> Array:
        """The column of the period that each example forecasts."""
        return np.asarray(self.origin + self.step)

    def take(self, chosen: Array) -> "Examples":
        """Some of the examples, chosen by a mask or by their positions."""
        return Examples(self.series[chosen], self.origin[chosen], self.step[chosen])

    def at_origin(self, values: Array, back: int | Array = 0) -> Array:
        """The value `back` periods before each origin, or NaN before the history begins."""
        return self._at(values, self.origin - back)

    def at_target(self, values: Array, back: int | Array = 0) -> Array:
        """The value `back` periods before each target. Use it only on what is known in advance."""
        return self._at(values, self.target - back)

    def _at(self, values: Array, periods: Array) -> Array:
        """`periods` holds one column number per example. A negative one gives NaN."""
        if periods.min(initial=0) >= 0 and values.dtype.kind == "f":
            return np.asarray(values[self.series, periods])
        return np.where(periods >= 0, values[self.series, np.maximum(periods, 0)], np.nan)

    @cached_property
    def origins(self) -> Array:
        """The distinct origins, in order."""
        return np.flatnonzero(np.bincount(self.origin))

    @cached_property
    def _cells(self) -> Array:
        """Each example's position in a flattened array of series x `origins`."""
        return np.asarray(self.series * len(self.origins) + self.origins.searchsorted(self.origin))

    def of_origins(self, values: Array) -> Array:
        """Each example's value from an array of series x `origins`."""
        return np.asarray(values.ravel()[self._cells])

    def fading_sum(self, values: Array, half_life: float) -> Array:
        """The exponentially weighted sum up to each origin. `values` must hold no NaN."""
        return self.of_origins(ewm_sums_at(values, half_life, self.origins))

    def fading_mean(self, values: Array, half_life: float) -> Array:
        """The exponentially weighted mean up to each origin, skipping NaN."""
        total = ewm_sums_at(fill_nan(values), half_life, self.origins)
        weight = ewm_sums_at(~np.isnan(values), half_life, self.origins)
        return self.of_origins(safe_divide(total, weight))

    def trailing_mean(self, values: Array, window: int) -> Array:
        """The mean of the `window` periods that end at each origin, skipping NaN."""
        start = max(int(self.origins[0]) + 1 - window, 0)
        means = rolling_mean(values[:, start:], window)
        return self.of_origins(means[:, self.origins - start])


def future_examples(view: View) -> Examples:
    """Every forecast from the view's own origin, in the order of an array of series x horizon."""
    series, step = np.divmod(np.arange(len(view) * view.horizon), view.horizon)
    return Examples(series, np.full(len(series), view.past - 1), step + 1)


def training_examples(view: View, limit: int, rng: np.random.Generator) -> Examples:
    """At most `limit` past forecasts whose outcome is known, all from after the first sale.

    Each target is paired with a random step. If there is room, it is paired with a few more, evenly
    spaced over the horizon.
    """
    started = np.logical_or.accumulate(view.y > 0, axis=1)
    series, target = np.nonzero(~np.isnan(view.y) & shift(started, 1, fill=False))
    room = limit // max(len(series), 1)
    repeats = int(np.clip(room, 1, min(view.horizon, MAX_STEPS_PER_TARGET)))
    first_step = np.repeat(rng.integers(view.horizon, size=len(series)), repeats)
    spacing = np.tile(np.arange(repeats) * view.horizon // repeats, len(series))
    step = (first_step + spacing) % view.horizon + 1
    rows = Examples(np.repeat(series, repeats), np.repeat(target, repeats) - step, step)
    rows = rows.take((rows.origin >= 0) & started[rows.series, np.maximum(rows.origin, 0)])
    if len(rows.series) <= limit:
        return rows
    # This is sampling without replacement, with a weight that halves for each year of age.
    age_in_years = (view.past - rows.target) / view.calendar.year
    sort_key = rng.exponential(size=len(age_in_years)) * 2**age_in_years
    return rows.take(np.sort(np.argpartition(sort_key, limit)[:limit]))
