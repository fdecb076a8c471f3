"""How many units an order must bring, on each of many paths that demand may take."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array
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
    paths: Array, *, arrived: Array, expired: Array, cycle: Array, terms: Terms
) -> Shortfalls:
    """Play the stock and the open orders forward along each path, without the new order.

    `paths` is demand, step x series x path. `arrived` and `expired` are series x step, from
    `Stock.ahead`, and `cycle` has each series' cycle length. Sales that are lost before the order
    arrives use up no stock, and what is left by then serves the order's cycle.
    """
    shape = paths.shape[1:]
    gone = np.zeros(shape, dtype=np.float32)
    lost_in_cycle = np.zeros(shape, dtype=np.float32)
    lost_in_life = np.zeros(shape, dtype=np.float32)
    closing_stock = np.zeros(shape, dtype=np.float32)
    stock_at_arrival = np.zeros(shape[0])
    cycle_demand = np.zeros(shape[0])
    end_of_life = terms.lead_time + terms.shelf_life
    perishes = lookahead(cycle, terms.lead_time, terms.shelf_life) >= end_of_life

    for step, demand in enumerate(paths):
        # Periods since the order arrived; negative while it is on its way.
        age = step - terms.lead_time
        supply = arrived[:, step, None].astype(np.float32)
        if (age == 0).any():
            stock_at_arrival = np.where(age == 0, arrived[:, step] - gone.mean(1), stock_at_arrival)
        gone += demand
        lost = np.maximum(gone - supply, 0)
        gone -= lost
        is_fresh = (age >= 0) & (age < terms.shelf_life)
        is_in_cycle = is_fresh & (age < cycle)
        if is_in_cycle.any():
            lost_in_cycle += lost * is_in_cycle[:, None]
            cycle_demand += demand.mean(1) * is_in_cycle
            closing_stock = np.where(is_in_cycle[:, None], supply - gone, closing_stock)
        if perishes.any():
            lost_in_life += lost * is_fresh[:, None]
        if expired[:, step].max() > 0:
            np.maximum(gone, expired[:, step, None].astype(np.float32), out=gone)

    in_shelf_life = None
    if perishes.any():
        in_shelf_life = np.sort(np.where(perishes[:, None], lost_in_life, _UNLIMITED), axis=1)
    return Shortfalls(
        in_cycle=np.sort(np.where(lost_in_cycle > 0, lost_in_cycle, -closing_stock), axis=1),
        in_shelf_life=in_shelf_life,
        stock_at_arrival=np.maximum(stock_at_arrival, 0),
        cycle_demand=cycle_demand,
    )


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
