"""Simulated paths of demand over the coming periods.

Each step has the errors of its class, and a Gaussian copula ties the steps together. The draws are
fixed Sobol points, so a run is repeatable.
"""

import functools

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.forecast.constants import PATHS
from retail_spark.forecast.uncertainty.error_model import LEVELS, ErrorModel


@functools.lru_cache(maxsize=64)
def _copula_levels(steps: int, correlation: float) -> Array:
    """steps x paths: quantile levels. Each step has every one of the evenly spaced levels once."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(steps + 1, seed=0).random(PATHS).clip(1e-9, 1 - 1e-9)
    normal = special.ndtri(uniform).T
    correlated = np.sqrt(correlation) * normal[0] + np.sqrt(1 - correlation) * normal[1:]
    ranks = correlated.argsort(1).argsort(1)
    return np.asarray((ranks + 0.5) / PATHS)


def demand_paths(forecast: Array, size: Array, error_model: ErrorModel) -> Array:
    """steps x series x paths, from forecasts and the expected sizes of their errors, which are
    both series x steps."""
    levels = _copula_levels(forecast.shape[1], round(error_model.correlation, 2))
    paths = []
    for step, step_levels in enumerate(levels):
        by_class = [np.interp(step_levels, LEVELS, errors) for errors in error_model.errors]
        classes = np.searchsorted(error_model.edges, forecast[:, step])
        scaled_errors = np.array(by_class, dtype=np.float32)[classes]
        mean = forecast[:, step, None].astype(np.float32)
        scale = size[:, step, None].astype(np.float32)
        paths.append(np.maximum(mean + scale * scaled_errors, 0))
    return np.array(paths)
