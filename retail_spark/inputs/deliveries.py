"""Open orders, with the period in which each will be on the shelf."""

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.inputs.supply import id_columns, of_known_ids
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import typed
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

ROLES = ("store", "item", "date", "units")


def clean_deliveries(table: Table, panel: SalesPanel, log: Log) -> Dataset:
    """store, item and `deliveries`: pairs of a coming step, from 0, and units."""
    table.check_roles(ROLES)
    ids, required = id_columns(table, panel, True)
    date, units = (table.need(role, panel.columns[role]) for role in ("date", "units"))
    rows = typed(
        table,
        log,
        ids=ids,
        numbers={"units": units},
        date=date,
        required=required,
        may_be_empty=True,
    )
    if len(panel.catalogue.stores) == 1:
        only = table.engine.rows([panel.catalogue.stores], "sole string")
        rows = rows.join(only, [], "cross").assign(store="coalesce(store, sole)").drop("sole")
    for row in rows.where("units < 0 or units is null").order_by("item", limit=1).records():
        raise InputError(
            f"{table.label}: a delivery of {row['item']} has no units, or fewer than none. "
            "Correct it."
        )
    rows = of_known_ids(rows, table, panel, log, strict=False)
    calendar = panel.shape.calendar
    days = np.array(rows.distinct("day"), dtype=int)
    rows = rows.join(
        table.engine.rows(
            zip(days, calendar.periods(days) - calendar.length, strict=True), "day int, step int"
        ),
        ["day"],
    )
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

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        first = np.flatnonzero(~batch.duplicated(["store", "item"]))
        pairs = np.c_[np.maximum(batch["step"], 0), batch["units"]].ravel()
        return {"rows": batch.iloc[first].assign(deliveries=np.split(pairs, 2 * first[1:]))}

    task = Task(
        "deliveries",
        ["store", "item"],
        work,
        {"rows": "store string, item string, deliveries array<double>"},
        ["step"],
    )
    return run_batched(rows, task, log)["rows"]


def _warn(rows: Dataset, table: Table, notes: Notes, what: str) -> None:
    found = rows.aggregate(rows="count(*)", units="sum(units)", item="min(item)")
    if found["rows"]:
        notes.warn(
            table.section,
            found["item"],
            f"{found['rows']:,} deliveries, of {found['units']:,.10g} units, {what}",
        )
