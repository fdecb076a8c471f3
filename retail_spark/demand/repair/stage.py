"""Repair the panel's wrong quantities and prices, and list each repair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.demand.repair.outliers import Verdicts, judge_units
from retail_spark.demand.repair.price_typos import WRONG_PRICE, repair_prices
from retail_spark.demand.tables import ADJUSTMENTS, REPAIRED_PANEL
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.block import Block
from retail_spark.panel.events import Event, event_slots, holiday_events
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes


@dataclass(frozen=True)
class Repaired:
    # Its series have the columns of `tables.REPAIRED_PANEL`.
    panel: SalesPanel
    adjustments: Dataset


def repair_panel(
    panel: SalesPanel, keep: bool, holidays: str | None, log: Log, known: int
) -> Repaired:
    """With `keep`, wrong values are listed but left as they are. `holidays` is a region's code.

    Prices after the first `known` periods are some forecast's plan, so their own sales cannot
    vouch for them.
    """
    shape = panel.shape
    calendar = shape.calendar
    events = [*shape.events, *holiday_events(holidays, calendar, calendar.length)]

    def repair_batch(rows: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(rows, shape)
        net = stack(rows["units"])
        price = repair_prices(block.price, block.units[:, :known], calendar)
        excused = _excused_periods(replace(block, price=price), events)
        verdicts = judge_units(net, block.item, excused, calendar)
        adjustments = _adjustments(block, net, verdicts, price)
        if keep:
            kept = adjustments.assign(
                used=adjustments["original"], reason=adjustments["reason"] + " Kept."
            )
            return {**leave_unchanged(rows, notes), "adjustments": kept}
        series = rows.assign(
            units=unstack(verdicts.final), sold=unstack(block.units), revisions=_revisions(verdicts)
        )
        if shape.has_price:
            series = series.assign(price=unstack(price))
        return {"series": series, "adjustments": adjustments}

    def leave_unchanged(rows: pd.DataFrame, notes: Notes) -> Results:
        sold = unstack(to_block(rows, shape).units)
        return {"series": rows.assign(sold=sold, revisions=[np.empty(0)] * len(rows))}

    task = Task(
        name="adjustments",
        keys=["item"],
        work=repair_batch,
        schemas={"series": REPAIRED_PANEL, "adjustments": ADJUSTMENTS},
        order=["store"],
        fallback=leave_unchanged,
    )
    tables = run_batched(panel.series, task, log, panel.cells)
    _warn(tables["adjustments"], keep, log)
    return Repaired(replace(panel, series=tables["series"]), tables["adjustments"])


def _excused_periods(block: Block, events: Sequence[Event]) -> Array:
    """Series x past: where an event, a promotion or a busy store is a reason for sales to leap."""
    calendar = block.shape.calendar
    slots = event_slots(
        events, calendar, store=block.store, item=block.item, length=calendar.length
    )
    return np.asarray(
        (slots >= 0) | block.promoted(calendar.length) | block.shape.surges(block.store)
    )


def _revisions(verdicts: Verdicts) -> list[Array]:
    """For each series, the flat array of triples that `Revisions.of` reads."""
    triples = [np.empty(0)] * len(verdicts.final)
    excess = fill_nan(verdicts.first_seen - verdicts.final)
    for row in np.flatnonzero(excess.any(axis=1)):
        periods = np.flatnonzero(excess[row])
        triples[row] = np.c_[
            periods, verdicts.revised_in[row, periods], excess[row, periods]
        ].ravel()
    return triples


def _adjustments(block: Block, net: Array, verdicts: Verdicts, price: Array) -> pd.DataFrame:
    """The rows of `adjustments`. `net` is the recorded units, series x past, and `price` is the
    repaired prices, series x (past + planned)."""
    changes: list[tuple[object, ...]] = []
    for cell, reason in verdicts.reasons.items():
        changes.append((*cell, "units", net[cell], verdicts.final[cell], reason))
    for cell in zip(*np.nonzero(np.abs(price - block.price) > 0), strict=True):
        changes.append((*cell, "price", block.price[cell], price[cell], WRONG_PRICE))
    rows = pd.DataFrame(changes, columns=["row", "period", "column", "original", "used", "reason"])
    series = rows["row"].to_numpy(dtype=int)
    return rows.assign(
        store=block.store[series],
        item=block.item[series],
        date=block.shape.calendar.days(rows["period"]),
    )


def _warn(adjustments: Dataset, keep: bool, log: Log) -> None:
    """Give one warning for units and one for prices, each with its largest case as the example."""
    outcome = "kept, as sales.outliers asks" if keep else "repaired for the models"
    for column, count in adjustments.group("column", n="count(*)").collect().to_numpy():
        of_column = adjustments.where_in("column", [column])
        largest = of_column.order_by("abs(original) desc", "store", "item", "`date`", limit=1)
        row = largest.records()[0]
        log.warn(
            "adjustments",
            f"{row['store']}/{row['item']}",
            f"{count:,} value(s) of {column} look wrong and were {outcome}, such as "
            f"{row['original']:,.10g} on {row['date']}. The table adjustments lists them.",
        )
