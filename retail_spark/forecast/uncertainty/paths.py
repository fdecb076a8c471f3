"""Simulated paths of demand over the coming periods.

Each step has the errors of its class, and a Gaussian copula ties the steps together. The draws are
fixed Sobol points, so a run is repeatable.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.forecast.constants import PATHS
from retail_spark.forecast.uncertainty.error_model import LEVELS, ErrorModel


@dataclass(frozen=True)
class DemandPaths:
    """The recipe for each series' paths, which takes far less memory than they would.

    A series' demand at a step, on all paths, is `max(mean + scale * errors[pattern], 0)`.
    """

    # All series x step. `mean` and `scale` are in single precision.
    mean: Array
    scale: Array
    pattern: Array
    # pattern x path, in single precision: errors over their expected size.
    errors: Array


@functools.lru_cache(maxsize=256)
def _copula_ranks(steps: int, correlation: float) -> Array:
    """steps x paths: the rank of each path's error among those of its step."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(steps + 1, seed=0).random(PATHS).clip(1e-9, 1 - 1e-9)
    normal = special.ndtri(uniform).T
    correlated = np.sqrt(correlation) * normal[0] + np.sqrt(1 - correlation) * normal[1:]
    return np.asarray(correlated.argsort(1).argsort(1))


def demand_paths(
    forecast: Array, size: Array, error_model: ErrorModel, steps: Array
) -> DemandPaths:
    """From forecasts and the expected sizes of their errors, which are both series x step.

    `steps` has the length of each series' paths. Its draws follow from that length alone, and its
    forecast and size must be zero beyond it.
    """
    levels = (np.arange(PATHS) + 0.5) / PATHS
    # class x rank.
    quantiles = np.array([np.interp(levels, LEVELS, errors) for errors in error_model.errors])
    lengths, length_index = np.unique(steps, return_inverse=True)
    correlation = round(error_model.correlation, 2)
    # The draws of each length follow one another, with a row for each step.
    ranks = np.concatenate([_copula_ranks(length, correlation) for length in lengths.tolist()])
    first_draw = (np.cumsum(lengths) - lengths)[length_index]
    draw = first_draw[:, None] + np.minimum(np.arange(forecast.shape[1]), steps[:, None] - 1)
    classes = error_model.classes(forecast, size)
    return DemandPaths(
        mean=forecast.astype(np.float32, order="C"),
        scale=size.astype(np.float32, order="C"),
        pattern=np.ascontiguousarray(classes * len(ranks) + draw),
        errors=quantiles.astype(np.float32).take(ranks, axis=1).reshape(-1, PATHS),
    )
