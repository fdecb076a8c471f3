"""The weights of `auto`: those that would have served a level best before each origin."""

import itertools

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.forecast import constants
from retail_spark.forecast.constants import PRIOR_WEIGHTS
from retail_spark.forecast.schedule import Schedule

# candidates x members: every way to divide the weight in tenths.
_TENTHS = itertools.product(range(11), repeat=len(PRIOR_WEIGHTS))
_CANDIDATES = np.array([tenths for tenths in _TENTHS if sum(tenths) == 10]) / 10


def blend_weights(members: Array, outcome: Array, schedule: Schedule) -> Array:
    """origins x members, from forecasts that are nodes x members x points, and outcomes that are
    nodes x points. The best weights are shrunk toward the prior while evidence is short."""
    errors = _scaled_errors(members, outcome)
    # points x members x members, from which the loss of any weights follows.
    products = np.einsum("nap,nbp->pab", errors, errors)
    weights = np.tile(PRIOR_WEIGHTS, (len(schedule.origins), 1))
    for number, origin in enumerate(schedule.origins):
        usable = schedule.known_at(origin)
        loss = np.einsum("wa,ab,wb->w", _CANDIDATES, products[usable].sum(0), _CANDIDATES)
        if loss.max() > 0:
            periods = len(set(schedule.targets[usable].tolist()))
            trust = periods / (periods + constants.PRIOR_STRENGTH * schedule.window)
            best = _CANDIDATES[loss <= loss.min() * (1 + 1e-6)].mean(0)
            weights[number] = trust * best + (1 - trust) * PRIOR_WEIGHTS
    return weights


def _scaled_errors(members: Array, outcome: Array) -> Array:
    """nodes x members x points, so that the loss is squared error over the size of the forecast.

    Absolute error would favour whichever member runs lowest, since most sales fall short of their
    mean.
    """
    size = np.maximum(members.mean(1), constants.MIN_SCALE_OF_OUTCOME * fill_nan(outcome))
    errors = fill_nan(safe_divide(members - outcome[:, None], np.sqrt(size)[:, None], 0))
    # The cap is set point by point, so that no later error has a say in it.
    typical = np.sqrt((errors**2).mean(1, keepdims=True))
    cap = np.quantile(typical, constants.BLEND_ERROR_CAP, axis=0)
    errors *= np.minimum(safe_divide(cap, typical, 1), 1)
    return errors
