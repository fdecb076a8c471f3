"""The two passes over rows of ORDER_INPUTS. Each runs alike on the driver and on an executor."""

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
from retail_spark.transference.model.flows import Switching

# About the most series that are simulated side by side. More would not fit the processor's cache.
SERIES_AT_ONCE = 2_000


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

    def replay_sample(self, batch: pd.DataFrame, notes: Notes) -> Results:
        """Replay every trial shift, for calibration, and every service level of `inventory.curve`.

        Returns TRIALS and CURVES. They are sums over each `shard` by itself, so that their rounding
        does not depend on the batch.
        """
        target = self.options.target
        levels = self.options.curve
        trial_rules = [
            Rule("quantile", target, shifts=np.full((1, CLASS_COUNT), shift))
            for shift in TRIAL_SHIFTS
        ]
        trials = []
        points = []
        for shard, shard_rows in batch.groupby("shard"):
            for number, setting, rows in self._by_setting(shard_rows):
                # No safety stock meets a level that has leapt, and others must not pay for trying.
                shift_start = stack(rows["shift_start"])[:, -1]
                is_steady = shift_start <= self.schedule.origins[0]
                curve = [Rule(setting.policy, "cycle_service", service=level) for level in levels]
                tried = trial_rules if setting.policy == "quantile" else []
                replays = self._planner(rows, setting).replay([*curve, *tried])
                for level, replay in zip(levels, replays, strict=False):
                    totals = {name: values.sum() for name, values in self._totals(replay).items()}
                    place = {"shard": shard, "series": len(rows), "target": level}
                    points.append({**totals, **_columns_of(setting), **place})
                if tried:
                    tallies = [
                        tally_cycles(replay, target, is_steady) for replay in replays[len(curve) :]
                    ]
                    trials.append((number, shard, np.ravel(tallies)))
        return {
            "trials": pd.DataFrame(trials, columns=["setting", "shard", "tallies"]),
            "curves": pd.DataFrame(points),
        }

    def order_and_replay(self, batch: pd.DataFrame, notes: Notes) -> Results:
        """Propose orders under the chosen setting, and replay every setting.

        Returns PROPOSALS, PLANS, ALERTS and REPLAYS.
        """
        results = []
        for number, setting, model_rows in self._by_setting(batch):
            rule = Rule(setting.policy, self.options.target, shifts=self.shifts.get(number))
            latest_shifts = None if rule.shifts is None else rule.shifts[-1:]
            today = replace(rule, shifts=latest_shifts, stock_unknown=self.stock_unknown)
            for rows, switching in self._parts(model_rows):
                planner = self._planner(rows, setting)
                if setting.chosen:
                    results.append(propose_orders(rows, planner, today, guard=self.guard))
                if self.schedule.reviews:
                    replayed = self._replay_rows(rows, planner, rule, setting, switching)
                    results.append({"replays": replayed})
        # The parts vary with the batch, and the order in which rows are later summed should not.
        return {
            name: rows.sort_values(["store", "item"], kind="stable")
            for name, rows in merge(results).items()
        }

    def _parts(self, rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Switching | None]]:
        """Split one model's rows into parts, each with its switching matrix if it needs one.

        Dead series are put together, since they skip the rule. So are those between which no demand
        switches, since they skip the second replay.
        """
        is_live = self._is_live(rows)
        switches = np.zeros(len(rows), dtype=bool)
        if "rate" in rows and self.schedule.reviews:
            switching = Switching.of(rows)
            sources, targets = switching.shares.nonzero()
            # A dead series has no demand to pass on, and no stock to serve another's.
            is_flow = is_live[sources] & is_live[targets]
            switches[sources[is_flow]] = True
            switches[targets[is_flow]] = True
            for part in _whole_groups(rows, np.flatnonzero(switches)):
                yield rows.iloc[part], switching.among(part)
        for places in (np.flatnonzero(is_live & ~switches), np.flatnonzero(~is_live)):
            for first in range(0, len(places), SERIES_AT_ONCE):
                yield rows.iloc[places[first : first + SERIES_AT_ONCE]], None

    def _is_live(self, rows: pd.DataFrame) -> Array:
        """Whether each series has any forecast or demand, from the first review on."""
        schedule = self.schedule
        origins = [*schedule.reviews, schedule.origins[-1]]
        forecast = stack(rows["forecast"])[:, schedule.points(origins)]
        demand = stack(rows["demand"])[:, origins[0] - schedule.start :]
        return np.asarray(forecast.any(axis=1) | fill_nan(demand).any(axis=1))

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
        self,
        rows: pd.DataFrame,
        planner: Planner,
        rule: Rule,
        setting: Setting,
        switching: Switching | None,
    ) -> pd.DataFrame:
        replays = planner.replay([rule], switching)
        totals = self._totals(replays[0])
        if switching is not None:
            # Only this figure comes from the replay with substitution.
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


def _whole_groups(rows: pd.DataFrame, places: Array) -> list[Array]:
    """Cut `places` in `rows` into runs of about SERIES_AT_ONCE, never within a store's category."""
    if not len(places):
        return []
    starts = np.flatnonzero(~rows[["store", "category"]].iloc[places].duplicated())
    _, first_of_run = np.unique(starts // SERIES_AT_ONCE, return_index=True)
    return np.split(places, starts[first_of_run[1:]])


def _columns_of(setting: Setting) -> dict[str, Any]:
    return {name: value for name, value in asdict(setting).items() if name in SETTING_NAMES}
