"""Order-up-to levels: forecast demand over review period plus lead time, and safety stock."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from retail_spark.arrays import Array, known, known_mean
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.uncertainty.spread import Record, Spread
from retail_spark.options.inventory import InventoryOptions

_Z = np.linspace(6, -6, 1201)
# Expected shortage of a standard normal demand at each stock level in _Z; it rises along the array.
_NORMAL_LOSS = norm.pdf(_Z) - _Z * norm.sf(_Z)


@dataclass(frozen=True)
class Goal:
    """The chance that a cycle has no stock-out; or, if `fill`, the share of demand served."""

    level: float
    fill: bool = False


def goal_of(options: InventoryOptions, review: int) -> Goal:
    if options.target == "cost" and options.shortage_cost and options.holding_cost:
        # The newsvendor's balance: a unit too many is held for one review period.
        return Goal(options.shortage_cost / (options.shortage_cost + options.holding_cost * review))
    return Goal(options.service, options.target == "fill_rate")


def safety_stock(rmse: Array | float, z: Array | float, periods: int) -> Array:
    """The thesis's equation 1, which takes errors to be normal and independent."""
    return np.asarray(z * rmse * np.sqrt(periods))


def protection_record(forecast: Array, outcome: Array, schedule: Schedule, periods: int) -> Record:
    """Totals over the first `periods` steps. Their errors hold the correlation between steps."""
    total, actual = (each[..., :periods].sum(-1, keepdims=True) for each in (forecast, outcome))
    return Record.of(
        total, actual, schedule.targets[:, periods - 1], np.array(schedule.origins), schedule.window
    )


def quantile_levels(
    total: Array, clues: Array, spreads: dict[int, Spread], goal: Goal, share: float
) -> Array:
    """series x the spreads' origins. `share` is R / (R + L)."""
    levels = [
        spread.cover(total[:, at], clues[:, at], (1 - goal.level) * share * total[:, at])
        if goal.fill
        else spread.quantile(total[:, at], clues[:, at], goal.level)
        for at, spread in spreads.items()
    ]
    return np.stack(levels, axis=1)


def recent_rmse(errors: Array, schedule: Schedule, places: list[int]) -> Array:
    """series x origins: of single periods, in the window before each origin."""
    ends = [schedule.origins[at] - schedule.start for at in places]
    return np.sqrt(
        [known_mean(errors[:, max(end - schedule.window, 0) : end] ** 2) for end in ends]
    ).T


def rmse_levels(total: Array, rmse: Array, periods: int, goal: Goal, share: float) -> Array:
    """A series with no past errors is taken to be Poisson."""
    rmse = known(rmse, np.sqrt(total / periods))
    z = norm.ppf(goal.level)
    if goal.fill:
        shortage = (
            (1 - goal.level) * share * total / np.maximum(safety_stock(rmse, 1.0, periods), 1e-12)
        )
        z = np.interp(shortage, _NORMAL_LOSS, _Z)
    return np.where(total > 0, np.maximum(total + safety_stock(rmse, z, periods), 0), 0.0)
