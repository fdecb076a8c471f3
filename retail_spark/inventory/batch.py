"""The three passes over rows of ORDER_INPUTS. Each runs alike on the driver and on an executor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.schema import stack
from retail_spark.engine.task import Results, merge
from retail_spark.forecast.record.track_record import error_history_of
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.uncertainty.error_model import ErrorModel
from retail_spark.inventory.calibration import tally_cycles
from retail_spark.inventory.constants import CLASS_COUNT, TRIAL_SHIFTS
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.proposal import propose_orders
from retail_spark.inventory.rule import Rule
from retail_spark.inventory.settings import Setting
from retail_spark.inventory.simulate import Simulation, running_cost
from retail_spark.inventory.tables import SETTING_NAMES
from retail_spark.inventory.terms import Terms
from retail_spark.options.inventory import InventoryOptions
from retail_spark.problems import Notes
from retail_spark.transference.model.flows import switching_matrix


@dataclass(frozen=True)
class Ordering:
    """All that an executor needs besides its rows."""

    schedule: Schedule
    # By model, then by origin.
    error_models: Mapping[str, Mapping[int, ErrorModel]]
    # The chosen setting comes first.
    settings: Sequence[Setting]
    options: InventoryOptions
    guard: bool
    # Whether there is neither a stock file nor a file of deliveries.
    stock_unknown: bool
    # By place in `settings`: calibration's shifts, period x class, from the first review on.
    shifts: Mapping[int, Array] = field(default_factory=dict)

    def try_shifts(self, batch: pd.DataFrame, notes: Notes) -> Results:
        """Replay every trial shift, for calibration. Returns TRIALS."""
        target = self.options.target
        rules = [
            Rule("quantile", target, shifts=np.full((1, CLASS_COUNT), shift))
            for shift in TRIAL_SHIFTS
        ]
        trials = []
        for number, setting, rows in self._by_setting(batch):
            if setting.policy == "quantile":
                replays = self._planner(rows, setting).replay(rules)
                tallies = [tally_cycles(replay, target) for replay in replays]
                trials.append((number, np.ravel(tallies)))
        return {"trials": pd.DataFrame(trials, columns=["setting", "tallies"])}

    def trace_curves(self, batch: pd.DataFrame, notes: Notes) -> Results:
        """Replay every service level of `inventory.curve`, uncalibrated. Returns CURVES."""
        points = []
        for _, setting, rows in self._by_setting(batch):
            levels = self.options.curve
            rules = [Rule(setting.policy, "cycle_service", service=level) for level in levels]
            replays = self._planner(rows, setting).replay(rules)
            for level, replay in zip(levels, replays, strict=True):
                totals = {name: values.sum() for name, values in self._totals(replay).items()}
                points.append({**totals, **_columns_of(setting), "target": level})
        return {"curves": pd.DataFrame(points)}

    def order_and_replay(self, batch: pd.DataFrame, notes: Notes) -> Results:
        """Propose orders under the chosen setting, and replay every setting.

        Returns PROPOSALS, PLANS, ALERTS and REPLAYS.
        """
        results = []
        for number, setting, rows in self._by_setting(batch):
            planner = self._planner(rows, setting)
            rule = Rule(setting.policy, self.options.target, shifts=self.shifts.get(number))
            if setting.chosen:
                latest_shifts = None if rule.shifts is None else rule.shifts[-1:]
                today = replace(rule, shifts=latest_shifts, stock_unknown=self.stock_unknown)
                results.append(propose_orders(rows, planner, today, guard=self.guard))
            if self.schedule.reviews:
                results.append({"replays": self._replay_rows(rows, planner, rule, setting)})
        return merge(results)

    def _by_setting(self, batch: pd.DataFrame) -> Iterator[tuple[int, Setting, pd.DataFrame]]:
        """Each setting's place in `settings`, the setting, and the rows of its model."""
        for number, setting in enumerate(self.settings):
            rows = batch[batch["model"] == setting.model]
            if len(rows):
                yield number, setting, rows

    def _planner(self, rows: pd.DataFrame, setting: Setting) -> Planner:
        return Planner(
            history=error_history_of(rows, self.schedule),
            forecast=stack(rows["forecast"]),
            active=stack(rows["active"]) > 0,
            demand=stack(rows["demand"]),
            errors=stack(rows["errors"]),
            terms=self._terms(rows, setting),
            error_models=self.error_models[setting.model],
        )

    def _terms(self, rows: pd.DataFrame, setting: Setting) -> Terms:
        names = [term.name for term in fields(Terms) if term.name in rows]
        given = {name: rows[name].to_numpy(dtype=float) for name in names}
        # Goods that have only ever sold in whole units come in cases of 1, unless told otherwise.
        case_pack = given.get("case_pack", np.full(len(rows), np.nan))
        given["case_pack"] = fill_nan(case_pack, rows["whole_units"] * 1.0)
        if not setting.own_terms:
            given |= {"review": setting.review, "lead_time": setting.lead_time, "order_days": 0}
        return Terms.of(len(rows), self.options, **given)

    def _replay_rows(
        self, rows: pd.DataFrame, planner: Planner, rule: Rule, setting: Setting
    ) -> pd.DataFrame:
        switching = switching_matrix(rows) if "rate" in rows else None
        replays = planner.replay([rule], switching)
        totals = self._totals(replays[0])
        # Only this figure comes from the replay with substitution, so the others need no rates.
        totals["net_lost_units"] = replays[-1].totals()["net_lost_units"]
        replayed = rows[["store", "item", "category"]].assign(
            **totals,
            **_columns_of(setting),
            own_review=planner.terms.review,
            own_lead_time=planner.terms.lead_time,
        )
        return replayed[totals["periods"] > 0]

    def _totals(self, replay: Simulation) -> dict[str, Array]:
        """The replay's totals, one per series, with `cost`. That is NaN where none is given."""
        totals = replay.totals()
        terms = replay.stock.terms
        order_cost = self.options.order_cost
        has_cost = (order_cost > 0) | ~np.isnan(terms.holding_cost) | ~np.isnan(terms.shortage_cost)
        cost = running_cost(totals, terms) + order_cost * totals["orders_placed"]
        return {**totals, "cost": np.where(has_cost, cost, np.nan)}


def _columns_of(setting: Setting) -> dict[str, Any]:
    return {name: value for name, value in asdict(setting).items() if name in SETTING_NAMES}
