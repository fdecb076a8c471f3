"""Replay a rule with lost sales, for many series at once.

Within a period: orders that are due arrive; if it is a review, an order is placed, which arrives
at the start of the period `lead_time` later (at once if that is 0); demand is served from stock
and the rest is lost; what is past its life is thrown away; stock is counted.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms


class Replay:
    """Each array is periods x series, and is filled as the periods are played."""

    def __init__(
        self, rule: Rule, stock: Stock, periods: int, switching: sparse.csr_array | None = None
    ) -> None:
        """With `switching`, a series by series matrix of transference rates, unmet demand tries
        one substitute, after that item's own shoppers."""
        self.rule = rule
        self.stock = stock
        self._switching = switching
        arrays = np.zeros((7, periods, len(stock.gone)))
        (
            self.ordered,
            self.lost,
            self.wasted,
            self.on_hand,
            self.recovered,
            self.safety,
            self.demand,
        ) = arrays
        # The cycle of each order that counts, and the class of its series then.
        self.cycle, self.classes = np.zeros((2, periods, len(stock.gone)), dtype=int)
        self._begun = np.zeros(len(stock.gone), dtype=bool)

    def review(self, review: Review) -> Decision:
        period = review.period
        decision = self.rule.decide(review, self.stock)
        self.stock.receive(decision.order, period + self.stock.terms.lead_time)
        self.ordered[period] = decision.order
        self.safety[period] = decision.safety
        # A series' first order is warm-up, and so is the first after a time out of range.
        placed = review.cycle > 0
        self.cycle[period] = review.cycle * (self._begun & review.active)
        self.classes[period] = review.classes
        self._begun = np.where(placed, review.active, self._begun)
        return decision

    def play(self, period: int, demand: Array) -> None:
        stock = self.stock
        self.demand[period] = demand
        self.lost[period] = demand - stock.sell(demand, period)
        if self._switching is not None:
            asked = self._switching.T @ self.lost[period]
            served = stock.sell(asked, period)
            self.recovered[period] = self.lost[period] * (
                self._switching @ safe_divide(served, asked, 0)
            )
        self.wasted[period] = stock.spoil(period)
        self.on_hand[period] = stock.on_hand(period)

    def by_order(self) -> dict[str, Array]:
        """periods x series: what happened in the cycle of the order placed in each period, which
        runs from its arrival. `ends` is the period after it."""
        periods = len(self.demand)
        start = np.arange(periods)[:, None] + self.stock.terms.lead_time
        ends = start + self.cycle

        def within(values: Array) -> Array:
            total = np.r_[np.zeros_like(values[:1]), np.cumsum(values, axis=0)]
            last, first = (
                np.take_along_axis(total, np.minimum(at, periods), 0) for at in (ends, start)
            )
            return np.asarray(last - first)

        counted = self.cycle > 0
        whole = counted & (ends <= periods)
        return {
            "periods": within(np.ones_like(self.demand)),
            "demand": within(self.demand),
            "lost_units": within(self.lost),
            "net_lost_units": within(self.lost - self.recovered),
            "wasted_units": within(self.wasted),
            "stock": within(self.on_hand),
            "cycles": whole * 1.0,
            "cycles_served": whole * (within((self.lost > 1e-6) * 1.0) == 0) * 1.0,
            "orders_placed": (counted & (self.ordered > 0)) * 1.0,
            "ends": ends,
        }

    def totals(self) -> dict[str, Array]:
        found = {name: values.sum(0) for name, values in self.by_order().items() if name != "ends"}
        counted = self.cycle > 0
        return {
            **found,
            "safety_stock": safe_divide((self.safety * counted).sum(0), counted.sum(0), 0),
            "average_on_hand": safe_divide(found["stock"], found["periods"], 0),
        }


def play_all(replays: Sequence[Replay], reviews: Iterable[Review], demand: Array) -> None:
    """Side by side, so that each review's paths are drawn once. `demand` is periods x series."""
    upcoming = iter(reviews)
    review = next(upcoming, None)
    for period, sold in enumerate(demand):
        if review is not None and review.period == period:
            for replay in replays:
                replay.review(review)
            review = next(upcoming, None)
        for replay in replays:
            replay.play(period, sold)


def running_cost(totals: Mapping[str, Array], terms: Terms) -> Array:
    """Of holding, shortage and waste; a cost that is not given counts as none."""
    rates = {
        "stock": terms.holding_cost,
        "lost_units": terms.shortage_cost,
        "wasted_units": terms.waste_cost,
    }
    return np.asarray(sum(totals[name] * fill_nan(rate) for name, rate in rates.items()))
