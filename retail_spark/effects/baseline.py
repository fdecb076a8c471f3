"""A series' level in each past period, from the periods on both sides of it."""

import numpy as np

from retail_spark.arrays import Array, safe_divide


def baseline(sold: Array, exposure: Array, reach: float, sloped: bool) -> Array:
    """A smooth curve through sold / exposure, fitted at knots. Weights are a Gaussian of width
    `reach`. A `sloped` fit follows a trend to the ends, which would otherwise pass for a season."""
    periods = np.arange(sold.shape[1])
    knots = np.linspace(0, periods[-1], int(periods[-1] / reach * 1.5) + 2)
    distance = (periods[:, None] - knots) / reach
    weight = (np.exp(-0.5 * distance**2) + 1e-6).astype(np.float32)
    total = exposure @ weight
    level = safe_divide(sold @ weight, total, 0)
    if sloped:
        first, second = ((weight * distance**power).astype(np.float32) for power in (1, 2))
        centre = safe_divide(exposure @ first, total, 0)
        variance = safe_divide(exposure @ second, total, 0) - centre**2
        slope = (safe_divide(sold @ first, total, 0) - centre * level) / (variance + 0.05)
        level = np.clip(level - slope * centre, 0.2 * level, 3 * level)
    between = np.maximum(1 - np.abs(knots[:, None] - periods) / max(knots[1], 1e-9), 0)
    return np.asarray(level.astype(np.float32) @ (between / between.sum(0)).astype(np.float32))
