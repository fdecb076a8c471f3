"""The rule, given the true distribution, beside the optimum that dynamic programming finds.

Demand is Poisson, a unit held costs 1 a period, and unmet demand is lost. The rule takes the
cheapest of a range of shifts, as its own calibration would, and both costs are exact.
"""

import itertools

import numpy as np
import pandas as pd
from common import show
from scipy.stats import poisson, qmc

from retail_spark.arrays import Array
from retail_spark.forecast.uncertainty.paths import DemandPaths
from retail_spark.inventory.constants import TRIAL_SHIFTS
from retail_spark.inventory.policy import quantile_order, service_z
from retail_spark.inventory.shortfall import simulate_shortfalls
from retail_spark.inventory.terms import Terms
from retail_spark.options.inventory import InventoryOptions

PATHS = 1024
# Orders and stock are capped at this quantile of demand, which keeps the states few.
LARGEST_QUANTILE = 0.995
# Value iteration takes this part of each step, so that it cannot oscillate.
DAMPING = 0.8
TOLERANCE = 1e-5


class Problem:
    """A state is the stock after this period's arrival, then each order still on its way."""

    def __init__(self, mean: float, lead_time: int, shortage_cost: float) -> None:
        self.mean = mean
        self.lead_time = lead_time
        self.shortage_cost = shortage_cost
        self.order_sizes = int(poisson.ppf(LARGEST_QUANTILE, mean)) + 1
        self.stock_levels = int(poisson.ppf(LARGEST_QUANTILE, mean * (lead_time + 1))) + 1
        self.state_shape = (self.stock_levels, *[self.order_sizes] * (lead_time - 1))
        demand = np.arange(10 * self.order_sizes)
        chance = poisson.pmf(demand, mean)
        # stock x demand.
        net = np.arange(self.stock_levels)[:, None] - demand
        left = np.maximum(net, 0)
        # By stock level, the expected cost of one period.
        self._period_cost = (left + shortage_cost * np.maximum(-net, 0)) @ chance
        # Opening stock x closing stock: the chance of going from one to the other.
        self._transition = np.array([np.bincount(row, chance, self.stock_levels) for row in left])

    def cost(self, orders: Array | None = None) -> float:
        """The long-run cost a period, by value iteration.

        `orders` has `state_shape`, and gives the order in each state. Without it, the best is used.
        """
        value = np.zeros(self.state_shape)
        after_arrival = np.arange(self.stock_levels)[:, None] + np.arange(self.order_sizes)
        after_arrival = np.minimum(after_arrival, self.stock_levels - 1)
        while True:
            # By state, then by order.
            next_value = np.tensordot(self._transition, value[after_arrival], axes=1)
            if orders is None:
                chosen = next_value.min(-1)
            else:
                chosen = np.take_along_axis(next_value, orders[..., None], axis=-1)[..., 0]
            gain = (chosen.T + self._period_cost).T - value
            value += DAMPING * gain
            if np.ptp(gain) < TOLERANCE:
                return float(gain.mean())

    def rule_costs(self, shifts: Array) -> Array:
        """The long-run cost of the policy `quantile`, for each of these shifts of its z-score."""
        steps = self.lead_time + 1
        # Each state is treated as a series.
        states = np.indices(self.state_shape).reshape(self.lead_time, -1).T
        options = InventoryOptions(
            lead_time=self.lead_time, holding_cost=1, shortage_cost=self.shortage_cost
        )
        terms = Terms.of(len(states), options, case_pack=1)
        levels = qmc.Sobol(steps, seed=0).random(PATHS)
        draws = poisson.ppf(levels, self.mean).T.astype(np.float32, order="C")
        arrived = np.cumsum(np.c_[states, np.zeros(len(states))], axis=1)
        shape = (len(states), steps)
        paths = DemandPaths(
            mean=np.zeros(shape, dtype=np.float32),
            scale=np.ones(shape, dtype=np.float32),
            pattern=np.tile(np.arange(steps), (len(states), 1)),
            errors=draws,
        )
        shortfalls = simulate_shortfalls(
            paths,
            arrived=arrived,
            expired=np.zeros_like(arrived),
            cycle=np.ones(len(states), dtype=int),
            terms=terms,
        )
        z = service_z(terms, "cost", cycle=1)
        costs = []
        for shift in shifts:
            orders = quantile_order(shortfalls, terms, z + shift, "cost")
            orders = np.clip(orders, 0, self.order_sizes - 1).astype(int)
            costs.append(self.cost(orders.reshape(self.state_shape)))
        return np.array(costs)


def main() -> None:
    shifts = np.linspace(TRIAL_SHIFTS[1], TRIAL_SHIFTS[-3], 14)
    table = {}
    for mean, lead_time, shortage_cost in itertools.product((2, 5), (1, 2, 3), (4, 9, 19)):
        problem = Problem(mean, lead_time, shortage_cost)
        optimum = problem.cost()
        costs = problem.rule_costs(np.r_[0, shifts])
        table[mean, lead_time, shortage_cost] = {
            "optimum": optimum,
            "unshifted": costs[0] / optimum - 1,
            "rule": costs.min() / optimum - 1,
        }
    title = "Cost over the optimum, by mean demand, lead time and shortage cost"
    show(title, pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
