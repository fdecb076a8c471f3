"""How far outcomes stray from forecasts, learnt from out-of-sample errors alone.

The model has two parts. A gamma regression predicts the size of an error, from the features of
`error_history.py`. Errors divided by that size are then pooled in classes, and their empirical
quantiles are used, so nothing is assumed normal. The classes go by the size of the error over the
forecast, which is what makes demand skewed.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.forecast import constants
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.uncertainty.error_history import (
    LOG_FORECAST,
    LOG_PAST_ERROR,
    ErrorHistory,
)

# The quantile levels at which each class's distribution is kept.
LEVELS = (np.arange(500) + 0.5) / 500
# Errors at LEVELS in units of their mean absolute size, if they were normal.
_NORMAL = np.array([NormalDist(0, np.sqrt(np.pi / 2)).inv_cdf(level) for level in LEVELS])


@dataclass(frozen=True)
class ErrorModel:
    # One for each feature.
    coefficients: Array
    # The ratios of expected error to forecast that divide the classes.
    edges: Array
    # classes x LEVELS: quantiles of error over its expected size.
    errors: Array
    # The number of errors that it was learnt from.
    evidence: int
    # Between the errors of one origin's steps.
    correlation: float = constants.PRIOR_CORRELATION

    def size(self, features: Array) -> Array:
        """The expected absolute error. The last axis of `features` is used up."""
        return _expected_size(features, self.coefficients)

    def classes(self, forecast: Array, size: Array) -> Array:
        """The class of each forecast, given the `size` of its error in the same shape."""
        return np.searchsorted(self.edges, safe_divide(size, forecast, 0))

    def quantile(self, forecast: Array, features: Array, level: float) -> Array:
        """A quantile of demand, in the shape of `forecast`. A forecast of zero is certain."""
        by_class = np.array([np.interp(level, LEVELS, errors) for errors in self.errors])
        size = self.size(features)
        value = forecast + size * by_class[self.classes(forecast, size)]
        # No more than a tenth of any demand can lie beyond ten times its mean (Markov).
        value = np.minimum(value, forecast / (1 - level))
        return np.where(forecast > 0, np.maximum(value, 0), 0.0)


def fit_error_models(history: ErrorHistory, origins: Iterable[int]) -> dict[int, ErrorModel]:
    """A model for each of these origins, from what was known at the last calibration before it."""
    schedule = history.schedule
    error = history.outcome - history.forecast
    features = history.error_features(np.arange(len(schedule.targets)))
    scored = ~np.isnan(error) & (history.forecast > 0)

    @functools.cache
    def fit_at(calibration: int) -> ErrorModel:
        usable = scored & schedule.known_at(calibration)
        usable &= ~history.overtaken(schedule.origins.index(calibration))
        model = _fit(history.forecast[usable], features[usable], error[usable])
        cap = constants.CORRELATION_ERROR_CAP
        scaled = np.where(usable, np.clip(error / model.size(features), -cap, cap), np.nan)
        return replace(model, correlation=_correlation(scaled, schedule))

    return {origin: fit_at(schedule.calibration_before(origin)) for origin in origins}


def _expected_size(features: Array, coefficients: Array) -> Array:
    """From ... x features to ..., capped at a few times the forecast or the past error."""
    larger = np.maximum(features[..., LOG_FORECAST], features[..., LOG_PAST_ERROR])
    cap = larger + np.log(constants.MAX_SIZE_FACTOR)
    # Term by term, since a matrix product's rounding depends on the shape of the batch.
    log_size = sum(features[..., place] * value for place, value in enumerate(coefficients))
    return np.asarray(np.exp(np.minimum(log_size, cap)))


def _correlation(scaled: Array, schedule: Schedule) -> float:
    """Between nearby steps of one origin, from scaled errors that are nodes x points."""
    centred = scaled - nan_mean(scaled, None, 0)
    products = []
    for lag in range(1, constants.CORRELATION_LAGS + 1):
        same_origin = schedule.origin_index[lag:] == schedule.origin_index[:-lag]
        products.append((centred[:, lag:] * centred[:, :-lag])[:, same_origin].ravel())
    pairs = np.concatenate(products)
    variance = nan_mean(centred**2, None, 0)
    count = int((~np.isnan(pairs)).sum())
    prior_pairs = constants.PRIOR_CORRELATION_PAIRS
    total = safe_divide(fill_nan(pairs).sum(), variance, 0)
    shrunk = (total + prior_pairs * constants.PRIOR_CORRELATION) / (count + prior_pairs)
    return float(np.clip(shrunk, 0, constants.MAX_CORRELATION))


def _fit(forecast: Array, features: Array, error: Array) -> ErrorModel:
    """Each argument has a row for each past error."""
    if len(error) < constants.MIN_ERRORS:
        return ErrorModel(constants.ERROR_SIZE_PRIOR, np.empty(0), _NORMAL[None], len(error))
    coefficients = _gamma_regression(features, np.abs(error))
    cap = constants.POOLED_ERROR_CAP
    size = _expected_size(features, coefficients)
    scaled = np.clip(error / size, -cap, cap)
    count = int(np.clip(len(error) // constants.ERRORS_PER_CLASS, 1, constants.MAX_CLASSES))
    edges = np.unique(np.quantile(size / forecast, np.arange(1, count) / count))
    classes = np.searchsorted(edges, size / forecast)
    errors = []
    for number in range(len(edges) + 1):
        own = classes == number
        if own.sum() < constants.MIN_ERRORS:
            own = np.ones_like(own)
        errors.append(_quantiles(_centred(scaled[own], (forecast / size)[own])))
    return ErrorModel(coefficients, edges, np.array(errors), len(error))


def _centred(scaled: Array, forecast: Array) -> Array:
    """The errors if the outcomes had summed to the `forecast`, which is in the same units.

    A record covers a few months, whose bias was mostly a shock that all the series shared. The
    forecast has caught up with that since, and quantiles that added it again would contradict it.
    """
    outcome = forecast + scaled
    return np.asarray(outcome * safe_divide(forecast.sum(), outcome.sum(), 1) - forecast)


def _gamma_regression(features: Array, sizes: Array) -> Array:
    """Coefficients under a log link and a ridge toward the prior, by Fisher scoring. `features` is
    errors x features."""
    prior = constants.ERROR_SIZE_PRIOR
    strength = constants.ERROR_SIZE_PRIOR_STRENGTH
    coefficients = prior.copy()
    information = features.T @ features + np.diag(strength)
    for _ in range(constants.REGRESSION_ROUNDS):
        relative = sizes / np.exp(features @ coefficients)
        residuals = np.minimum(relative, constants.REGRESSION_ERROR_CAP) - 1
        score = features.T @ residuals - strength * (coefficients - prior)
        coefficients += np.linalg.solve(information, score)
    return coefficients


def _quantiles(scaled: Array) -> Array:
    """The quantiles at LEVELS of a flat array of scaled errors.

    Ranks of (n + 1) p cover a new error as often as they claim. Beyond the sample's reach, the
    tails are no thinner than normal ones.
    """
    quantiles = np.quantile(scaled, LEVELS, method="weibull")
    normal = scaled.mean() + _NORMAL * np.abs(scaled - scaled.mean()).mean()
    reach = 1 / (len(scaled) + 1)
    quantiles = np.where(reach > LEVELS, np.minimum(quantiles, normal), quantiles)
    return np.where(1 - reach < LEVELS, np.maximum(quantiles, normal), quantiles)
