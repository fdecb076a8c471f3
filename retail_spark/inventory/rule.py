"""One review: from the stock and the forecast to an order. Real orders and replays both use it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from retail_spark.arrays import Array, safe_divide
from retail_spark.forecast.uncertainty.error_model import ErrorModel
from retail_spark.forecast.uncertainty.paths import demand_paths
from retail_spark.inventory.need import find_need
from retail_spark.inventory.policy import asked_score, quantile_need, rmse_level
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import order_size

# Series are classed by their likely error over their forecast, which is free of any unit.
CLASS_EDGES = (0.2, 0.35, 0.6, 1.0)
CLASSES = len(CLASS_EDGES) + 1


@dataclass(frozen=True)
class Review:
    """What is known at one review, for series x step."""

    # Periods since the replay's or the plan's first.
    period: int
    # Periods until each series' next order; 0 if it places none now.
    cycle: Array
    forecast: Array
    # The likely size of each forecast's error, and each series' recent RMSE.
    size: Array
    rmse: Array
    spread: ErrorModel
    # Whether each series was in range.
    active: Array

    @cached_property
    def paths(self) -> Array:
        return demand_paths(self.forecast, self.size, self.spread)

    @cached_property
    def classes(self) -> Array:
        return np.searchsorted(CLASS_EDGES, safe_divide(self.size.sum(1), self.forecast.sum(1), 9))

    def total(self, start: Array | int, end: Array) -> Array:
        """The forecast over each series' own steps."""
        steps = np.arange(self.forecast.shape[1])
        return np.asarray((self.forecast * ((steps >= np.c_[start]) & (steps < np.c_[end]))).sum(1))


@dataclass(frozen=True)
class Decision:
    order: Array
    # The stock position that the rule aimed at, and the forecast that this has to cover.
    level: Array
    forecast: Array
    # What is forecast to be left of that when the cycle ends.
    safety: Array
    # What the guard took off the order.
    held: Array


@dataclass(frozen=True)
class Rule:
    policy: str
    target: str
    # period x class: what calibration adds to the score. The last row holds for all later periods.
    shifts: Array | None = None
    # In place of each series' own.
    service: float | None = None
    # The most that the guard lets each series order.
    most: Array | float = np.inf
    # With no word of the stock, the first order is the whole level, as if it could serve at once.
    blind: bool = False

    def decide(self, review: Review, stock: Stock) -> Decision:
        terms = stock.terms
        cycle = np.maximum(review.cycle, 1)
        covered = terms.lead_time + cycle
        rows = np.arange(len(cycle))
        arrived, expired = stock.ahead(review.period, review.forecast.shape[1])
        position = arrived[rows, np.minimum(covered, arrived.shape[1]) - 1]
        total = review.total(0, covered)
        score = asked_score(terms, self.target, cycle)
        score = np.full_like(score, special.ndtri(self.service)) if self.service else score
        served = review.total(terms.lead_time, covered)
        if self.policy == "rmse":
            shortage = (
                special.ndtr(-score) * total * cycle / covered
                if self.target == "fill_rate"
                else None
            )
            wanted = rmse_level(total, review.rmse, covered, score, shortage) - position
            left = np.maximum(arrived[rows, terms.lead_time] - (total - served), 0)
        else:
            at_once = self.blind and review.period == 0
            span = (covered, replace(terms, lead_time=0 * cycle)) if at_once else (cycle, terms)
            need = find_need(review.paths, arrived, expired, *span)
            if self.shifts is not None:
                score = (
                    score + self.shifts[min(review.period, len(self.shifts) - 1), review.classes]
                )
            wanted = quantile_need(need, terms, score, self.target == "fill_rate")
            left = need.left
        # The display must still stand when the cycle ends.
        wanted = np.where(
            terms.min_display > 0, np.maximum(wanted, terms.min_display + served - left), wanted
        )
        # Nothing is ordered that would arrive after a delisting, or after its season.
        placed = (review.cycle > 0) & (served > 0)
        kept = np.minimum(wanted, self.most)
        order = order_size(kept, terms, terms.max_stock - left) * placed
        level = np.maximum(position + kept, 0) * (served > 0)
        safety = (level - total + self._lost_early(review, arrived, terms.lead_time)) * (level > 0)
        return Decision(order, level, total, safety, (wanted - kept) * placed)

    def _lost_early(self, review: Review, arrived: Array, lead_time: Array) -> Array | float:
        """The forecast that finds no stock before the order arrives. `rmse` orders for it too."""
        if self.policy == "rmse" or (self.blind and review.period == 0):
            return 0.0
        waiting = np.arange(arrived.shape[1]) < lead_time[:, None]
        short = (np.cumsum(review.forecast, axis=1) - arrived) * waiting
        return np.asarray(short.max(1).clip(min=0))
