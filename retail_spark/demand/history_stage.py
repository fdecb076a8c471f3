"""Build the histories that forecasts learn from, by correcting the repaired sales for stock-outs
and passing histories on to new items and stores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.demand.lineage import ALWAYS, Lineage
from retail_spark.demand.stockouts import estimate_demand
from retail_spark.demand.tables import HISTORIES
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.problems import Notes


def history_panel(repaired: SalesPanel, log: Log) -> SalesPanel:
    """From a panel of `tables.REPAIRED_PANEL` to one of `tables.HISTORIES`."""
    shape = repaired.shape
    lineage = Lineage.of(repaired.catalogue)

    def build_histories(
        rows: pd.DataFrame, notes: Notes, correct: bool = shape.has_stock
    ) -> Results:
        empty = [np.empty(0)] * len(rows)
        rows = rows.assign(lost=empty, pattern=empty, window=[ALWAYS] * len(rows), note=None)
        if shape.has_stock:
            block = to_block(rows, shape)
            # The estimate rests on each period as it first looked, so it is valid at every origin.
            first_seen = revised(block.units, Revisions.of(rows["revisions"]), origin=0)
            demand = first_seen
            if correct:
                demand = estimate_demand(replace(block, units=first_seen), hindsight=False)
            rows = rows.assign(
                units=unstack(block.units + demand - first_seen), lost=unstack(demand - first_seen)
            )
        return {"series": lineage.apply(rows, shape) if lineage else rows}

    def leave_uncorrected(rows: pd.DataFrame, notes: Notes) -> Results:
        return build_histories(rows, notes, correct=False)

    def add_empty_columns(table: pa.Table) -> pd.DataFrame:
        return build_histories(table.to_pandas(), Notes())["series"]

    if not (shape.has_stock or lineage):
        # No series needs to see another, so there is no shuffle.
        series = repaired.series.map(add_empty_columns, HISTORIES)
        return replace(repaired, series=series.checkpoint())
    families = repaired.series.engine.rows(lineage.families().items(), "item string, family string")
    rows = repaired.series.join(families, ["item"], "left").assign(family="coalesce(family, item)")
    task = Task(
        name="demand",
        keys=["family"],
        work=build_histories,
        schemas={"series": HISTORIES},
        order=["item", "store"],
        fallback=leave_uncorrected,
    )
    series = run_batched(rows, task, log, repaired.cells)["series"]
    return replace(repaired, series=series, count=series.count() if lineage else repaired.count)
