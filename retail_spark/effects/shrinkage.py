"""Empirical Bayes shrinkage of a group's seasonal factors toward 1.

A slot's departure from 1 may be noise, part of a pattern, or a peak. The noise is measured by how
far the slot's replicates disagree. The likely size of a group's pattern is learnt from all its
slots and from the other groups. A sharp peak therefore survives, and noise does not.
"""

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.effects import constants


def slot_factors(
    sold: Array,
    expected: Array,
    *,
    dispersion: Array,
    kept_if_seen_once: Array,
    peak_probability: float,
) -> Array:
    """The factors, groups x slots, from `sold` and `expected`, groups x replicates x slots.

    `dispersion` is each group's variance over its mean in single periods. `kept_if_seen_once` is
    the share of each group's departure that is kept in a slot with only one replicate.
    """
    occurs = expected > 0
    total_expected = _sum_replicates(expected)
    replicates = _sum_replicates(occurs.astype(np.float32))
    ratio = safe_divide(_sum_replicates(sold), total_expected, 1.0)
    squares = (sold - expected * ratio[:, None]) ** 2 * occurs / np.maximum(expected, 1e-30)
    disagreement = _sum_replicates(squares) / np.maximum(ratio, 1)
    degrees_of_freedom = np.maximum(replicates - 1, 0)

    prior_periods = constants.NOISE_PRIOR_PERIODS
    pooled = (disagreement / np.maximum(ratio, 1)).sum(1) + prior_periods * dispersion
    pooled = pooled / (degrees_of_freedom.sum(1) + prior_periods)
    pooled = np.maximum(pooled, constants.NOISE_FLOOR_SHARE * dispersion)
    pooled = pooled[:, None].astype(np.float32)
    # A slot whose own replicates disagree had a peak only once, which is no pattern.
    by_slot = np.maximum(pooled, (disagreement + pooled) / (degrees_of_freedom + 1))
    noise = np.minimum(safe_divide(by_slot, total_expected, 1e6) + 1e-7, 1e12)

    # On the scale of square roots, counts scatter alike above and below what was expected.
    squared_departure = 4 * (np.sqrt(ratio) - 1) ** 2
    signal_share = _signal_share(squared_departure, noise, peak_probability)
    kept = np.where(replicates > 1, 1, kept_if_seen_once[:, None].astype(np.float32))
    return np.asarray(np.maximum(1 + signal_share * kept * (ratio - 1), constants.MIN_SLOT_FACTOR))


def _sum_replicates(values: Array) -> Array:
    """From groups x replicates x slots to groups x slots."""
    return np.asarray(np.einsum("grs->gs", values))


def _signal_share(squared_departure: Array, noise: Array, peak_probability: float) -> Array:
    """The posterior share of each departure that is real, given the variance of its noise.
    All three arrays are groups x slots."""

    def normal_density(variance: Array) -> Array:
        squared_z = np.minimum(squared_departure / variance, 120)
        return np.asarray(np.exp(-0.5 * squared_z) / np.sqrt(variance))

    # From here the arrays have a first axis for the pattern's possible sizes.
    pattern_variance = constants.PATTERN_SDS[:, None, None] ** 2
    peak_variance = constants.PEAK_SD**2
    variance = noise + pattern_variance
    as_pattern = normal_density(variance)
    as_peak = peak_probability * normal_density(noise + peak_variance)
    density = as_pattern + as_peak
    log_likelihood = np.log(density).sum(-1, dtype=float)
    posterior = _size_posterior(np.exp(log_likelihood - log_likelihood.max(0))).astype(np.float32)
    from_pattern = as_pattern * pattern_variance / variance
    from_peak = as_peak * peak_variance / (noise + peak_variance)
    return np.asarray(np.einsum("kg,kgs->gs", posterior, (from_pattern + from_peak) / density))


def _size_posterior(likelihood: Array) -> Array:
    """Sizes x groups, as is `likelihood`: the probability that a group's pattern has each size.
    How common each size is among the groups is estimated by expectation-maximisation."""
    sample = likelihood[:, :: likelihood.shape[1] // constants.EM_MAX_GROUPS + 1]
    prior_counts = constants.PATTERN_PRIOR_GROUPS * constants.PATTERN_PRIOR
    counts = constants.PATTERN_PRIOR
    for _ in range(constants.EM_STEPS):
        joint = counts[:, None] * sample
        counts = (joint / joint.sum(0)).sum(1) + prior_counts
    joint = counts[:, None] * likelihood
    return np.asarray(joint / joint.sum(0))
