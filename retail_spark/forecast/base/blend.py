"""The weights of `auto`: what would have served a level best before each origin."""

import itertools

import numpy as np

from retail_spark.arrays import Array, known
from retail_spark.forecast.record.schedule import Schedule

# In the order of registry.AUTO_MEMBERS.
PRIOR = np.array([0.7, 0.3, 0.0])
# The prior counts for this share of a full window of evidence.
PRIOR_STRENGTH = 0.35
_TENTHS = (
    np.array([w for w in itertools.product(range(11), repeat=len(PRIOR)) if sum(w) == 10]) / 10
)


def blend_weights(members: Array, outcome: Array, schedule: Schedule) -> Array:
    """origins x members, from nodes x members x origins x horizon and the outcomes of those."""
    seen = ~np.isnan(outcome)
    actual = known(outcome)
    losses = np.array(
        [(np.abs(np.tensordot(w, members, (0, 1)) - actual) * seen).sum(0) for w in _TENTHS]
    )
    weights = np.tile(PRIOR, (len(schedule.origins), 1))
    for number, origin in enumerate(schedule.origins):
        usable = (schedule.targets < origin) & (schedule.targets >= origin - schedule.window)
        loss = losses[:, usable].sum(1)
        if loss.max() > 0:
            periods = len(set(schedule.targets[usable].tolist()))
            trust = periods / (periods + PRIOR_STRENGTH * schedule.window)
            best = _TENTHS[loss <= loss.min() * (1 + 1e-6)].mean(0)
            weights[number] = trust * best + (1 - trust) * PRIOR
    return weights
