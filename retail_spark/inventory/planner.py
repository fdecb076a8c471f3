"""Step a batch of series through their reviews: past ones to replay, and coming ones to plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, nan_mean, pad
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.uncertainty.error_model import ErrorHistory, ErrorModel
from retail_spark.inventory.breakdown import break_down
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.simulate import Simulation, play_all
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, longest_cycle, lookahead


@dataclass(frozen=True)
class Plan:
    # Today's order, and the columns of `orders` that add up to it.
    decision: Decision
    breakdown: dict[str, Array]
    # The whole horizon, if demand is as forecast.
    projection: Simulation


@dataclass(frozen=True)
class Planner:
    """A batch of series under one setting. `Schedule` explains origins, points and kept periods."""

    # The base forecasts and their outcomes, from which the size of errors is predicted.
    history: ErrorHistory
    # series x point: the reconciled forecasts that orders are based on.
    forecast: Array
    # series x origin: whether the item was in the store's range.
    active: Array
    # Both series x kept period: past demand, and the error of the last forecast for each period.
    demand: Array
    errors: Array
    terms: Terms
    # By origin, each fitted to the errors that were known then.
    error_models: Mapping[int, ErrorModel]

    @property
    def schedule(self) -> Schedule:
        return self.history.schedule

    @property
    def now(self) -> int:
        """The last origin, which is also the index of the first future period."""
        return self.schedule.origins[-1]

    @cached_property
    def steps(self) -> int:
        """The most periods that any order of the batch looks ahead."""
        terms = self.terms
        patterns, pattern_of_series = np.unique(
            np.c_[terms.review, terms.order_days], axis=0, return_inverse=True
        )
        cycles = np.array([longest_cycle(review, days) for review, days in patterns.tolist()])
        cycle = cycles[pattern_of_series.ravel()]
        return int(lookahead(cycle, terms.lead_time, terms.shelf_life).max())

    def replay(
        self, rules: Sequence[Rule], switching: sparse.csr_array | None = None
    ) -> list[Simulation]:
        """Play each rule over past demand.

        With `switching`, series x series, the list ends with a second replay of the first rule, in
        which shoppers who find no stock try a substitute.
        """
        first = self.schedule.reviews[0]
        demand = fill_nan(self.demand[:, first - self.schedule.start :]).T
        periods = len(demand)
        opening = self._opening_stock(self._review(first, first_period=first))

        def new_stock() -> Stock:
            return Stock(opening, periods + self.steps, self.terms)

        replays = [Simulation(rule, new_stock(), periods) for rule in rules]
        if switching is not None:
            replays.append(Simulation(rules[0], new_stock(), periods, switching))
        reviews = (self._review(origin, first_period=first) for origin in self.schedule.reviews)
        play_all(replays, reviews, demand)
        return replays

    def plan(self, rule: Rule, on_hand: Array, due: Array) -> Plan:
        """Decide today's order, and project the horizon.

        `on_hand` has each series' stock. `due` is series x step: the open orders that arrive then.
        """
        horizon = self.schedule.horizon
        forecast = self.forecast[:, self.schedule.points(self.now)]
        stock = Stock(on_hand, horizon + self.steps, self.terms)
        stock.arrived += np.cumsum(pad(due, horizon + self.steps, 0.0), axis=1)
        before_ordering = stock.copy()
        projection = Simulation(rule, stock, horizon)

        today = self._review(self.now, first_period=self.now)
        decision = projection.place_order(today)
        projection.serve(0, forecast[:, 0])
        for step in range(1, horizon):
            projection.place_order(self._review(self.now, first_period=self.now, step=step))
            projection.serve(step, forecast[:, step])

        breakdown = break_down(
            decision, rule=rule, review=today, stock=before_ordering, on_hand=on_hand
        )
        return Plan(decision, breakdown, projection)

    def _opening_stock(self, review: Review) -> Array:
        """For each series, the forecast until the first order arrives and for one period more.

        A series that does not order at the first review gets a whole review period more.
        """
        terms = self.terms
        units = review.total(0, terms.lead_time + np.where(review.cycle > 0, 1, terms.review))
        return np.where(terms.case_pack >= 1, np.ceil(units), units)

    def _review(self, origin: int, *, first_period: int, step: int = 0) -> Review:
        """The review `step` periods after `origin`, in a simulation that began at `first_period`.

        A planned review will have fresh forecasts, so its errors are sized as if `step` were 0.
        """
        schedule = self.schedule
        points = schedule.points(origin)
        forecast = pad(self.forecast[:, points[step:]], self.steps, 0.0)
        error_model = self.error_models[origin]
        features = self.history.error_features(points[: self.steps], forecast)
        known = origin - schedule.start
        recent_errors = self.errors[:, max(known - schedule.window, 0) : known]
        return Review(
            period=origin + step - first_period,
            cycle=self.terms.cycle(origin + step, self.now, schedule.calendar),
            forecast=forecast,
            error_size=error_model.size(features) * (forecast > 0),
            rmse=np.sqrt(nan_mean(recent_errors**2)),
            error_model=error_model,
            active=self.active[:, schedule.origins.index(origin)],
        )
