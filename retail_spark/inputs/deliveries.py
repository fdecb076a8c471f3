"""Read open orders, and find the period in which each will be on the shelf."""

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.inputs.supply import id_columns, keep_known_ids
from retail_spark.inputs.table import Table
from retail_spark.inputs.tables import DELIVERIES
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

ROLES = ("store", "item", "date", "units")


def clean_deliveries(table: Table, panel: SalesPanel, log: Log) -> Dataset:
    """Return the open orders as `DELIVERIES`."""
    table.check_roles(ROLES)
    ids, required = id_columns(table, panel, by_store=True)
    date = table.need("date", panel.columns["date"])
    units = table.need("units", panel.columns["units"])
    rows = read_typed(
        table,
        log,
        ids=ids,
        numbers={"units": units},
        date=date,
        required=required,
        may_be_empty=True,
    )
    if len(panel.catalogue.stores) == 1:
        only_store = table.engine.rows([panel.catalogue.stores], "only_store string")
        rows = rows.join(only_store, [], "cross")
        rows = rows.assign(store="coalesce(store, only_store)").drop("only_store")
    invalid = rows.where("units < 0 or units is null").order_by("item", limit=1).records()
    if invalid:
        raise InputError(
            f"{table.label}: a delivery of {invalid[0]['item']} has no units, or fewer than none. "
            "Correct it."
        )
    rows = keep_known_ids(rows, table, panel, log, strict=False)

    calendar = panel.shape.calendar
    days = np.array(rows.distinct("day"), dtype=int)
    steps = calendar.periods(days) - calendar.length
    rows = rows.join(table.engine.rows(zip(days, steps, strict=True), "day int, step int"), ["day"])
    _warn(
        rows.where("step < 0"),
        table,
        log,
        "are dated in the past, and count as arriving now. If they have arrived, they are in "
        "on_hand too: remove them.",
    )
    series = panel.series.select("store", "item")
    _warn(
        rows.join(series, ["store", "item"], "anti"),
        table,
        log,
        "are for a store that does not sell the item, and were not used.",
    )
    task = Task(
        name="deliveries",
        keys=["store", "item"],
        work=_pack_deliveries,
        schemas={"rows": DELIVERIES},
        order=["step"],
    )
    return run_batched(rows, task, log, cells=len(ROLES) * rows.count())["rows"]


def _pack_deliveries(batch: pd.DataFrame, notes: Notes) -> Results:
    """Turn rows that are sorted by store, item and step into one row for each series."""
    first_rows = np.flatnonzero(~batch.duplicated(["store", "item"]))
    pairs = np.c_[np.maximum(batch["step"], 0), batch["units"]].ravel()
    deliveries = np.split(pairs, 2 * first_rows[1:])
    return {"rows": batch.iloc[first_rows].assign(deliveries=deliveries)}


def _warn(rows: Dataset, table: Table, notes: Notes, what: str) -> None:
    totals = rows.aggregate(rows="count(*)", units="sum(units)", item="min(item)")
    if totals["rows"]:
        notes.warn(
            table.section,
            totals["item"],
            f"{totals['rows']:,} deliveries, of {totals['units']:,.10g} units, {what}",
        )
