"""How many units an order must bring, on each of many paths that demand may take."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.compiled import compiled
from retail_spark.forecast.uncertainty.paths import DemandPaths
from retail_spark.inventory.constants import TAIL_SHARE
from retail_spark.inventory.terms import Terms, lookahead

# Stands for "any quantity would sell in time". Infinity would give NaN when interpolated.
_UNLIMITED = np.float32(1e30)


@dataclass(frozen=True)
class Shortfalls:
    # series x path, each row sorted upwards: the demand that the cycle would lose without the
    # order. On a path that loses none, it is minus the stock left when the cycle ends.
    in_cycle: Array
    # The same shape: how much of the order could be sold before it expires. None if no series has
    # a shelf life short enough to matter.
    in_shelf_life: Array | None
    # For each series, means over the paths: the stock when the order arrives, and cycle demand.
    stock_at_arrival: Array
    cycle_demand: Array


def simulate_shortfalls(
    paths: DemandPaths, *, arrived: Array, expired: Array, cycle: Array, terms: Terms
) -> Shortfalls:
    """Play the stock and the open orders forward along each path, without the new order.

    `arrived` and `expired` are series x step, from `Stock.ahead`, and `cycle` has each series'
    cycle length. Sales that are lost before the order arrives use up no stock, and what is left by
    then serves the order's cycle.
    """
    count, steps = paths.mean.shape
    end_of_life = terms.lead_time + terms.shelf_life
    cycle_end = np.minimum(terms.lead_time + cycle, end_of_life)
    perishes = lookahead(cycle, terms.lead_time, terms.shelf_life) >= end_of_life
    in_cycle = np.empty((count, paths.errors.shape[1]), dtype=np.float32)
    in_shelf_life = np.empty_like(in_cycle[: count * perishes.any()])
    gone_by_arrival = np.zeros(count)
    cycle_demand = np.zeros(count)
    _play_paths(
        mean=paths.mean,
        scale=paths.scale,
        pattern=paths.pattern,
        errors=paths.errors,
        arrived=arrived.astype(np.float32, order="C"),
        expired=expired.astype(np.float32, order="C"),
        arrival=terms.lead_time,
        cycle_end=cycle_end,
        end=np.minimum(np.where(perishes, end_of_life, cycle_end), steps),
        in_cycle=in_cycle,
        in_shelf_life=in_shelf_life,
        gone_by_arrival=gone_by_arrival,
        cycle_demand=cycle_demand,
    )
    in_cycle.sort(axis=1)
    if perishes.any():
        in_shelf_life[~perishes] = _UNLIMITED
        in_shelf_life.sort(axis=1)
    stock_at_arrival = arrived[np.arange(count), terms.lead_time] - gone_by_arrival
    return Shortfalls(
        in_cycle=in_cycle,
        in_shelf_life=in_shelf_life if perishes.any() else None,
        stock_at_arrival=np.maximum(stock_at_arrival, 0),
        cycle_demand=cycle_demand,
    )


@compiled
def _play_paths(
    mean: Array,
    scale: Array,
    pattern: Array,
    errors: Array,
    arrived: Array,
    expired: Array,
    arrival: Array,
    cycle_end: Array,
    end: Array,
    in_cycle: Array,
    in_shelf_life: Array,
    gone_by_arrival: Array,
    cycle_demand: Array,
) -> None:
    """Fill the last four arguments, one series at a time. `in_shelf_life` may have no rows.

    `arrival`, `cycle_end` and `end` are each series' steps: where the order arrives, where it stops
    serving its cycle, and where the paths stop.
    """
    zero = np.float32(0)
    paths = errors.shape[1]
    gone = np.empty(paths, dtype=np.float32)
    lost = np.empty(paths, dtype=np.float32)
    demand = np.empty(paths, dtype=np.float32)
    for row in range(len(mean)):
        for path in range(paths):
            gone[path] = zero
        for step in range(end[row]):
            if step == 0 or step == arrival[row]:
                # Only what follows the order's arrival counts.
                for path in range(paths):
                    lost[path] = zero
                    demand[path] = zero
            if step == arrival[row]:
                gone_by_arrival[row] = gone.sum() / paths
            supply = arrived[row, step]
            forecast = mean[row, step]
            size = scale[row, step]
            if forecast != 0 or size != 0:
                drawn = errors[pattern[row, step]]
                for path in range(paths):
                    units = max(forecast + size * drawn[path], zero)
                    wanted = gone[path] + units
                    short = max(wanted - supply, zero)
                    gone[path] = wanted - short
                    lost[path] += short
                    demand[path] += units
            if step == cycle_end[row] - 1:
                cycle_demand[row] = demand.sum() / paths
                for path in range(paths):
                    in_cycle[row, path] = lost[path] if lost[path] > 0 else gone[path] - supply
            spoilt = expired[row, step]
            if spoilt > 0:
                for path in range(paths):
                    gone[path] = max(gone[path], spoilt)
        if len(in_shelf_life):
            for path in range(paths):
                in_shelf_life[row, path] = lost[path]


def quantile_at_z(shortfalls: Array, z: Array) -> Array:
    """Each series' quantile of `shortfalls`, at the level whose z-score is that series' `z`.

    `shortfalls` is series x path, each row sorted. Beyond the largest, the quantile goes on in a
    straight line against z.
    """
    paths = shortfalls.shape[1]
    rows = np.arange(len(shortfalls))
    path_z = special.ndtri((np.arange(paths) + 0.5) / paths)
    rank = np.interp(z, path_z, np.arange(paths))
    below = np.minimum(rank.astype(int), paths - 2)
    low = shortfalls[rows, below]
    high = shortfalls[rows, below + 1]
    tail = int(paths * (1 - TAIL_SHARE))
    slope = (shortfalls[:, -1] - shortfalls[:, tail]) / (path_z[-1] - path_z[tail])
    return np.asarray(low + (high - low) * (rank - below) + slope * np.maximum(z - path_z[-1], 0))


def order_for_shortage(shortfalls: Array, allowed: Array) -> Array:
    """For each series, the order that leaves its `allowed` units unserved, on average.

    `shortfalls` is series x path, each row sorted. If an order falls short on exactly the k worst
    paths, it equals the sum of their shortfalls, less the total shortage, over k. The right k is
    the one that gives the largest order.
    """
    paths = shortfalls.shape[1]
    sum_of_worst = np.cumsum(shortfalls[:, ::-1], axis=1, dtype=float)
    candidates = (sum_of_worst - paths * allowed[:, None]) / np.arange(1, paths + 1)
    return np.asarray(candidates.max(1))
