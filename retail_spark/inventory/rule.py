"""One review: from the stock and the forecast to an order. Real orders and replays both use it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from retail_spark.arrays import Array, nan_mean, safe_divide, sum_in_order
from retail_spark.forecast.uncertainty.error_model import ErrorModel
from retail_spark.forecast.uncertainty.paths import DemandPaths, demand_paths
from retail_spark.inventory.constants import CLASS_EDGES, MIN_CALIBRATED_UNITS
from retail_spark.inventory.policy import (
    limit_to_shelf_life,
    quantile_order,
    rmse_order_up_to,
    service_z,
)
from retail_spark.inventory.shortfall import Shortfalls, simulate_shortfalls
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, order_size


@dataclass(frozen=True)
class Review:
    """What is known at one review. An array has one value per series unless its comment says."""

    # Periods since the first of the replay, or of the plan.
    period: int
    # Periods until the series' next order; 0 if it places none now.
    cycle: Array
    # The most periods that the series' orders look ahead.
    steps: Array
    # Both series x step: the forecast, and the expected absolute size of its error. They are zero
    # beyond the series' own `steps`.
    forecast: Array
    error_size: Array
    # series x period: the errors of recent forecasts, or NaN.
    recent_errors: Array
    error_model: ErrorModel
    # Whether the item was in the store's range.
    active: Array

    @cached_property
    def rmse(self) -> Array:
        """The RMSE of each series' recent forecasts; NaN if there were none."""
        return np.sqrt(nan_mean(self.recent_errors**2))

    @cached_property
    def paths(self) -> DemandPaths:
        return demand_paths(self.forecast, self.error_size, self.error_model, self.steps)

    @cached_property
    def classes(self) -> Array:
        """Each series' class for calibration. One with no forecast counts as the most erratic."""
        error_size = sum_in_order(self.error_size, axis=1)
        relative_error = safe_divide(error_size, sum_in_order(self.forecast, axis=1), np.inf)
        return np.searchsorted(CLASS_EDGES, relative_error)

    def total(self, start: Array | int, end: Array) -> Array:
        """Each series' forecast, summed from its own step `start` up to but not including `end`."""
        steps = np.arange(self.forecast.shape[1])
        is_within = (steps >= np.reshape(start, (-1, 1))) & (steps < end[:, None])
        return sum_in_order(self.forecast * is_within, axis=1)


@dataclass(frozen=True)
class Decision:
    """An order and how it was reached, in units, with one value per series."""

    # The quantity as it stood after each stage. It is negative where there is stock to spare.
    for_service: Array
    after_shelf_life: Array
    after_display: Array
    after_guard: Array
    # The final quantity, after the minimum order, the case pack and the maximum stock.
    order: Array
    # False if it is not the series' order day, or if nothing is forecast for the order's cycle.
    can_order: Array
    # The stock position aimed at, and the forecast from now to the cycle's end that it must cover.
    order_up_to: Array
    forecast: Array
    # What is forecast to be left of that position when the cycle ends.
    safety_stock: Array

    @property
    def held(self) -> Array:
        """What the guard took off the order."""
        return np.asarray((self.after_display - self.after_guard) * self.can_order)


