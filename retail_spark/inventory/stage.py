"""The order proposal, and the replay of its policy over history."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import Tables, as_date, over
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Task, run_batched, run_here
from retail_spark.errors import InputError
from retail_spark.forecast.record.schedule import evidence_window
from retail_spark.forecast.record.track_record import TrackRecord, forecasts_of, outcomes_of
from retail_spark.forecast.uncertainty.spread import fit_spreads
from retail_spark.inventory.batch import NAMES, SCHEMAS, SUMS, Ordering, Setting
from retail_spark.inventory.policy import protection_record
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel

# Forecast values that are replayed on the driver; beyond this the executors run the same code.
DRIVER_CELLS = 1_000_000


@dataclass(frozen=True)
class Needs:
    """What the forecaster must provide."""

    horizon: int
    reviews: list[int]
    protections: list[int]


def needs(calendar: Calendar, options: InventoryOptions, supply: DataFrame | None) -> Needs:
    cycles = {(options.review, options.lead_time), *options.compare.cycles}
    if supply is not None:
        own = (
            F.coalesce(name, F.lit(getattr(options, name))).cast("int")
            for name in ("review", "lead_time")
        )
        cycles |= {(review, lead) for review, lead in supply.select(*own).distinct().collect()}
    protections = sorted({review + lead for review, lead in cycles})
    limits.HORIZON.check(protections[-1], "inventory.review plus lead_time")
    if options.periods and options.periods >= calendar.length:
        raise InputError(
            f"inventory.periods is {options.periods}, and the sales have only {calendar.length}. "
            "Lower it: the first forecast needs some history."
        )
    usual = max(evidence_window(calendar, 1), 4 * protections[-1])
    periods, step = (
        options.periods or min(usual, calendar.length // 2),
        math.gcd(*(r for r, _ in cycles)),
    )
    reviews = list(range(calendar.length - periods // step * step, calendar.length, step))
    return Needs(protections[-1], reviews, protections)


def settings_of(model: str, options: InventoryOptions) -> list[Setting]:
    compare, own = options.compare, (options.review, options.lead_time)
    combinations = itertools.product(
        dict.fromkeys([model, *compare.models]),
        dict.fromkeys([options.policy, *compare.policies]),
        dict.fromkeys([own, *compare.cycles]),
    )
    return [
        Setting(m, p, cycle[0], cycle[1], n == 0, cycle == own)
        for n, (m, p, cycle) in enumerate(combinations)
    ]


def inventory_tables(
    track: TrackRecord,
    final: DataFrame,
    panel: SalesPanel,
    wanted: Needs,
    settings: Sequence[Setting],
    options: InventoryOptions,
    supply: DataFrame | None,
    rates: DataFrame | None,
    log: Log,
) -> Tables:
    """`final` has the key and `final` forecast to order by; `rates` is the table transference."""
    schedule = track.schedule
    bottom = track.only(*dict.fromkeys(setting.model for setting in settings)).bottom()
    places = [
        schedule.origins.index(origin) for origin in [*wanted.reviews, schedule.calendar.length]
    ]
    spreads = {
        model: {
            p: fit_spreads(
                protection_record(
                    forecasts_of(rows, schedule), outcomes_of(rows, schedule), schedule, p
                ),
                places,
            )
            for p in wanted.protections
        }
        for model, rows in bottom.sample(bottom.frame).groupby("model")
    }
    job = Ordering(schedule, places, spreads, settings, options)
    rows = _joined(bottom.frame, final, panel, supply, rates)
    task = Task("inventory", ["store", "category"], job.work, SCHEMAS, ["model", "item"])
    small = bottom.cells <= DRIVER_CELLS
    tables = run_here(rows, task, log) if small else run_batched(rows, task, log, bottom.cells)
    today = as_date(F.lit(int(schedule.calendar.days(schedule.calendar.length)))).alias("date")
    orders = tables["orders"].select("store", "item", today, *tables["orders"].columns[2:])
    return {
        "orders": orders,
        **_replay_tables(tables, schedule.calendar, options, len(settings) > 1),
    }


def _joined(
    rows: DataFrame,
    final: DataFrame,
    panel: SalesPanel,
    supply: DataFrame | None,
    rates: DataFrame | None,
) -> DataFrame:
    ids = ["store", "item"]
    rows = rows.select("key", *ids, "model", "forecast", "active", "outcome", "sold", "errors")
    rows = rows.join(final.select("key", "final"), "key", "inner")
    rows = rows.join(panel.series.select(*ids, "category"), ids, "inner")
    if supply is not None:
        rows = rows.join(supply, ids, "left")
    if rates is not None:
        pairs = F.array_sort(F.collect_list(F.struct("to_item", "rate"))).alias("pairs")
        flows = rates.groupBy(*ids).agg(pairs).select(*ids, "pairs.to_item", "pairs.rate")
        rows = rows.join(flows, ids, "left")
    return rows


def _replay_tables(
    tables: Tables, calendar: Calendar, options: InventoryOptions, compared: bool
) -> Tables:
    def figures(frame: DataFrame, *keys: str) -> DataFrame:
        return frame.select(*keys, *_figures(calendar, options))

    replays, sums = tables["replays"], [F.sum(name).alias(name) for name in SUMS]
    own = replays.withColumns({"review": F.col("own_review"), "lead_time": F.col("own_lead_time")})
    level = F.when(F.col("store").isNotNull(), "store").when(
        F.col("category").isNotNull(), "category"
    )
    rolled = replays.cube("store", "category", F.struct(*NAMES).alias("setting")).agg(*sums)
    rolled = rolled.filter(
        F.col("setting").isNotNull() & (F.col("store").isNull() | F.col("category").isNull())
    )
    rolled = rolled.select("*", "setting.*", level.otherwise("total").alias("level"))
    result = {
        "inventory": figures(own.filter("chosen"), "store", "item", *NAMES[:-1]),
        "inventory_summary": figures(rolled, "level", "store", "category", *NAMES),
        "service_curve": figures(
            tables["curves"].groupBy("target", *NAMES).agg(*sums), "target", *NAMES
        ),
    }
    if compared:
        result["inventory_comparison"] = figures(own, "store", "item", *NAMES)
    return result


def _figures(calendar: Calendar, options: InventoryOptions) -> list[Column]:
    demand, lost = F.col("demand"), F.col("lost_units")
    priced = options.holding_cost or options.shortage_cost or options.order_cost
    cost = (
        (options.holding_cost or 0) * F.col("stock")
        + (options.shortage_cost or 0) * lost
        + options.order_cost * F.col("orders_placed")
    )
    figures = {
        "demand": demand,
        "fill_rate": F.coalesce(1 - over(lost, demand), F.lit(1.0)),
        "cycle_service": over(F.col("cycles_served"), F.col("cycles")),
        "average_on_hand": F.col("average_on_hand"),
        "orders_placed": F.col("orders_placed").cast("long"),
        # Times that the average stock sells in a year.
        "turnover": over((demand - lost) * calendar.year, F.col("stock")),
        "safety_stock": F.col("safety_stock"),
        "lost_units": lost,
        "net_lost_units": F.col("net_lost_units"),
        "cycles": F.col("cycles").cast("long"),
        "cost": cost if priced else F.lit(None).cast("double"),
    }
    return [figure.alias(name) for name, figure in figures.items()]
