"""Orders, their plan and their replays, for a batch of series under one setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, nan_mean, pad
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.uncertainty.error_model import ErrorHistory, ErrorModel
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.simulate import Replay, play_all
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, longest_cycle, reach


@dataclass(frozen=True)
class Planner:
    # The base forecasts and their outcomes; and series x points, the forecasts to order by.
    record: ErrorHistory
    final: Array
    # series x origins, and series x kept periods.
    active: Array
    demand: Array
    errors: Array
    terms: Terms
    # By origin.
    spreads: Mapping[int, ErrorModel]

    @property
    def schedule(self) -> Schedule:
        return self.record.schedule

    @property
    def now(self) -> int:
        return self.schedule.origins[-1]

    @cached_property
    def steps(self) -> int:
        """How far the longest order looks ahead."""
        terms = self.terms
        pairs = np.unique(np.c_[terms.review, terms.order_days], axis=0, return_inverse=True)
        cycle = np.array([longest_cycle(*pair) for pair in pairs[0].tolist()])[pairs[1].ravel()]
        return int(reach(cycle, terms.lead_time, terms.shelf_life).max())

    def _review(self, origin: int, first: int, later: int = 0) -> Review:
        """From this origin's forecasts, or from their `later` steps as if those were the first."""
        schedule = self.schedule
        points = self.schedule.points(origin)
        forecast = pad(self.final[:, points[later:]], self.steps, 0.0)
        spread = self.spreads[origin]
        end = origin - schedule.start
        return Review(
            period=origin + later - first,
            cycle=self.terms.cycle(origin + later, self.now, schedule.calendar),
            forecast=forecast,
            size=spread.size(self.record.error_features(points[: self.steps], forecast))
            * (forecast > 0),
            rmse=np.sqrt(nan_mean(self.errors[:, max(end - schedule.window, 0) : end] ** 2)),
            spread=spread,
            active=self.active[:, schedule.origins.index(origin)],
        )

    def replay(
        self, rules: Sequence[Rule], switching: sparse.csr_array | None = None
    ) -> list[Replay]:
        """One for each rule; and with `switching`, one more of the first. Stock opens at the
        forecast for the time until the first order arrives, and one period more."""
        first = self.schedule.reviews[0]
        demand = fill_nan(self.demand[:, first - self.schedule.start :]).T
        opening = self._review(first, first)
        units = opening.total(
            0, self.terms.lead_time + np.where(opening.cycle > 0, 1, self.terms.review)
        )
        units = np.where(self.terms.case_pack >= 1, np.ceil(units), units)
        runs = [(rule, None) for rule in rules] + [(rules[0], switching)] * (switching is not None)
        replays = [
            Replay(rule, Stock(units, len(demand) + self.steps, self.terms), len(demand), moves)
            for rule, moves in runs
        ]
        play_all(replays, (self._review(origin, first) for origin in self.schedule.reviews), demand)
        return replays

    def plan(self, rule: Rule, on_hand: Array, due: Array) -> tuple[Decision, Replay]:
        """Today's decision, and the whole horizon if demand is as forecast. `due` is series x step:
        what is already on its way."""
        horizon = self.schedule.horizon
        forecast = self.final[:, self.schedule.points(self.now)]
        stock = Stock(on_hand, horizon + self.steps, self.terms)
        stock.arrived += np.cumsum(pad(due, horizon + self.steps, 0.0), axis=1)
        replay = Replay(rule, stock, horizon)
        decisions = []
        for step in range(horizon):
            decisions.append(replay.review(self._review(self.now, self.now, step)))
            replay.play(step, forecast[:, step])
        return decisions[0], replay
