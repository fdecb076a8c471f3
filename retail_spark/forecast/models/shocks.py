"""Remove from the training targets the shocks that a whole category or market had in one period.

Such shocks do not repeat, and trees would learn to recognise their dates from the features.
"""

from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, label_codes, safe_divide
from retail_spark.forecast.models.constants import SHOCK_BOUNDS, SHOCK_PRIOR_EXAMPLES


def without_shocks(
    target: Array, weight: Array, period: Array, groupings: Sequence[Array]
) -> Array:
    """The target, divided by the shrunk mean of each of its groups in its period.

    Every array holds one value per example, and each grouping holds group numbers. The weighted
    mean of all the targets is preserved.
    """
    adjusted = target
    for groups in groupings:
        cell = label_codes(groups * (int(period.max()) + 1) + period)
        cell_weight = np.bincount(cell, weight)
        shock = safe_divide(np.bincount(cell, weight * adjusted), cell_weight, 1.0)
        effective_count = safe_divide(cell_weight**2, np.bincount(cell, weight**2), 0)
        shrunk = 1 + (shock - 1) * effective_count / (effective_count + SHOCK_PRIOR_EXAMPLES)
        adjusted = adjusted / np.clip(shrunk, *SHOCK_BOUNDS)[cell]
    return np.asarray(adjusted * safe_divide(weight @ target, weight @ adjusted, 1.0))
