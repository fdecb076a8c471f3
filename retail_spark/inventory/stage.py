"""The order proposal, its plan, and the replay of its rule over history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched, run_here
from retail_spark.engine.schema import stack
from retail_spark.engine.task import Task, Work
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.uncertainty.error_model import fit_error_models
from retail_spark.forecast.uncertainty.quantile_stage import error_history_of
from retail_spark.inventory.batch import (
    CURVE_TABLES,
    NAMES,
    ORDER_TABLES,
    PLAN_COLUMNS,
    REPLAY_SUMS,
    TRIAL_TABLES,
    Ordering,
    Setting,
)
from retail_spark.inventory.calibration import SHIFTS, TALLIES, choose_shifts
from retail_spark.inventory.rule import CLASSES
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar

# Forecast values that are replayed on the driver; beyond this the executors run the same code.
REPLAYED_ON_DRIVER = 300_000
# Series that calibration and the service curve are worked out on, and that one call holds.
SAMPLE_SERIES = 2_500
SERIES_AT_ONCE = 1_500
HELD_ORDER = "order_held"


def inventory_tables(
    track: TrackRecord,
    final: Dataset,
    settings: Sequence[Setting],
    options: InventoryOptions,
    guard: bool,
    blind: bool,
    supply: Dataset | None,
    rates: Dataset | None,
    log: Log,
    stored: Array | None = None,
) -> tuple[Tables, Array]:
    """`final` has each key and model's forecasts to order by; `rates` are those of `Assortment`.

    Also returns today's calibration. Given that as `stored`, nothing is replayed.
    """
    schedule = track.schedule
    bottom = track.only(*dict.fromkeys(setting.model for setting in settings)).bottom()
    spreads = {
        model: fit_error_models(
            error_history_of(rows, schedule), [*schedule.reviews, schedule.origins[-1]]
        )
        for model, rows in bottom.sample(bottom.rows).groupby("model")
    }
    ordering = Ordering(
        schedule,
        spreads,
        settings,
        options,
        guard,
        blind,
        {0: stored} if stored is not None and stored.size else {},
    )
    rows = _joined(bottom, final, supply)
    sample = bottom.sampled(rows, SAMPLE_SERIES).checkpoint()
    sampled = min(bottom.nodes, SAMPLE_SERIES) / bottom.nodes

    def run(data: Dataset, task: Task, share: float) -> Tables:
        cells = int(bottom.cells * share)
        return (
            run_here(data, task, log)
            if cells <= REPLAYED_ON_DRIVER
            else run_batched(data, task, log, 8 * cells)
        )

    def on_sample(work: Work, schemas: Mapping[str, str]) -> Tables:
        return run(
            sample,
            Task("inventory", ["key"], work, schemas, ["model"], at_once=SERIES_AT_ONCE),
            4 * sampled,
        )

    curves = bottom.rows.engine.rows([], CURVE_TABLES["curves"])
    if schedule.reviews:
        trials = on_sample(ordering.try_shifts, TRIAL_TABLES)["trials"].collect()
        shifts = {
            number: choose_shifts(
                stack(own["tallies"]).sum(0).reshape(len(SHIFTS), len(TALLIES), -1, CLASSES),
                options.target,
            )
            for number, own in trials.groupby("setting")
        }
        ordering = replace(ordering, shifts=shifts)
        curves = (
            on_sample(ordering.trace_curves, CURVE_TABLES)["curves"] if options.curve else curves
        )
    if rates is not None:
        rows = rows.join(
            rates.select("store", "item", "to_item", "rate"), ["store", "item"], "left"
        )
    markets = bottom.series_state.group("store", "category").count()
    at_once = max(SERIES_AT_ONCE * markets // bottom.nodes, 1)
    tables = run(
        rows,
        Task(
            "inventory",
            ["store", "category"],
            ordering.order,
            ORDER_TABLES,
            ["model", "item"],
            at_once=at_once,
        ),
        1,
    )
    scale = bottom.nodes * len(bottom.models) / max(sample.count(), 1) if sampled < 1 else 1
    found = _order_tables(tables, schedule)
    if stored is None:
        found |= _replay_tables(tables["replays"], schedule.calendar, len(settings) > 1)
        found["service_curve"] = _curve_table(curves, scale, schedule.calendar)
    return found, ordering.shifts.get(0, np.empty(0))[-1:]


def _joined(bottom: TrackRecord, final: Dataset, supply: Dataset | None) -> Dataset:
    arrays = "forecast", "active", "outcome", "errors"
    # The replay serves demand as the models saw it, without the bulk orders.
    rows = bottom.rows.select("key", "level", "model", *arrays, demand="served")
    rows = rows.join(final.select("key", "model", "final"), ["key", "model"])
    present = bottom.series_state.select(
        "key",
        "store",
        "item",
        "category",
        "state",
        "price",
        "whole_units",
        "ceiling",
        "rate",
        "idle",
    )
    rows = rows.join(present.assign(pace="rate").drop("rate"), ["key"])
    return (rows if supply is None else rows.join(supply, ["store", "item"], "left")).checkpoint()


def _order_tables(tables: Tables, schedule: Schedule) -> Tables:
    days = schedule.calendar.days(schedule.origins[-1] + np.arange(schedule.horizon))
    plan = (
        tables["plans"].explode(["store", "item"], PLAN_COLUMNS).by_position("date", "date", days)
    )
    held = (
        tables["orders"]
        .where("held > 0")
        .select(
            "store",
            "item",
            kind=f"'{HELD_ORDER}'",
            units="held",
            value="held * coalesce(price, 1)",
            message="'The order was far beyond what its history and plan support, and was held.'",
        )
    )
    return {
        "orders": tables["orders"].drop("held", "price"),
        "order_plan": plan.select("store", "item", "date", *PLAN_COLUMNS),
        "chain_order_plan": plan.group("item", "date", **sums(*PLAN_COLUMNS)),
        "exceptions": held.append(tables["alerts"]),
    }


def _replay_tables(replays: Dataset, calendar: Calendar, compared: bool) -> Tables:
    figures = _figures(calendar)
    totals = sums(*REPLAY_SUMS)
    own = replays.assign(review="own_review", lead_time="own_lead_time")
    rolled = union(
        replays.group(*keys, *NAMES, **totals).assign(level=f"'{level}'")
        for level, keys in {"store": ["store"], "category": ["category"], "total": []}.items()
    )
    result = {
        "inventory": own.where("chosen").select("store", "item", *NAMES[:-1], **figures),
        "inventory_summary": rolled.select("level", "store", "category", *NAMES, **figures),
    }
    if compared:
        result["inventory_comparison"] = own.select("store", "item", *NAMES, **figures)
    return result


def _curve_table(curves: Dataset, scale: float, calendar: Calendar) -> Dataset:
    """`scale` takes a sample's sums to the chain's."""
    totals = {name: f"sum({name}) * {scale:e}" for name in REPLAY_SUMS}
    return curves.group("target", *NAMES, **totals).select("target", *NAMES, **_figures(calendar))


def _figures(calendar: Calendar) -> dict[str, str]:
    return {
        "demand": "demand",
        "fill_rate": f"coalesce(1 - {sql_divide('lost_units', 'demand')}, 1)",
        "cycle_service": sql_divide("cycles_served", "cycles"),
        "average_on_hand": "average_on_hand",
        "orders_placed": "cast(round(orders_placed) as long)",
        # Times that the average stock sells in a year.
        "turnover": sql_divide(f"(demand - lost_units) * {calendar.year}", "stock"),
        "safety_stock": "safety_stock",
        "lost_units": "lost_units",
        "net_lost_units": "net_lost_units",
        "cycles": "cast(round(cycles) as long)",
        "cost": "cost",
        "wasted_units": "wasted_units",
    }
