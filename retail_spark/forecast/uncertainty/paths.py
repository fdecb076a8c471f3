"""Joint samples of demand over the coming periods.

Each step has the errors of its class, and a Gaussian copula ties the steps together. The draws are
fixed and evenly spread, so a series' paths are the same in any batch and on any run.
"""

import functools

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.forecast.uncertainty.error_model import LEVELS, ErrorModel

PATHS = 128


@functools.lru_cache(maxsize=64)
def _ranks(steps: int, correlation: float) -> Array:
    """step x path: quantile levels, each step having every one of them once."""
    from scipy.stats import qmc

    draws = special.ndtri(qmc.Sobol(steps + 1, seed=0).random(PATHS).clip(1e-9, 1 - 1e-9)).T
    tied = np.sqrt(correlation) * draws[0] + np.sqrt(1 - correlation) * draws[1:]
    return np.asarray((tied.argsort(1).argsort(1) + 0.5) / PATHS)


def demand_paths(forecast: Array, size: Array, spread: ErrorModel) -> Array:
    """step x series x path, from series x step forecasts and the likely sizes of their errors."""
    levels = _ranks(forecast.shape[1], round(spread.correlation, 2))
    paths = []
    for step, own in enumerate(levels):
        scaled = np.array(
            [np.interp(own, LEVELS, errors) for errors in spread.errors], dtype=np.float32
        )
        mean, scale = (each[:, step, None].astype(np.float32) for each in (forecast, size))
        paths.append(
            np.maximum(mean + scale * scaled[np.searchsorted(spread.edges, forecast[:, step])], 0)
        )
    return np.array(paths)
