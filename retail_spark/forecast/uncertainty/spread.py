"""How far outcomes stray from forecasts, learnt from out-of-sample errors alone.

An error's likely size is regressed on the forecast, the series' own past level and errors, and
the step. Errors divided by that size are then pooled in classes from slow to fast movers, and
their quantiles are used as they are: nothing is assumed normal.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from retail_spark.arrays import Array, known, ratio

LEVELS = (np.arange(500) + 0.5) / 500
MOST_CLASSES, ERRORS_PER_CLASS, LEAST_ERRORS = 8, 600, 5
# Intercept, forecast, past level, past error, step: with little evidence, size is the past error.
_PRIOR = np.array([0.0, 0.3, -0.3, 1.0, 0.0])
_PRIOR_STRENGTH = np.array([0.01, 20, 20, 20, 20])
# Errors in units of their mean absolute size, if they were normal.
_NORMAL = np.array([NormalDist(0, np.sqrt(np.pi / 2)).inv_cdf(level) for level in LEVELS])


@dataclass(frozen=True)
class Record:
    """Forecasts and outcomes, nodes x origins x steps. An outcome is NaN if there was none."""

    forecast: Array
    outcome: Array
    # (origins x steps) x origins: whether each outcome was known, and recent, at each origin.
    usable: Array

    @classmethod
    def of(
        cls, forecast: Array, outcome: Array, last: Array, origins: Array, window: int
    ) -> "Record":
        """`last` is the last period that each outcome covers, origins x steps."""
        age = origins[None, :] - last.reshape(-1, 1)
        return cls(forecast, outcome, (age > 0) & (age <= window))

    def past_mean(self, values: Array, prior: Array | float = 0.0, strength: float = 0.0) -> Array:
        """At each origin, the mean of `values` over the usable outcomes."""
        steps = self.forecast.shape[2]
        seen = ~np.isnan(values)
        total, count = (
            (part.reshape(len(part), -1) @ self.usable.astype(float))[..., None] / steps
            for part in (known(values), seen * 1.0)
        )
        return ratio(total + strength * prior, count + strength)

    def clues(self, forecast: Array | None = None) -> Array:
        """The regressors of an error's size, for these forecasts or for others in their place."""
        forecast = self.forecast if forecast is None else forecast
        level = self.past_mean(self.outcome, forecast, 0.25)
        error = self.past_mean(np.abs(self.outcome - self.forecast), 0.35 * forecast, 1.0)
        floor = 0.05 * (level + forecast) + 1e-9
        step = np.log1p(np.arange(forecast.shape[2])) + np.zeros_like(level)
        logs = [np.log(value + floor) for value in (forecast, level, error)]
        return np.stack([np.ones_like(level), *logs, step], axis=-1)


@dataclass(frozen=True)
class Spread:
    coefficients: Array
    # Forecast sizes that divide the classes, and each class's scaled errors at LEVELS.
    edges: Array
    errors: Array
    evidence: int

    def size(self, clues: Array) -> Array:
        return np.asarray(np.exp(clues @ self.coefficients))

    def quantile(self, forecast: Array, clues: Array, level: float) -> Array:
        scaled = np.array([np.interp(level, LEVELS, errors) for errors in self.errors])
        value = forecast + self.size(clues) * scaled[np.searchsorted(self.edges, forecast)]
        return np.where(forecast > 0, np.maximum(value, 0), 0.0)

    def cover(self, forecast: Array, clues: Array, shortfall: Array) -> Array:
        """The stock whose expected shortage is `shortfall`."""
        size, classes = self.size(clues), np.searchsorted(self.edges, forecast)
        scaled = np.zeros_like(size)
        for number, errors in enumerate(self.errors):
            expected = np.maximum(errors[None, :] - errors[:, None], 0).mean(1)
            here = classes == number
            scaled[here] = np.interp((shortfall / size)[here], expected[::-1], errors[::-1])
        return np.where(forecast > 0, np.maximum(forecast + size * scaled, 0), 0.0)


def fit_spreads(record: Record, origins: list[int]) -> dict[int, Spread]:
    """A spread for each of these origins (by position), from what was known at it."""
    clues, error = record.clues(), record.outcome - record.forecast
    scored = ~np.isnan(error) & (record.forecast > 0)
    spreads = {}
    for origin in origins:
        use = scored & record.usable[:, origin].reshape(error.shape[1:])
        spreads[origin] = _fit(record.forecast[use], clues[use], error[use])
    return spreads


def _fit(forecast: Array, clues: Array, error: Array) -> Spread:
    if len(error) < LEAST_ERRORS:
        return Spread(_PRIOR, np.empty(0), _NORMAL[None], len(error))
    coefficients = _gamma_regression(clues, np.abs(error))
    scaled = error / np.exp(clues @ coefficients)
    count = int(np.clip(len(error) // ERRORS_PER_CLASS, 1, MOST_CLASSES))
    edges = np.unique(np.quantile(forecast, np.arange(1, count) / count))
    classes = np.searchsorted(edges, forecast)
    groups = [scaled[classes == number] for number in range(len(edges) + 1)]
    errors = [_quantiles(group if len(group) >= LEAST_ERRORS else scaled) for group in groups]
    return Spread(coefficients, edges, np.array(errors), len(error))


def _gamma_regression(x: Array, y: Array) -> Array:
    coefficients = _PRIOR.copy()
    curvature = x.T @ x + np.diag(_PRIOR_STRENGTH)
    for _ in range(12):
        # Capped, so that one wild error cannot steer the fit.
        miss = np.minimum(y / np.exp(x @ coefficients), 8) - 1
        coefficients += np.linalg.solve(
            curvature, x.T @ miss - _PRIOR_STRENGTH * (coefficients - _PRIOR)
        )
    return coefficients


def _quantiles(scaled: Array) -> Array:
    """Ranks of (n + 1) p cover a new error as often as they claim. Beyond the sample's reach,
    tails are no thinner than normal ones."""
    found = np.quantile(scaled, LEVELS, method="weibull")
    normal = scaled.mean() + _NORMAL * np.abs(scaled - scaled.mean()).mean()
    reach = 1 / (len(scaled) + 1)
    found = np.where(reach > LEVELS, np.minimum(found, normal), found)
    return np.where(1 - reach < LEVELS, np.maximum(found, normal), found)
