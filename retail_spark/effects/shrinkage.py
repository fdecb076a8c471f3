"""How much of a group's departure in each slot will come again.

A departure is noise, part of a pattern of some size, or a peak. Noise is measured by how far the
occurrences of a slot disagree. The likely size of a group's pattern is learnt from all its slots,
and from the other groups.
"""

import numpy as np

from retail_spark.arrays import Array, safe_divide

# The sizes that a pattern may have, as standard deviations, and how likely each is before evidence.
SIZES = np.array([0.0, 0.015, 0.04, 0.1, 0.2, 0.4], dtype=np.float32)
LIKELY = np.array([0.7, 0.1, 0.08, 0.06, 0.04, 0.02])
# The size of a peak.
PEAK = 1.5
# Groups from which the likely sizes are learnt.
MOST_GROUPS = 500


def slot_factors(sold: Array, due: Array, scatter: Array, lone: Array, peaks: float) -> Array:
    """groups x slots, from what sold and what was due in groups x turns x slots.

    `scatter` is each group's variance over its mean in single periods. `lone` is how far each
    group is believed in a slot that it has seen only once. `peaks` is the chance that a slot has a
    peak.
    """
    occurs = due > 0
    total = _over_turns(due)
    turns = _over_turns(occurs.astype(np.float32))
    mean = safe_divide(_over_turns(sold), total, 1.0)
    squares = (sold - due * mean[:, None]) ** 2 * occurs / np.maximum(due, 1e-30)
    disagreement = _over_turns(squares) / np.maximum(mean, 1)
    spare = np.maximum(turns - 1, 0)
    usual = ((disagreement / np.maximum(mean, 1)).sum(1) + 3 * scatter) / (spare.sum(1) + 3)
    # The scatter holds whatever pattern is not yet learnt, so it is only a loose floor.
    usual = np.maximum(usual, 0.3 * scatter)[:, None].astype(np.float32)
    # A slot whose own occurrences disagree had a peak once, which is no pattern.
    noise = safe_divide(np.maximum(usual, (disagreement + usual) / (spare + 1)), total, 1e6) + 1e-7
    # On the scale of square roots, counts scatter alike above and below what was due.
    kept = _kept(4 * (np.sqrt(mean) - 1) ** 2, np.minimum(noise, 1e12), peaks)
    believed = np.where(turns > 1, 1, lone[:, None].astype(np.float32))
    return np.asarray(np.maximum(1 + kept * believed * (mean - 1), 0.02))


def _over_turns(values: Array) -> Array:
    return np.asarray(np.einsum("gts->gs", values))


def _kept(departure: Array, noise: Array, chance: float) -> Array:
    """The posterior share of each departure that is real."""

    def density(variance: Array) -> Array:
        return np.asarray(np.exp(-0.5 * np.minimum(departure / variance, 120)) / np.sqrt(variance))

    sizes = SIZES[:, None, None] ** 2
    variance = noise + sizes
    ordinary = density(variance)
    peak = chance * density(noise + PEAK**2)
    either = ordinary + peak
    logs = np.log(either).sum(-1, dtype=float)
    weights = _size_weights(np.exp(logs - logs.max(0))).astype(np.float32)
    kept = (ordinary * sizes / variance + peak * PEAK**2 / (noise + PEAK**2)) / either
    return np.asarray(np.einsum("kg,kgs->gs", weights, kept))


def _size_weights(likelihood: Array) -> Array:
    """sizes x groups: the chance of each size, with the sizes' shares found by EM."""
    some = likelihood[:, :: likelihood.shape[1] // MOST_GROUPS + 1]
    shares = LIKELY
    for _ in range(20):
        weights = shares[:, None] * some
        shares = (weights / weights.sum(0)).sum(1) + 4 * LIKELY
    weights = shares[:, None] * likelihood
    return np.asarray(weights / weights.sum(0))
