"""Orders and replays for a batch of series under one setting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, known, ratio
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.uncertainty.spread import Spread
from retail_spark.inventory import policy
from retail_spark.inventory.policy import Goal
from retail_spark.inventory.simulate import Terms, order_size, replay_sums, simulate, tally
from retail_spark.options.inventory import InventoryOptions


@dataclass(frozen=True)
class Series:
    # series x origins x horizon. The last origin is now, and its forecast is the one to order by.
    forecast: Array
    outcome: Array
    final: Array
    # series x origins, and series x kept periods.
    active: Array
    demand: Array
    errors: Array
    terms: Terms


class Planner:
    def __init__(
        self,
        series: Series,
        schedule: Schedule,
        places: list[int],
        spreads: Mapping[int, dict[int, Spread]],
        options: InventoryOptions,
        rule: str,
    ) -> None:
        """`places` are the positions of the replay's origins, then of the last. `spreads` are
        by protection period."""
        self._series, self._schedule, self._places = series, schedule, places
        self._spreads, self._options, self._rule = spreads, options, rule
        terms = series.terms
        self._rmse = policy.recent_rmse(series.errors, schedule, places)
        self._total = np.empty((len(terms.review), len(schedule.origins)))
        self._groups = []
        for review, lead in np.unique(np.c_[terms.review, terms.lead_time], axis=0):
            rows, periods = (terms.review == review) & (terms.lead_time == lead), int(review + lead)
            record = policy.protection_record(
                series.forecast[rows], series.outcome[rows], schedule, periods
            )
            total = record.forecast.copy()
            total[:, -1, 0] = series.final[rows, :periods].sum(1)
            self._total[rows] = total[..., 0]
            self._groups.append((rows, int(review), periods, record.clues(total)[:, :, 0]))

    def levels(self, service: float | None = None) -> Array:
        """series x places, for the configured target or for this cycle service."""
        levels = np.empty((len(self._total), len(self._places)))
        for rows, review, periods, clues in self._groups:
            goal = policy.goal_of(self._options, review) if service is None else Goal(service)
            total, share = self._total[rows], review / periods
            if self._rule == "rmse":
                levels[rows] = policy.rmse_levels(
                    total[:, self._places], self._rmse[rows], periods, goal, share
                )
            else:
                found = policy.quantile_levels(total, clues, self._spreads[periods], goal, share)
                # Orders are rounded up, which would otherwise add half a unit to every level.
                levels[rows] = np.where(
                    self._series.terms.case_pack[rows, None] >= 1, np.round(found), found
                )
        return levels

    def orders(self, levels: Array, position: Array) -> dict[str, Array]:
        level, total = levels[:, -1], self._total[:, -1]
        order = order_size(level, position, self._series.terms)
        return {
            "order_up_to": level,
            "safety_stock": level - total,
            "order": order,
            "forecast": total,
        }

    def replay(self, levels: Array, switching: sparse.csr_array | None = None) -> dict[str, Array]:
        """Reviews fall every `review` periods back from now. Stock opens at the first level."""
        series, schedule, terms = self._series, self._schedule, self._series.terms
        places = self._places[:-1]
        origins = np.array(schedule.origins)[places]
        demand = known(series.demand[:, origins[0] - schedule.start :]).T
        reviewed = (schedule.calendar.length - origins) % terms.review[:, None] == 0
        grid, judged = np.full(demand.shape, np.nan), np.zeros(demand.shape, dtype=bool)
        grid[origins - origins[0]] = np.where(reviewed, levels[:, :-1], np.nan).T
        judged[origins - origins[0]] = series.active[:, places].T
        opening = levels[np.arange(len(levels)), reviewed.argmax(1)]
        sums = replay_sums(demand, grid, terms, opening, judged)
        if switching is not None:
            moved = tally(
                simulate(demand, grid, terms, opening, switching), demand, grid, terms, judged
            )
            sums["net_lost_units"] = moved["net_lost_units"]
        used = reviewed & series.active[:, places]
        safety = ((levels[:, :-1] - self._total[:, places]) * used).sum(1)
        return {
            **sums,
            "safety_stock": ratio(safety, used.sum(1), 0),
            "average_on_hand": ratio(sums["stock"], sums["periods"], 0),
        }
