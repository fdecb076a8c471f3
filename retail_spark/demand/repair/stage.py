"""Repair wrong quantities and prices, and make the histories that forecasts learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.demand.repair.outliers import Verdicts, judge_units
from retail_spark.demand.repair.price_typos import WRONG_PRICE, repair_prices
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel import panel as packed
from retail_spark.panel.block import Block
from retail_spark.panel.events import Event, event_slots, holiday_events
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes

ADJUSTMENTS = (
    "store string, item string, date date, column string, original double, used double, "
    "reason string"
)


@dataclass(frozen=True)
class Repaired:
    # With repaired `units` and `price`. Also `sold`, as recorded, and `revisions`.
    panel: SalesPanel
    adjustments: Dataset


def repair_panel(panel: SalesPanel, keep: bool, holidays: str | None, log: Log) -> Repaired:
    """With `keep`, outliers are only named."""
    shape = panel.shape
    calendar = panel.shape.calendar
    events = [*shape.events, *holiday_events(holidays, calendar, calendar.length)]

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(rows, shape)
        net = stack(rows["units"])
        price = repair_prices(block.price, block.units, calendar)
        verdicts = judge_units(
            net, block.item, _excuses(replace(block, price=price), events), calendar
        )
        found = _adjustments(block, net, verdicts, price)
        if keep:
            found = found.assign(used=found["original"], reason=found["reason"] + " Kept.")
            return {**unchanged(rows, notes), "adjustments": found}
        series = rows.assign(
            units=unstack(verdicts.final), sold=unstack(block.units), revisions=_revisions(verdicts)
        )
        return {
            "series": series.assign(price=unstack(price)) if shape.has_price else series,
            "adjustments": found,
        }

    def unchanged(rows: pd.DataFrame, notes: Notes) -> Results:
        sold = unstack(to_block(rows, shape).units)
        return {"series": rows.assign(sold=sold, revisions=[np.empty(0)] * len(rows))}

    schemas = {
        "series": f"{packed.SCHEMA}, sold array<double>, revisions array<double>",
        "adjustments": ADJUSTMENTS,
    }
    task = Task("adjustments", ["item"], work, schemas, ["store"], unchanged)
    tables = run_batched(panel.series, task, log, panel.cells)
    _warn(tables["adjustments"], keep, log)
    return Repaired(replace(panel, series=tables["series"]), tables["adjustments"])


def _excuses(block: Block, events: Sequence[Event]) -> Array:
    """Where there is a known reason for sales to leap."""
    shape = block.shape
    length = block.shape.calendar.length
    near = event_slots(events, shape.calendar, block.store, block.item, length) >= 0
    return np.asarray(near | block.promoted(length) | shape.surges(block.store))


def _revisions(verdicts: Verdicts) -> list[Array]:
    """For each series, the triples that `Revisions` reads."""
    found = [np.empty(0)] * len(verdicts.final)
    more = fill_nan(verdicts.early - verdicts.final)
    for row in np.flatnonzero(more.any(axis=1)):
        periods = np.flatnonzero(more[row])
        found[row] = np.c_[periods, verdicts.settled[row, periods], more[row, periods]].ravel()
    return found


def _adjustments(block: Block, net: Array, verdicts: Verdicts, price: Array) -> pd.DataFrame:
    found: list[tuple[object, ...]] = [
        (*at, "units", net[at], verdicts.final[at], why) for at, why in verdicts.reasons.items()
    ]
    mistyped = zip(*np.nonzero(np.abs(price - block.price) > 0), strict=True)
    found += [(*at, "price", block.price[at], price[at], WRONG_PRICE) for at in mistyped]
    rows = pd.DataFrame(found, columns=["row", "period", "column", "original", "used", "reason"])
    series = rows["row"].to_numpy(dtype=int)
    return rows.assign(
        store=block.store[series],
        item=block.item[series],
        date=block.shape.calendar.days(rows["period"]),
    )


def _warn(adjustments: Dataset, keep: bool, log: Log) -> None:
    outcome = "kept, as sales.outliers asks" if keep else "repaired for the models"
    for column, count in adjustments.group("column", n="count(*)").collect().to_numpy():
        own = adjustments.where_in("column", [column]).order_by(
            "abs(original) desc", "store", "item", "`date`", limit=1
        )
        row = own.records()[0]
        log.warn(
            "adjustments",
            f"{row['store']}/{row['item']}",
            f"{count:,} value(s) of {column} look wrong and were {outcome}, such as "
            f"{row['original']:,.10g} on {row['date']}. The table adjustments lists them.",
        )
