"""A series' level in each past period, estimated from the periods on both sides of it."""

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.effects import constants


def baseline(sold: Array, exposure: Array, bandwidth: float, *, local_linear: bool) -> Array:
    """A Gaussian kernel smoother of `sold / exposure`. All three arrays are series x past.

    `bandwidth` is in periods. A local linear fit follows a trend to the ends of the history. A
    local mean flattens there, and what it missed would be mistaken for a season.
    """
    periods = np.arange(sold.shape[1])
    knot_count = int(periods[-1] / bandwidth * constants.KNOTS_PER_BANDWIDTH) + 2
    knots = np.linspace(0, periods[-1], knot_count)
    distance = (periods[:, None] - knots) / bandwidth
    kernel = (np.exp(-0.5 * distance**2) + 1e-6).astype(np.float32)
    total = exposure @ kernel
    level = safe_divide(sold @ kernel, total, 0)
    if local_linear:
        first_moment = (kernel * distance).astype(np.float32)
        second_moment = (kernel * distance**2).astype(np.float32)
        centre = safe_divide(exposure @ first_moment, total, 0)
        variance = safe_divide(exposure @ second_moment, total, 0) - centre**2
        covariance = safe_divide(sold @ first_moment, total, 0) - centre * level
        slope = covariance / (variance + constants.BASELINE_SLOPE_RIDGE)
        low, high = constants.BASELINE_SLOPE_BOUNDS
        level = np.clip(level - slope * centre, low * level, high * level)
    nearness = np.maximum(1 - np.abs(knots[:, None] - periods) / max(knots[1], 1e-9), 0)
    interpolation = (nearness / nearness.sum(0)).astype(np.float32)
    return np.asarray(level.astype(np.float32) @ interpolation)
