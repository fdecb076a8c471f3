"""The rule, given the true distribution, beside the optimum that dynamic programming finds.

Demand is Poisson, a unit held costs 1 a period, and sales are lost. The rule's shift is the
cheapest of calibration's, as its own replay would find, and both costs are exact.
"""

import itertools

import numpy as np
import pandas as pd
from common import show
from scipy.stats import poisson, qmc

from retail_spark.arrays import Array
from retail_spark.inventory.calibration import SHIFTS
from retail_spark.inventory.need import find_need
from retail_spark.inventory.policy import asked_score, quantile_need
from retail_spark.inventory.terms import Terms
from retail_spark.options.inventory import InventoryOptions

PATHS = 1024


class Problem:
    """A state is the stock after this period's arrival, then each order still on its way."""

    def __init__(self, mean: float, lead: int, shortage: float) -> None:
        self.mean = mean
        self.lead = lead
        self.shortage = shortage
        self.most = int(poisson.ppf(0.995, mean)) + 1
        self.size = (int(poisson.ppf(0.995, mean * (lead + 1))) + 1, *[self.most] * (lead - 1))
        stock = np.arange(self.size[0])
        demand = np.arange(10 * self.most)
        net = stock[:, None] - demand
        chance = poisson.pmf(demand, mean)
        self._cost = (np.maximum(net, 0) + shortage * np.maximum(-net, 0)) @ chance
        self._left = np.array([np.bincount(np.maximum(row, 0), chance, len(stock)) for row in net])

    def cost(self, orders: Array | None = None) -> float:
        """The long-run cost a period of these orders by state, or of the best: value iteration."""
        value = np.zeros(self.size)
        top = self.size[0] - 1
        arrived = np.minimum(np.arange(self.size[0])[:, None] + np.arange(self.most), top)
        while True:
            # By state, then by order.
            following = np.tensordot(self._left, value[arrived], 1)
            chosen = (
                following.min(-1)
                if orders is None
                else np.take_along_axis(following, orders[..., None], -1)[..., 0]
            )
            gain = (chosen.T + self._cost).T - value
            value += 0.8 * gain
            if np.ptp(gain) < 1e-5:
                return float(gain.mean())

    def rule_costs(self, shifts: Array) -> Array:
        states = np.indices(self.size).reshape(self.lead, -1).T
        options = InventoryOptions(lead_time=self.lead, holding_cost=1, shortage_cost=self.shortage)
        terms = Terms.of(len(states), options, case_pack=1)
        cycle = np.ones(len(states), dtype=int)
        draws = poisson.ppf(qmc.Sobol(self.lead + 1, seed=0).random(PATHS), self.mean).T.astype(
            np.float32
        )
        paths = np.broadcast_to(draws[:, None], (self.lead + 1, len(states), PATHS))
        arrived = np.cumsum(np.c_[states, np.zeros(len(states))], axis=1)
        need = find_need(paths, arrived, np.zeros_like(arrived), cycle, terms)
        orders = (
            quantile_need(need, terms, asked_score(terms, "cost", 1) + shift, False)
            for shift in shifts
        )
        return np.array(
            [
                self.cost(np.clip(each, 0, self.most - 1).astype(int).reshape(self.size))
                for each in orders
            ]
        )


def main() -> None:
    shifts = np.linspace(SHIFTS[1], SHIFTS[-3], 14)
    table = {}
    for mean, lead, shortage in itertools.product((2, 5), (1, 2, 3), (4, 9, 19)):
        problem = Problem(mean, lead, shortage)
        best = problem.cost()
        rule = problem.rule_costs(np.r_[0, shifts])
        table[mean, lead, shortage] = {
            "optimum": best,
            "unshifted": rule[0] / best - 1,
            "rule": rule.min() / best - 1,
        }
    show(
        "Cost over the optimum, by mean demand, lead time and shortage cost", pd.DataFrame(table).T
    )


if __name__ == "__main__":
    main()
