"""Today's orders for a batch of series, with their plan and their stock exceptions, as rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, sum_in_order
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results
from retail_spark.inventory.alerts import stock_alerts
from retail_spark.inventory.constants import OVERRIDE_CEILING, OVERRIDE_MARGIN
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.rule import Rule
from retail_spark.inventory.simulate import Simulation
from retail_spark.inventory.terms import Terms
from retail_spark.panel.life import OUT_OF_SEASON


def propose_orders(rows: pd.DataFrame, planner: Planner, rule: Rule, *, guard: bool) -> Results:
    """From `rows` of ORDER_INPUTS to PROPOSALS, PLANS and, if there is a stock file, ALERTS."""
    terms = planner.terms
    schedule = planner.schedule
    stock = rows.reindex(columns=["on_hand", "on_order"]).astype(float).fillna(0)
    on_hand = stock["on_hand"].to_numpy()
    on_order = stock["on_order"].to_numpy()
    dated, dated_total = _dated_deliveries(rows, schedule.steps[-1] + planner.steps)
    steps = dated.shape[1]
    due = dated + _undated_deliveries(np.maximum(on_order - dated_total, 0), terms, steps)
    if guard:
        rule = replace(rule, guard_limit=_guard_limit(rows, planner))

    plan = planner.plan(rule, on_hand, due)
    decision = plan.decision
    proposals = rows[["store", "item", "price"]].assign(
        date=int(schedule.calendar.days(planner.now)),
        order_up_to=decision.order_up_to,
        safety_stock=decision.safety_stock,
        order=decision.order,
        forecast=decision.forecast,
        on_hand=on_hand,
        on_order=np.maximum(on_order, dated_total),
        review=terms.review,
        lead_time=terms.lead_time,
        policy=rule.policy,
        held=decision.held,
        **plan.breakdown,
    )
    in_range = planner.active[:, -1] & (rows["state"] != OUT_OF_SEASON)
    is_on_sale = plan.projection.demand.any(axis=0) | (decision.forecast > 0) | in_range
    has_plan = np.asarray(is_on_sale | due.any(axis=1))
    results = {
        "proposals": proposals[is_on_sale],
        "plans": _plan_rows(rows, plan.projection, on_hand=on_hand, wanted=has_plan),
    }
    if "on_hand" in rows:
        results["alerts"] = stock_alerts(rows, plan, schedule.calendar)
    return results


def _guard_limit(rows: pd.DataFrame, planner: Planner) -> Array:
    """The most that each series may order: the sum of its forecast ceilings.

    What the user asked for is never held. So an override raises the ceiling, the minimum display
    is added, and the minimum order and the case pack are applied after the guard.
    """
    ceiling = planner.within_steps(stack(rows["ceiling"]))
    forecast = planner.within_steps(planner.forecast[:, planner.schedule.points(planner.now)])
    is_overridden = forecast > OVERRIDE_MARGIN * ceiling
    ceiling = np.where(is_overridden, OVERRIDE_CEILING * forecast, ceiling)
    return np.asarray(sum_in_order(ceiling, axis=1) + planner.terms.min_display)


def _dated_deliveries(rows: pd.DataFrame, steps: Array) -> tuple[Array, Array]:
    """The units due within each series' `steps`, series x step; and each series' total, which
    includes any that come later."""
    due = np.zeros((len(rows), steps.max()))
    total = np.zeros(len(rows))
    for row, pairs in enumerate(rows.get("deliveries", ())):
        # A series with no deliveries has a null here, and not an array.
        if np.ndim(pairs):
            step, units = np.reshape(pairs, (-1, 2)).T
            is_in_time = step < steps[row]
            np.add.at(due[row], step[is_in_time].astype(int), units[is_in_time])
            total[row] = units.sum()
    return due, total


def _undated_deliveries(units: Array, terms: Terms, steps: int) -> Array:
    """Spread each series' open `units` over the steps at which they may arrive: series x step.

    They are taken to have been ordered in equal parts, at the reviews within the last lead time.
    """
    lead_time = np.maximum(terms.lead_time, 1)[:, None]
    review = terms.review[:, None]
    # The latest order was placed one review period ago.
    latest_arrival = lead_time - np.minimum(review, lead_time)
    steps_before_latest = latest_arrival - np.arange(steps)
    arrives = (steps_before_latest >= 0) & (steps_before_latest % review == 0)
    return np.asarray(units[:, None] * arrives / arrives.sum(1, keepdims=True))


def _plan_rows(
    rows: pd.DataFrame, projection: Simulation, *, on_hand: Array, wanted: Array
) -> pd.DataFrame:
    """Rows of PLANS for the `wanted` series. `on_hand`, the opening stock, is no delivery."""
    horizon = len(projection.demand)
    arriving = np.diff(projection.stock.arrived[:, :horizon], prepend=on_hand[:, None])
    return rows.loc[wanted, ["store", "item"]].assign(
        order=unstack(projection.ordered.T[wanted]),
        arriving=unstack(arriving[wanted]),
        projected_on_hand=unstack(projection.on_hand.T[wanted]),
        projected_lost=unstack(projection.lost.T[wanted]),
        projected_waste=unstack(projection.wasted.T[wanted]),
    )
