"""How far outcomes stray from forecasts, learnt from out-of-sample errors alone.

An error's likely size is regressed on the forecast, the series' own past level and errors, the
step, how far a peak or promotion takes the forecast from that level, and how short its record is.
Errors divided by that size are then pooled in classes from slow to fast movers, and
their quantiles are used as they are: nothing is assumed normal.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.forecast.record.schedule import Schedule

LEVELS = (np.arange(500) + 0.5) / 500
MOST_CLASSES = 8
ERRORS_PER_CLASS = 600
LEAST_ERRORS = 5
# Intercept, forecast, past level, past error, step, distance of the forecast from the past level,
# and youth. With little evidence, size is the past error.
_PRIOR = np.array([0.0, 0.6, -0.6, 1.0, 0.05, 0.3, 0.3])
_PRIOR_STRENGTH = np.array([0.01, 20, 20, 20, 20, 5, 5])
USUAL_CORRELATION = 0.15
# An error counts as no more than this many times its likely size.
WILDEST = 25
# Errors in units of their mean absolute size, if they were normal.
_NORMAL = np.array([NormalDist(0, np.sqrt(np.pi / 2)).inv_cdf(level) for level in LEVELS])


@dataclass(frozen=True)
class ErrorHistory:
    """Forecasts and outcomes, nodes x points. An outcome is NaN if there was none."""

    forecast: Array
    outcome: Array
    schedule: Schedule

    @cached_property
    def _past(self) -> tuple[Array, Array, Array]:
        """nodes x origins: the periods' worth of errors known, and sums of outcomes and of
        errors."""
        schedule = self.schedule
        usable = np.array([schedule.known_at(origin) for origin in schedule.origins]).T
        weight = (
            usable
            / np.bincount(schedule.targets)[schedule.targets, None]
            / np.sqrt(schedule.horizon)
        )
        seen = ~np.isnan(self.outcome) & (self.forecast > 0)
        outcome = np.where(seen, self.outcome, 0)
        return seen @ weight, outcome @ weight, (np.abs(outcome - self.forecast) * seen) @ weight

    def error_features(self, points: Array, forecast: Array | None = None) -> Array:
        """The regressors of an error's size at these points, for other forecasts if given."""
        forecast = self.forecast[:, points] if forecast is None else forecast
        count, sold, missed = (each[:, self.schedule.origin_index[points]] for each in self._past)
        level = (sold + 0.25 * forecast) / (count + 0.25)
        error = (missed + 0.3 * level) / (count + 1)
        floor = 0.02 * (level + forecast) + 1e-9
        logs = [np.log(value + floor) for value in (forecast, level, error)]
        step = np.log1p(self.schedule.step[points]) + np.zeros_like(level)
        unusual = np.minimum(np.abs(logs[0] - logs[1]), 2)
        return np.stack([np.ones_like(level), *logs, step, unusual, 1 / (1 + count)], axis=-1)


@dataclass(frozen=True)
class ErrorModel:
    coefficients: Array
    # Forecast sizes that divide the classes, and each class's scaled errors at LEVELS.
    edges: Array
    errors: Array
    evidence: int
    correlation: float = USUAL_CORRELATION

    def size(self, clues: Array) -> Array:
        return np.asarray(np.exp(np.minimum(clues @ self.coefficients, _largest(clues))))

    def quantile(self, forecast: Array, clues: Array, level: float) -> Array:
        scaled = np.array([np.interp(level, LEVELS, errors) for errors in self.errors])
        value = forecast + self.size(clues) * scaled[np.searchsorted(self.edges, forecast)]
        return np.where(forecast > 0, np.maximum(value, 0), 0.0)


def fit_error_models(record: ErrorHistory, origins: Iterable[int]) -> dict[int, ErrorModel]:
    """A spread for each of these origins, from what was known at the last checkpoint before it."""
    schedule = record.schedule
    error = record.outcome - record.forecast
    clues = record.error_features(np.arange(len(schedule.targets)))
    scored = ~np.isnan(error) & (record.forecast > 0)

    @functools.cache
    def at(checkpoint: int) -> ErrorModel:
        use = scored & schedule.known_at(checkpoint)
        spread = _fit(record.forecast[use], clues[use], error[use])
        scaled = np.where(use, np.clip(error / spread.size(clues), -4, 4), np.nan)
        return replace(spread, correlation=_correlation(scaled, schedule))

    return {origin: at(schedule.checkpoint(origin)) for origin in origins}


def _correlation(scaled: Array, schedule: Schedule) -> float:
    """Between the errors of one origin's steps, up to three apart."""
    centred = scaled - nan_mean(scaled, None, 0)
    products = []
    for apart in range(1, 4):
        same = schedule.origin_index[apart:] == schedule.origin_index[:-apart]
        products.append((centred[:, apart:] * centred[:, :-apart])[:, same].ravel())
    pairs = np.concatenate(products)
    variance = nan_mean(centred**2, None, 0)
    count = int((~np.isnan(pairs)).sum())
    found = (safe_divide(fill_nan(pairs).sum(), variance, 0) + 30 * USUAL_CORRELATION) / (
        count + 30
    )
    return float(np.clip(found, 0, 0.95))


def _largest(clues: Array) -> Array:
    """No error is expected to be larger than a few times the forecast or the past errors."""
    return np.asarray(np.maximum(clues[..., 1], clues[..., 3]) + np.log(3))


def _fit(forecast: Array, clues: Array, error: Array) -> ErrorModel:
    if len(error) < LEAST_ERRORS:
        return ErrorModel(_PRIOR, np.empty(0), _NORMAL[None], len(error))
    coefficients = _gamma_regression(clues, np.abs(error))
    scaled = np.clip(
        error / np.exp(np.minimum(clues @ coefficients, _largest(clues))), -WILDEST, WILDEST
    )
    count = int(np.clip(len(error) // ERRORS_PER_CLASS, 1, MOST_CLASSES))
    edges = np.unique(np.quantile(forecast, np.arange(1, count) / count))
    classes = np.searchsorted(edges, forecast)
    groups = [scaled[classes == number] for number in range(len(edges) + 1)]
    errors = [_quantiles(group if len(group) >= LEAST_ERRORS else scaled) for group in groups]
    return ErrorModel(coefficients, edges, np.array(errors), len(error))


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
