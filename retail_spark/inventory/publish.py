"""Shape the results of ordering into the tables that are published."""

import numpy as np

from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums, union
from retail_spark.forecast.schedule import Schedule
from retail_spark.inventory.tables import (
    CHAIN_ORDER_PLAN,
    INVENTORY,
    INVENTORY_COMPARISON,
    INVENTORY_SUMMARY,
    ORDER_PLAN,
    ORDERS,
    PLAN_COLUMNS,
    REPLAY_TOTALS,
    SERVICE_CURVE,
    SETTING_NAMES,
)
from retail_spark.panel.calendar import Calendar

_SUMMARY_LEVELS = {"store": ["store"], "category": ["category"], "total": []}


def order_tables(results: Tables, schedule: Schedule) -> Tables:
    """The orders, their plan and their exceptions, from PROPOSALS, PLANS and ALERTS."""
    proposals = results["proposals"]
    days = schedule.calendar.days(schedule.origins[-1] + np.arange(schedule.horizon))
    plan = results["plans"].explode(["store", "item"], PLAN_COLUMNS)
    plan = plan.by_position("date", "date", days)
    chain_plan = plan.group("item", "date", **sums(*PLAN_COLUMNS))
    held = proposals.where("held > 0").select(
        "store",
        "item",
        kind="'order_held'",
        units="held",
        value="held * coalesce(price, 1)",
        message="'The order was far beyond what its history and plan support, and was held.'",
    )
    return {
        "orders": proposals.select(*ORDERS),
        "order_plan": plan.select(*ORDER_PLAN),
        "chain_order_plan": chain_plan.select(*CHAIN_ORDER_PLAN),
        "exceptions": held.append(results["alerts"]),
    }


def replay_tables(replays: Dataset, calendar: Calendar, *, compared: bool) -> Tables:
    """The replay's scores by series and rolled up, from REPLAYS."""
    by_series = replays.assign(review="own_review", lead_time="own_lead_time")
    by_series = _with_scores(by_series, calendar)
    # Every level is summed from this far smaller table.
    groups = replays.group("store", "category", *SETTING_NAMES, **sums(*REPLAY_TOTALS)).checkpoint()
    rolled_up = union(
        groups.group(*keys, *SETTING_NAMES, **sums(*REPLAY_TOTALS)).assign(level=f"'{level}'")
        for level, keys in _SUMMARY_LEVELS.items()
    )
    tables = {
        "inventory": by_series.where("chosen").select(*INVENTORY),
        "inventory_summary": _with_scores(rolled_up, calendar).select(*INVENTORY_SUMMARY),
    }
    if compared:
        tables["inventory_comparison"] = by_series.select(*INVENTORY_COMPARISON)
    return tables


def service_curve(curves: Dataset, series: int, calendar: Calendar) -> Dataset:
    """From CURVES. The sample's totals are scaled to those of a chain of so many `series`."""
    scale = sql_divide(f"cast({series} as double)", "sum(series)")
    totals = {name: f"sum({name}) * {scale}" for name in REPLAY_TOTALS}
    points = curves.group("target", *SETTING_NAMES, **totals)
    return _with_scores(points, calendar).select(*SERVICE_CURVE)


def _with_scores(totals: Dataset, calendar: Calendar) -> Dataset:
    """Add the ratios. They come last, because only totals can be summed over series."""
    with_ratios = totals.assign(
        fill_rate=f"coalesce(1 - {sql_divide('lost_units', 'demand')}, 1)",
        cycle_service=sql_divide("cycles_served", "cycles"),
        turnover=sql_divide(f"(demand - lost_units) * {calendar.year}", "stock"),
    )
    return with_ratios.assign(
        orders_placed="cast(round(orders_placed) as long)", cycles="cast(round(cycles) as long)"
    )
