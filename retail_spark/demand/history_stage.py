"""The histories that forecasts learn from: repaired, corrected for stock-outs, and handed on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.demand.lineage import ALWAYS, Lineage
from retail_spark.demand.stockouts import estimate_demand
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel import panel as packed
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.problems import Notes

# `units` hold demand, of which stock-outs hid `lost`; `sold` is as recorded. A newcomer has the
# `pattern` of the series that it is like, and is sold in the coming periods from `window[0]` up to
# `window[1]`.
_ARRAYS = ", ".join(
    f"{name} array<double>" for name in ("sold", "lost", "revisions", "pattern", "window")
)
HISTORIES = f"{packed.SCHEMA}, {_ARRAYS}, note string"


def history_panel(repaired: SalesPanel, log: Log) -> SalesPanel:
    shape = repaired.shape
    lineage = Lineage.of(repaired.catalogue)

    def work(rows: pd.DataFrame, notes: Notes, correct: bool = shape.has_stock) -> Results:
        block = to_block(rows, shape)
        nothing = [np.empty(0)] * len(rows)
        rows = rows.assign(lost=nothing, pattern=nothing, window=[ALWAYS] * len(rows), note=None)
        if shape.has_stock:
            early = revised(block.units, Revisions.of(rows["revisions"]), 0)
            demand = (
                estimate_demand(replace(block, units=early), hindsight=False) if correct else early
            )
            rows = rows.assign(
                units=unstack(block.units + demand - early), lost=unstack(demand - early)
            )
        return {"series": lineage.apply(rows, shape) if lineage else rows}

    def uncorrected(rows: pd.DataFrame, notes: Notes) -> Results:
        return work(rows, notes, correct=False)

    if not (shape.has_stock or lineage):
        series = repaired.series.map(
            lambda table: work(table.to_pandas(), Notes())["series"], HISTORIES
        )
        return replace(repaired, series=series.checkpoint())
    families = repaired.series.engine.rows(lineage.families().items(), "item string, family string")
    rows = repaired.series.join(families, ["item"], "left").assign(family="coalesce(family, item)")
    task = Task("demand", ["family"], work, {"series": HISTORIES}, ["item", "store"], uncorrected)
    series = run_batched(rows, task, log, repaired.cells)["series"]
    return replace(repaired, series=series, count=series.count() if lineage else repaired.count)
