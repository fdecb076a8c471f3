"""How far outcomes stray from forecasts, learnt from out-of-sample errors alone.

The model has two parts. A gamma regression predicts the size of an error, from the forecast, the
node's own past level and errors, the step, how far a peak takes the forecast from that level, and
how short the node's record is. Errors divided by that size are then pooled in classes from slow to
fast movers, and their empirical quantiles are used as they are, so nothing is assumed normal.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.forecast import constants
from retail_spark.forecast.schedule import Schedule

# The quantile levels at which each class's distribution is kept.
LEVELS = (np.arange(500) + 0.5) / 500
# Errors at LEVELS in units of their mean absolute size, if they were normal.
_NORMAL = np.array([NormalDist(0, np.sqrt(np.pi / 2)).inv_cdf(level) for level in LEVELS])
# The places of two of the features.
_LOG_FORECAST = 1
_LOG_PAST_ERROR = 3


@dataclass(frozen=True)
class ErrorHistory:
    """Forecasts and outcomes, both nodes x points. An outcome is NaN if there was none."""

    forecast: Array
    outcome: Array
    schedule: Schedule

    @cached_property
    def _past(self) -> tuple[Array, Array, Array]:
        """Each nodes x origins: the evidence known, and its sums of outcomes and absolute
        errors."""
        schedule = self.schedule
        usable = np.array([schedule.known_at(origin) for origin in schedule.origins]).T
        # Forecasts of one period from several origins share its weight.
        forecasts_of_target = np.bincount(schedule.targets)[schedule.targets, None]
        # A dense product would round a node's sums differently in batches of different sizes.
        weight = sparse.csc_array(usable / forecasts_of_target / np.sqrt(schedule.horizon))
        seen = ~np.isnan(self.outcome) & (self.forecast > 0)
        outcome = np.where(seen, self.outcome, 0)
        return seen @ weight, outcome @ weight, (np.abs(outcome - self.forecast) * seen) @ weight

    def error_features(self, points: Array, forecast: Array | None = None) -> Array:
        """nodes x `points` x features: the regressors of an error's size.

        They are for the base forecasts, unless another `forecast`, nodes x `points`, is given.
        """
        if forecast is None:
            forecast = self.forecast[:, points]
        origins = self.schedule.origin_index[points]
        evidence, outcomes, errors = (sums[:, origins] for sums in self._past)
        prior_periods = constants.PRIOR_LEVEL_PERIODS
        level = (outcomes + prior_periods * forecast) / (evidence + prior_periods)
        error = (errors + constants.PRIOR_RELATIVE_ERROR * level) / (evidence + 1)
        floor = constants.LOG_FLOOR_SHARE * (level + forecast) + 1e-9
        log_forecast = np.log(forecast + floor)
        log_level = np.log(level + floor)
        features = [
            np.ones_like(level),
            log_forecast,
            log_level,
            np.log(error + floor),
            np.log1p(self.schedule.step[points]) + np.zeros_like(level),
            np.minimum(np.abs(log_forecast - log_level), constants.MAX_LOG_DISTANCE),
            1 / (1 + evidence),
        ]
        return np.stack(features, axis=-1)


@dataclass(frozen=True)
class ErrorModel:
    # One for each feature.
    coefficients: Array
    # The forecasts that divide the classes.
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

    def quantile(self, forecast: Array, features: Array, level: float) -> Array:
        """A quantile of demand, in the shape of `forecast`. A forecast of zero is certain."""
        by_class = np.array([np.interp(level, LEVELS, errors) for errors in self.errors])
        value = forecast + self.size(features) * by_class[np.searchsorted(self.edges, forecast)]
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
        model = _fit(history.forecast[usable], features[usable], error[usable])
        cap = constants.CORRELATION_ERROR_CAP
        scaled = np.where(usable, np.clip(error / model.size(features), -cap, cap), np.nan)
        return replace(model, correlation=_correlation(scaled, schedule))

    return {origin: fit_at(schedule.calibration_before(origin)) for origin in origins}


def _expected_size(features: Array, coefficients: Array) -> Array:
    """From ... x features to ..., capped at a few times the forecast or the past error."""
    larger = np.maximum(features[..., _LOG_FORECAST], features[..., _LOG_PAST_ERROR])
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
    scaled = np.clip(error / _expected_size(features, coefficients), -cap, cap)
    count = int(np.clip(len(error) // constants.ERRORS_PER_CLASS, 1, constants.MAX_CLASSES))
    edges = np.unique(np.quantile(forecast, np.arange(1, count) / count))
    classes = np.searchsorted(edges, forecast)
    errors = []
    for number in range(len(edges) + 1):
        own = scaled[classes == number]
        errors.append(_quantiles(own if len(own) >= constants.MIN_ERRORS else scaled))
    return ErrorModel(coefficients, edges, np.array(errors), len(error))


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
