"""The weights of `auto`: what would have served a level best before each origin."""

import itertools

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.forecast.record.schedule import Schedule

# In the order of registry.AUTO_MEMBERS.
PRIOR = np.array([0.65, 0.35, 0.0])
# The prior counts for this share of a full window of evidence.
PRIOR_STRENGTH = 1.0
_TENTHS = (
    np.array([w for w in itertools.product(range(11), repeat=len(PRIOR)) if sum(w) == 10]) / 10
)


def blend_weights(members: Array, outcome: Array, schedule: Schedule) -> Array:
    """origins x members, from nodes x members x points and the outcomes of those.

    The loss is squared error over the size of the forecast. Absolute error would favour whichever
    member runs lowest, since most sales fall short of their mean.
    """
    size = np.maximum(members.mean(1), 0.25 * fill_nan(outcome))
    errors = fill_nan(safe_divide(members - outcome[:, None], np.sqrt(size)[:, None], 0))
    # No one node may decide. Judged point by point, so that no later error has a say.
    worst = np.sqrt((errors**2).mean(1, keepdims=True))
    errors *= np.minimum(safe_divide(np.quantile(worst, 0.995, axis=0), worst, 1), 1)
    products = np.einsum("nap,nbp->pab", errors, errors)
    weights = np.tile(PRIOR, (len(schedule.origins), 1))
    for number, origin in enumerate(schedule.origins):
        usable = schedule.known_at(origin)
        loss = np.einsum("wa,ab,wb->w", _TENTHS, products[usable].sum(0), _TENTHS)
        if loss.max() > 0:
            periods = len(set(schedule.targets[usable].tolist()))
            trust = periods / (periods + PRIOR_STRENGTH * schedule.window)
            best = _TENTHS[loss <= loss.min() * (1 + 1e-6)].mean(0)
            weights[number] = trust * best + (1 - trust) * PRIOR
    return weights
