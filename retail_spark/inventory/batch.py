"""Turn rows of a track record into orders and replays, on the driver or on an executor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, merge
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.uncertainty.error_model import ErrorModel
from retail_spark.forecast.uncertainty.quantile_stage import error_history_of
from retail_spark.inventory.alerts import ALERTS, stock_alerts
from retail_spark.inventory.calibration import SHIFTS, tallies
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.rule import CLASSES, Rule
from retail_spark.inventory.simulate import Replay, running_cost
from retail_spark.inventory.terms import Terms
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.life import OUT_OF_SEASON
from retail_spark.problems import Notes
from retail_spark.transference.model.flows import switching_matrix

TERMS = (
    "review",
    "lead_time",
    "case_pack",
    "min_order",
    "service",
    "holding_cost",
    "shortage_cost",
    "waste_cost",
    "shelf_life",
    "min_display",
    "max_stock",
    "order_days",
)
REPLAY_SUMS = [
    "periods",
    "demand",
    "lost_units",
    "net_lost_units",
    "wasted_units",
    "stock",
    "cycles",
    "cycles_served",
    "orders_placed",
    "safety_stock",
    "average_on_hand",
    "cost",
]
NAMES = ["model", "policy", "review", "lead_time", "chosen"]
_SETTING = "model string, policy string, review int, lead_time int, chosen boolean"
_DOUBLES = ", ".join(f"{name} double" for name in REPLAY_SUMS)
PLAN_COLUMNS = ["order", "arriving", "projected_on_hand", "projected_lost", "projected_waste"]
ORDER_TABLES = {
    "orders": (
        "store string, item string, date date, order_up_to double, safety_stock double, "
        "order double, forecast double, on_hand double, on_order double, review int, "
        "lead_time int, held double, price double"
    ),
    "alerts": ALERTS,
    "plans": ", ".join(
        ["store string, item string", *(f"{n} array<double>" for n in PLAN_COLUMNS)]
    ),
    "replays": (
        "store string, item string, category string, own_review int, own_lead_time int, "
        f"{_SETTING}, {_DOUBLES}"
    ),
}
TRIAL_TABLES = {"trials": "setting int, tallies array<double>"}
CURVE_TABLES = {"curves": f"target double, {_SETTING}, {_DOUBLES}"}


@dataclass(frozen=True)
class Setting:
    model: str
    policy: str
    review: int
    lead_time: int
    # Whether this is the setting that orders are placed by.
    chosen: bool
    # Whether items keep a review period and lead time of their own.
    own_terms: bool

    @property
    def names(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in NAMES}


@dataclass(frozen=True)
class Ordering:
    """All that an executor needs besides its rows."""

    schedule: Schedule
    # By model, then by origin.
    spreads: dict[str, dict[int, ErrorModel]]
    settings: Sequence[Setting]
    options: InventoryOptions
    guard: bool
    # Whether nothing is known of the stock.
    blind: bool
    # By setting: period x class, counted from the first review.
    shifts: Mapping[int, Array] = field(default_factory=dict)

    def _planners(
        self, batch: pd.DataFrame
    ) -> Iterator[tuple[int, Setting, pd.DataFrame, Planner]]:
        for number, setting in enumerate(self.settings):
            if len(rows := batch[batch["model"] == setting.model]):
                yield number, setting, rows, self._planner(rows, setting)

    def _planner(self, rows: pd.DataFrame, setting: Setting) -> Planner:
        own = {name: rows[name].to_numpy(dtype=float) for name in TERMS if name in rows}
        own["case_pack"] = fill_nan(
            np.zeros(len(rows)) + own.get("case_pack", np.nan), rows["whole_units"] * 1.0
        )
        if not setting.own_terms:
            own |= {"review": setting.review, "lead_time": setting.lead_time, "order_days": 0}
        arrays = (
            stack(rows["final"]),
            stack(rows["active"]) > 0,
            stack(rows["demand"]),
            stack(rows["errors"]),
        )
        terms = Terms.of(len(rows), self.options, **own)
        return Planner(
            error_history_of(rows, self.schedule), *arrays, terms, self.spreads[setting.model]
        )

    def try_shifts(self, batch: pd.DataFrame, notes: Notes) -> Results:
        found = []
        target = self.options.target
        for number, setting, _, planner in self._planners(batch):
            if setting.policy == "quantile":
                rules = [Rule("quantile", target, np.full((1, CLASSES), shift)) for shift in SHIFTS]
                found.append(
                    (number, np.ravel([tallies(each, target) for each in planner.replay(rules)]))
                )
        return {"trials": pd.DataFrame(found, columns=["setting", "tallies"])}

    def trace_curves(self, batch: pd.DataFrame, notes: Notes) -> Results:
        found = []
        for _, setting, _, planner in self._planners(batch):
            rules = [
                Rule(setting.policy, "cycle_service", service=each) for each in self.options.curve
            ]
            for rule, replay in zip(rules, planner.replay(rules), strict=True):
                totals = {name: each.sum() for name, each in self._totals(replay).items()}
                found.append({**totals, **setting.names, "target": rule.service})
        return {"curves": pd.DataFrame(found)}

    def order(self, batch: pd.DataFrame, notes: Notes) -> Results:
        return merge(result for each in self._planners(batch) for result in self._order(*each))

    def _order(
        self, number: int, setting: Setting, rows: pd.DataFrame, planner: Planner
    ) -> Iterator[Results]:
        rule = Rule(setting.policy, self.options.target, self.shifts.get(number))
        terms = planner.terms
        if setting.chosen:
            today = rule if rule.shifts is None else replace(rule, shifts=rule.shifts[-1:])
            yield self._today(rows, planner, today)
        if self.schedule.reviews:
            replays = planner.replay([rule], switching_matrix(rows) if "rate" in rows else None)
            totals = {
                **self._totals(replays[0]),
                "net_lost_units": replays[-1].totals()["net_lost_units"],
            }
            frame = rows[["store", "item", "category"]].assign(
                **totals, **setting.names, own_review=terms.review, own_lead_time=terms.lead_time
            )
            yield {"replays": frame[totals["periods"] > 0]}

    def _totals(self, replay: Replay) -> dict[str, Array]:
        totals = replay.totals()
        terms = replay.stock.terms
        each = self.options.order_cost
        priced = each or ~np.isnan(terms.holding_cost) | ~np.isnan(terms.shortage_cost)
        return {
            **totals,
            "cost": np.where(
                priced, running_cost(totals, terms) + each * totals["orders_placed"], np.nan
            ),
        }

    def _today(self, rows: pd.DataFrame, planner: Planner, rule: Rule) -> Results:
        stock = rows.reindex(columns=["on_hand", "on_order"]).astype(float).fillna(0)
        terms = planner.terms
        on_hand = stock["on_hand"].to_numpy()
        due, dated = _due(
            rows, stock["on_order"].to_numpy(), terms, self.schedule.steps[-1] + planner.steps
        )
        most = np.full(len(rows), np.inf)
        if self.guard:
            # An override, a display, a minimum order or a whole case is the user's own word.
            ceiling = stack(rows["ceiling"])[:, : planner.steps]
            final = planner.final[:, self.schedule.points(planner.now)][:, : planner.steps]
            most = np.where(final > 1.001 * ceiling, 4 * final, ceiling).sum(1) + terms.min_display
        decision, plan = planner.plan(replace(rule, most=most, blind=self.blind), on_hand, due)
        orders = rows[["store", "item", "price"]].assign(
            date=int(self.schedule.calendar.days(planner.now)),
            order_up_to=decision.level,
            safety_stock=decision.safety,
            order=decision.order,
            forecast=decision.forecast,
            on_hand=on_hand,
            on_order=np.maximum(stock["on_order"], dated),
            review=terms.review,
            lead_time=terms.lead_time,
            held=decision.held,
        )
        arriving = np.diff(plan.stock.arrived[:, : len(plan.demand)], prepend=on_hand[:, None])
        columns = plan.ordered.T, arriving, plan.on_hand.T, plan.lost.T, plan.wasted.T
        plans = rows[["store", "item"]].assign(
            **dict(zip(PLAN_COLUMNS, map(unstack, columns), strict=True))
        )
        sold = (
            plan.demand.any(axis=0)
            | (decision.forecast > 0)
            | (planner.active[:, -1] & (rows["state"] != OUT_OF_SEASON))
        )
        found = {"orders": orders[sold], "plans": plans[sold | due.any(axis=1)]}
        if "on_hand" in rows:
            found["alerts"] = stock_alerts(rows, plan, decision.level, self.schedule.calendar)
        return found


def _due(rows: pd.DataFrame, on_order: Array, terms: Terms, steps: int) -> tuple[Array, Array]:
    """series x step, and the sum of each series' dated deliveries. What is on order beyond those
    is taken to have been ordered evenly over the lead time."""
    due = np.zeros((len(rows), steps))
    dated = np.zeros(len(rows))
    for row, pairs in enumerate(rows.get("deliveries", ())):
        if np.ndim(pairs):
            step, units = np.reshape(pairs, (-1, 2)).T
            np.add.at(due[row], step[step < steps].astype(int), units[step < steps])
            dated[row] = units.sum()
    periods = np.maximum(terms.lead_time, 1)[:, None]
    # Orders are placed once a review period, so the latest has a lead time less that still to go.
    wait = periods - np.minimum(terms.review[:, None], periods) - np.arange(steps)
    arrives = (wait >= 0) & (wait % terms.review[:, None] == 0)
    return due + np.maximum(on_order - dated, 0)[:, None] * arrives / arrives.sum(
        1, keepdims=True
    ), dated
