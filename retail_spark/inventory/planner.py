"""Step a batch of series through their reviews: past ones to replay, and coming ones to plan."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array, fill_nan, pad
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.uncertainty.error_history import ErrorHistory
from retail_spark.forecast.uncertainty.error_model import ErrorModel
from retail_spark.inventory.breakdown import break_down
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.simulate import Simulation, play_all
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, longest_cycle, lookahead
from retail_spark.transference.model.flows import Switching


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
    def steps(self) -> Array:
        """For each series, the most periods that any of its orders looks ahead."""
        terms = self.terms
        cycle = terms.review.copy()
        for days in np.unique(terms.order_days[terms.order_days > 0]).tolist():
            cycle[terms.order_days == days] = longest_cycle(review=0, order_days=days)
        return lookahead(cycle, terms.lead_time, terms.shelf_life)

    @cached_property
    def width(self) -> int:
        """The length of the arrays by step. It varies with the batch, so no result may use it."""
        return int(self.steps.max())

    def within_steps(self, values: Array) -> Array:
        """`values`, series x step, at `width` steps and with zeros beyond each series' own."""
        is_within = np.arange(self.width) < self.steps[:, None]
        return np.where(is_within, pad(values, self.width, 0.0), 0.0)

    def replay(self, rules: Sequence[Rule], switching: Switching | None = None) -> list[Simulation]:
        """Play each rule over past demand.

        With `switching`, the list ends with a second replay of the first rule, in
        which shoppers who find no stock try a substitute.
        """
        first = self.schedule.reviews[0]
        demand = fill_nan(self.demand[:, first - self.schedule.start :]).T
        periods = len(demand)
        opening = self._opening_stock(self._review(first, first_period=first))

        def new_stock() -> Stock:
            return Stock(opening, periods + self.width, self.terms)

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
        stock = Stock(on_hand, horizon + self.width, self.terms)
        stock.arrived += np.cumsum(pad(due, horizon + self.width, 0.0), axis=1)
        today = self._review(self.now, first_period=self.now)
        decision = rule.decide(today, stock)
        breakdown = break_down(decision, rule=rule, review=today, stock=stock, on_hand=on_hand)

        projection = Simulation(rule, stock, horizon)
        later = (self._review(self.now, first_period=self.now, step=s) for s in range(1, horizon))
        reviews = itertools.chain([today], later) if forecast.any() else ()
        play_all([projection], reviews, demand=forecast[:, :horizon].T)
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
        forecast = self.within_steps(self.forecast[:, points[step : step + self.width]])
        error_model = self.error_models[origin]
        error_size = np.zeros(forecast.shape)
        if forecast.any():
            features = self.history.error_features(points[: self.width], forecast)
            error_size = error_model.size(features) * (forecast > 0)
        known = origin - schedule.start
        return Review(
            period=origin + step - first_period,
            cycle=self.terms.cycle(origin + step, self.now, schedule.calendar),
            steps=self.steps,
            forecast=forecast,
            error_size=error_size,
            recent_errors=self.errors[:, max(known - schedule.window, 0) : known],
            error_model=error_model,
            active=self.active[:, schedule.origins.index(origin)],
        )
