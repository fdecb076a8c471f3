"""The order proposal, and the replay of its policy over history."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from retail_spark import limits
from retail_spark.engine.dataset import Dataset, Tables, over, sums, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched, run_here
from retail_spark.engine.task import Task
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


def needs(calendar: Calendar, options: InventoryOptions, supply: Dataset | None) -> Needs:
    cycles = {(options.review, options.lead_time), *options.compare.cycles}
    if supply is not None:
        own = {
            n: f"cast(coalesce({n}, {getattr(options, n)}) as int)" for n in ("review", "lead_time")
        }
        cycles |= {
            (row["review"], row["lead_time"]) for row in supply.select(**own).group(*own).records()
        }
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
    final: Dataset,
    panel: SalesPanel,
    wanted: Needs,
    settings: Sequence[Setting],
    options: InventoryOptions,
    supply: Dataset | None,
    rates: Dataset | None,
    log: Log,
) -> Tables:
    """`final` has the key and `final` forecast to order by; `rates` are those of `Assortment`."""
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
    today = f"date '{schedule.calendar.date(schedule.calendar.length)}'"
    orders = (
        tables["orders"]
        .assign(date=today)
        .select("store", "item", "date", *tables["orders"].columns[2:])
    )
    return {
        "orders": orders,
        **_replay_tables(tables, schedule.calendar, options, len(settings) > 1),
    }


def _joined(
    rows: Dataset,
    final: Dataset,
    panel: SalesPanel,
    supply: Dataset | None,
    rates: Dataset | None,
) -> Dataset:
    ids = ["store", "item"]
    rows = rows.select("key", *ids, "model", "forecast", "active", "outcome", "sold", "errors")
    rows = rows.join(final.select("key", "final"), ["key"])
    rows = rows.join(panel.series.select(*ids, "category"), ids)
    if supply is not None:
        rows = rows.join(supply, ids, "left")
    if rates is not None:
        rows = rows.join(rates.select(*ids, "to_item", "rate"), ids, "left")
    return rows


def _replay_tables(
    tables: Tables, calendar: Calendar, options: InventoryOptions, compared: bool
) -> Tables:
    def figures(frame: Dataset, *keys: str) -> Dataset:
        return frame.select(*keys, **_figures(calendar, options))

    replays, totals = tables["replays"], sums(*SUMS)
    own = replays.assign(review="own_review", lead_time="own_lead_time")
    rolled = union(
        replays.group(*keys, *NAMES, **totals).assign(level=f"'{level}'")
        for level, keys in {"store": ["store"], "category": ["category"], "total": []}.items()
    )
    result = {
        "inventory": figures(own.where("chosen"), "store", "item", *NAMES[:-1]),
        "inventory_summary": figures(rolled, "level", "store", "category", *NAMES),
        "service_curve": figures(
            tables["curves"].group("target", *NAMES, **totals), "target", *NAMES
        ),
    }
    if compared:
        result["inventory_comparison"] = figures(own, "store", "item", *NAMES)
    return result


def _figures(calendar: Calendar, options: InventoryOptions) -> dict[str, str]:
    priced = options.holding_cost or options.shortage_cost or options.order_cost
    cost = (
        f"{options.holding_cost or 0} * stock + {options.shortage_cost or 0} * lost_units"
        f" + {options.order_cost} * orders_placed"
    )
    return {
        "demand": "demand",
        "fill_rate": f"coalesce(1 - {over('lost_units', 'demand')}, 1)",
        "cycle_service": over("cycles_served", "cycles"),
        "average_on_hand": "average_on_hand",
        "orders_placed": "cast(orders_placed as long)",
        # Times that the average stock sells in a year.
        "turnover": over(f"(demand - lost_units) * {calendar.year}", "stock"),
        "safety_stock": "safety_stock",
        "lost_units": "lost_units",
        "net_lost_units": "net_lost_units",
        "cycles": "cast(cycles as long)",
        "cost": f"cast({cost if priced else 'null'} as double)",
    }
