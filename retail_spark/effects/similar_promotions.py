"""How a series did under past promotions of about the same strength as a coming one."""

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.effects.constants import (
    PROMOTION_GRID,
    PROMOTION_GRID_STEP,
    PROMOTION_PRIOR_PERIODS,
)
from retail_spark.series.examples import Examples


def similar_promotions(
    rows: Examples, adjusted_sales: Array, level: Array, log_lift: Array, half_life: float
) -> tuple[Array, Array]:
    """For each example, sales over expected sales in similar periods, and their weighted count.

    `adjusted_sales`, series x past, has the lift divided out. `level` is its usual value for each
    example. `log_lift`, series x (past + horizon), is the planned strength of each period.
    """
    known = ~np.isnan(adjusted_sales)
    adjusted_sales = fill_nan(adjusted_sales)
    past_strength = log_lift[:, : adjusted_sales.shape[1]]
    target_strength = rows.at_target(log_lift)
    sold = np.zeros(len(target_strength))
    count = np.zeros(len(target_strength))
    for grid_point in PROMOTION_GRID.tolist():
        target_weight = _interpolation_weight(target_strength, grid_point)
        if target_weight.any():
            past_weight = known * _interpolation_weight(past_strength, grid_point)
            sold += target_weight * rows.fading_sum(past_weight * adjusted_sales, half_life)
            count += target_weight * rows.fading_sum(past_weight, half_life)
    prior = PROMOTION_PRIOR_PERIODS
    return (safe_divide(sold, level) + prior) / (count + prior), count


def _interpolation_weight(log_lift: Array, grid_point: float) -> Array:
    """In the same shape: 1 at the grid point, falling to 0 at its neighbours."""
    distance = np.abs(np.clip(log_lift, 0, float(PROMOTION_GRID[-1])) - grid_point)
    return np.asarray(np.maximum(1 - distance / PROMOTION_GRID_STEP, 0))
