"""Take out of training targets what a whole category did in a period, beyond what was expected.

Those shocks do not repeat, and trees would learn to tell their dates from the features.
"""

from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, label_codes, safe_divide

# Examples that a group needs before half of its shock is believed.
CAUTION = 30


def without_shocks(
    target: Array, weight: Array, period: Array, groupings: Sequence[Array]
) -> Array:
    found = target
    for groups in groupings:
        cell = label_codes(groups * (int(period.max()) + 1) + period)
        shock = safe_divide(np.bincount(cell, weight * found), np.bincount(cell, weight), 1.0)
        count = safe_divide(np.bincount(cell, weight) ** 2, np.bincount(cell, weight**2), 0)
        found = found / np.clip(1 + (shock - 1) * count / (count + CAUTION), 0.2, 5)[cell]
    return np.asarray(found * safe_divide(weight @ target, weight @ found, 1.0))
