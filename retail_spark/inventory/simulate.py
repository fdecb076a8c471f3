"""Play an ordering rule period by period, with lost sales, for many series at once.

Within a period:

1. Orders that are due arrive.
2. If it is a review, an order is placed. It arrives at the start of the period `lead_time` later,
   or at once if that is 0.
3. Demand is served from stock, and the rest is lost.
4. What is past its shelf life is thrown away, and the stock is counted.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide, sum_in_order
from retail_spark.inventory.rule import Review, Rule
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms
from retail_spark.transference.model.flows import Switching

# A smaller loss is floating-point noise, and is no stock-out.
_LEAST_LOSS = 1e-6


class Simulation:
    """One rule and one stock. Each array is period x series, and is filled as periods are played.

    Played on past demand it is a replay, and played on the forecast it is the order plan.
    """

    def __init__(
        self, rule: Rule, stock: Stock, periods: int, switching: Switching | None = None
    ) -> None:
        """With `switching`, unmet demand tries one substitute, after that item's own shoppers."""
        self.rule = rule
        self.stock = stock
        self._switching = switching
        shape = (periods, len(stock.gone))
        self.demand = np.zeros(shape)
        self.ordered = np.zeros(shape)
        self.lost = np.zeros(shape)
        # The part of `lost` that was sold as a substitute.
        self.recovered = np.zeros(shape)
        self.wasted = np.zeros(shape)
        # At the end of the period.
        self.on_hand = np.zeros(shape)
        self.safety_stock = np.zeros(shape)
        # The cycle length of each order that is scored, or else 0; and its series' class then.
        self.cycle = np.zeros(shape, dtype=int)
        self.classes = np.zeros(shape, dtype=int)
        self.is_calibrated = np.zeros(shape, dtype=bool)
        self._is_warmed_up = np.zeros(len(stock.gone), dtype=bool)

    def place_order(self, review: Review) -> None:
        period = review.period
        # Nothing is ordered without a forecast, so a batch of dead series skips the rule.
        if review.forecast.any():
            decision = self.rule.decide(review, self.stock)
            self.stock.receive(decision.order, period + self.stock.terms.lead_time)
            self.ordered[period] = decision.order
            self.safety_stock[period] = decision.safety_stock
        # A series' first order is warm-up, and so is its first after a time out of range.
        self.cycle[period] = review.cycle * (self._is_warmed_up & review.active)
        self.classes[period] = review.classes
        self.is_calibrated[period] = self.rule.is_calibrated(review, self.stock.terms)
        self._is_warmed_up = np.where(review.cycle > 0, review.active, self._is_warmed_up)

    def serve(self, period: int, demand: Array) -> None:
        """Serve each series' `demand`, and end the period."""
        stock = self.stock
        self.demand[period] = demand
        self.lost[period] = demand - stock.sell(demand, period)
        if self._switching is not None:
            switched = self._switching.units.T @ self.lost[period]
            share_served = safe_divide(stock.sell(switched, period), switched, 0)
            self.recovered[period] = self.lost[period] * (self._switching.shares @ share_served)
        self.wasted[period] = stock.discard_expired(period)
        self.on_hand[period] = stock.on_hand(period)

    def cycle_ends(self) -> Array:
        """period x series: the period after the cycle of the order placed in each period."""
        return np.asarray(self._arrivals() + self.cycle)

    def by_order(self) -> dict[str, Array]:
        """What happened in the cycle of the order placed in each period, as period x series."""
        periods = len(self.demand)
        ends = self.cycle_ends()
        first = np.minimum(self._arrivals(), periods)
        last = np.minimum(ends, periods)
        # Running totals, from zero, and the places of each cycle's ends among them.
        count = self.demand.shape[1]
        running = np.zeros((periods + 1, count))
        at_first = first * count + np.arange(count)
        at_last = last * count + np.arange(count)

        def sum_over_cycle(values: Array) -> Array:
            for period in range(periods):
                np.add(running[period], values[period], out=running[period + 1])
            return np.asarray(running.take(at_last) - running.take(at_first))

        is_scored = self.cycle > 0
        is_complete = is_scored & (ends <= periods)
        stockouts = sum_over_cycle((self.lost > _LEAST_LOSS).astype(float))
        return {
            "periods": (last - first).astype(float),
            "demand": sum_over_cycle(self.demand),
            "lost_units": sum_over_cycle(self.lost),
            "net_lost_units": sum_over_cycle(self.lost - self.recovered),
            "wasted_units": sum_over_cycle(self.wasted),
            "stock": sum_over_cycle(self.on_hand),
            "cycles": is_complete.astype(float),
            "cycles_served": (is_complete & (stockouts == 0)).astype(float),
            "orders_placed": (is_scored & (self.ordered > 0)).astype(float),
        }

    def totals(self) -> dict[str, Array]:
        """The figures of `by_order` summed over time, and two means, with one value per series."""
        totals = {name: sum_in_order(values, axis=0) for name, values in self.by_order().items()}
        is_scored = self.cycle > 0
        safety_stock = sum_in_order(self.safety_stock * is_scored, axis=0)
        return {
            **totals,
            "safety_stock": safe_divide(safety_stock, is_scored.sum(0), 0),
            "average_on_hand": safe_divide(totals["stock"], totals["periods"], 0),
        }

    def _arrivals(self) -> Array:
        return np.asarray(np.arange(len(self.demand))[:, None] + self.stock.terms.lead_time)


def play_all(simulations: Sequence[Simulation], reviews: Iterable[Review], demand: Array) -> None:
    """Play the simulations side by side, so that each review is prepared only once.

    `demand` is period x series, and `reviews` come in order of time.
    """
    upcoming = iter(reviews)
    review = next(upcoming, None)
    for period, units in enumerate(demand):
        if review is not None and review.period == period:
            for simulation in simulations:
                simulation.place_order(review)
            review = next(upcoming, None)
        for simulation in simulations:
            simulation.serve(period, units)


def running_cost(totals: Mapping[str, Array], terms: Terms) -> Array:
    """The cost of holding, shortage and waste. A cost that is not given counts as none.

    `totals` is from `Simulation.totals` or `Simulation.by_order`, and the result has its shape.
    """
    holding = totals["stock"] * fill_nan(terms.holding_cost)
    shortage = totals["lost_units"] * fill_nan(terms.shortage_cost)
    waste = totals["wasted_units"] * fill_nan(terms.waste_cost)
    return np.asarray(holding + shortage + waste)