@dataclass(frozen=True)
class Rule:
    # As `inventory.policy` and `inventory.target` in the config.
    policy: str
    target: str
    # period x class: what calibration adds to the z-score. The last row holds for later periods.
    shifts: Array | None = None
    # One service level for all series, in place of their own.
    service: float | None = None
    # The most that the guard lets each series order.
    guard_limit: Array | float = np.inf
    # If nothing is known of the stock, the first order is sized as if it arrived at once, and so
    # covers the lead time too.
    stock_unknown: bool = False

    def decide(self, review: Review, stock: Stock) -> Decision:
        terms = stock.terms
        cycle = np.maximum(review.cycle, 1)
        cycle_end = terms.lead_time + cycle
        rows = np.arange(len(cycle))
        arrived, expired = stock.ahead(review.period, review.forecast.shape[1])
        # The stock position: on hand, plus what is on order and due before the cycle ends.
        position = arrived[rows, np.minimum(cycle_end, arrived.shape[1]) - 1]
        forecast = review.total(0, cycle_end)
        cycle_demand = review.total(terms.lead_time, cycle_end)
        z = self._z(review, terms, cycle)

        if self.policy == "rmse":
            shortage = None
            if self.target == "fill_rate":
                shortage = special.ndtr(-z) * forecast * cycle / cycle_end
            level = rmse_order_up_to(
                forecast, rmse=review.rmse, periods=cycle_end, z=z, shortage=shortage
            )
            for_service = level - position
            after_shelf_life = for_service
            lead_time_demand = forecast - cycle_demand
            stock_at_arrival = np.maximum(arrived[rows, terms.lead_time] - lead_time_demand, 0)
        else:
            shortfalls = self._shortfalls(review, terms, arrived, expired)
            for_service = quantile_order(shortfalls, terms, z, self.target)
            after_shelf_life = limit_to_shelf_life(for_service, shortfalls, terms)
            stock_at_arrival = shortfalls.stock_at_arrival

        # The display must still stand when the cycle ends.
        for_display = np.maximum(
            after_shelf_life, terms.min_display + cycle_demand - stock_at_arrival
        )
        after_display = np.where(terms.min_display > 0, for_display, after_shelf_life)
        after_guard = np.minimum(after_display, self.guard_limit)
        # Nothing is ordered that would arrive after a delisting, or after the item's season.
        can_order = (review.cycle > 0) & (cycle_demand > 0)
        order = order_size(after_guard, terms, room=terms.max_stock - stock_at_arrival) * can_order
        order_up_to = np.maximum(position + after_guard, 0) * (cycle_demand > 0)
        lost = self._lost_and_not_ordered(review, arrived, terms.lead_time)
        return Decision(
            for_service=for_service,
            after_shelf_life=after_shelf_life,
            after_display=after_display,
            after_guard=after_guard,
            order=order,
            can_order=can_order,
            order_up_to=order_up_to,
            forecast=forecast,
            safety_stock=(order_up_to - forecast + lost) * (order_up_to > 0),
        )

    def arrives_at_once(self, review: Review) -> bool:
        """Whether the policy `quantile` sizes this order as if it had no lead time."""
        return self.stock_unknown and review.period == 0

    def covers_lead_time(self, review: Review) -> bool:
        """Whether this order also pays for demand that will be lost before it arrives."""
        return self.policy == "rmse" or self.arrives_at_once(review)

    def is_calibrated(self, review: Review, terms: Terms) -> Array:
        """For each series, whether this order counts in calibration, and is corrected by it.

        An item that seldom sells meets a target for cycle service whatever is ordered. Where such
        items are the most, counting them would lower the level of those that do sell.
        """
        is_rare = (terms.case_pack >= 1) & (review.total(0, review.steps) < MIN_CALIBRATED_UNITS)
        return np.asarray(~is_rare | (self.target != "cycle_service"))

    def _z(self, review: Review, terms: Terms, cycle: Array) -> Array:
        """The z-score that each series aims at, given its `cycle`. `rmse` is never calibrated."""
        z = service_z(terms, self.target, cycle)
        if self.service:
            z = np.full_like(z, special.ndtri(self.service))
        if self.policy != "rmse" and self.shifts is not None:
            shifts = self.shifts[min(review.period, len(self.shifts) - 1), review.classes]
            z = z + shifts * self.is_calibrated(review, terms)
        return z

    def _shortfalls(
        self, review: Review, terms: Terms, arrived: Array, expired: Array
    ) -> Shortfalls:
        """`arrived` and `expired` are series x step, from `Stock.ahead`."""
        cycle = np.maximum(review.cycle, 1)
        if self.arrives_at_once(review):
            cycle = terms.lead_time + cycle
            terms = replace(terms, lead_time=np.zeros_like(cycle))
        return simulate_shortfalls(
            review.paths, arrived=arrived, expired=expired, cycle=cycle, terms=terms
        )

    def _lost_and_not_ordered(
        self, review: Review, arrived: Array, lead_time: Array
    ) -> Array | float:
        """For each series, the forecast that finds no stock before the order arrives.

        It is 0 where the order covers that demand anyway. `arrived` is series x step.
        """
        if self.covers_lead_time(review):
            return 0.0
        is_waiting = np.arange(arrived.shape[1]) < lead_time[:, None]
        shortage = (np.cumsum(review.forecast, axis=1) - arrived) * is_waiting
        return np.asarray(shortage.max(1).clip(min=0))
