"""How a series did under promotions of about the strength of a coming one."""

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.series.examples import Examples

# Past responses are kept at these logs of planned lift, and read between them.
STEP = 0.35
SIZES = STEP * np.arange(6)
# Imagined periods in which the series did just as its lift said.
PRIOR = 0.3


def similar_promotions(
    rows: Examples, plain: Array, level: Array, log_lift: Array, half_life: float
) -> tuple[Array, Array]:
    """For each row, sales over expectation in like periods, and how many of those there were.
    `plain` is sales with the lift taken out, and `level` is each row's usual value of that."""
    seen = ~np.isnan(plain)
    plain = fill_nan(plain)
    past = log_lift[:, : plain.shape[1]]
    coming = rows.at_target(log_lift)
    sold, count = np.zeros((2, len(coming)))
    for size in SIZES.tolist():
        if (now := _near(coming, size)).any():
            then = seen * _near(past, size)
            sold += now * rows.fading_sum(then * plain, half_life)
            count += now * rows.fading_sum(then, half_life)
    return (safe_divide(sold, level) + PRIOR) / (count + PRIOR), count


def _near(log_lift: Array, size: float) -> Array:
    return np.asarray(
        np.maximum(1 - np.abs(np.clip(log_lift, 0, float(SIZES[-1])) - size) / STEP, 0)
    )
