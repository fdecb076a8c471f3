"""Sales corrected for stock-outs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan, safe_divide
from retail_spark.demand.stockouts import estimate_demand, suspected_stockouts
from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes

_LOST = (
    "store string, item string, category string, units double, lost_units double, "
    "lost_revenue double, lost_share double, stockout_periods long, suspected_periods long"
)
_ARRAYS = (
    "units array<double>, demand array<double>, in_stock array<double>, suspected array<boolean>"
)


def demand_tables(panel: SalesPanel, log: Log) -> Tables:
    """From the repaired panel."""
    shape = panel.shape
    length = shape.calendar.length

    def work(rows: pd.DataFrame, notes: Notes, correct: bool = shape.has_stock) -> Results:
        block = to_block(rows, shape)
        # Only what was lost is estimated from the repaired sales; the table keeps the real ones.
        sales = replace(block, units=stack(rows["sold"])).sales()
        demand = (
            sales + fill_nan(estimate_demand(block, hindsight=True) - block.sales())
            if correct
            else sales
        )
        suspected = suspected_stockouts(block, sales) & np.isnan(block.in_stock)
        lost = fill_nan(demand - sales)
        arrays = {
            "units": sales,
            "demand": demand,
            "in_stock": block.in_stock,
            "suspected": suspected,
        }
        totals = {
            "units": fill_nan(sales).sum(1),
            "lost_units": lost.sum(1),
            "lost_revenue": (lost * block.price[:, :length]).sum(1),
            "lost_share": safe_divide(lost.sum(1), fill_nan(demand).sum(1)),
            "stockout_periods": (block.in_stock < 1).sum(1),
            "suspected_periods": suspected.sum(1),
        }
        return {
            "demand": rows.assign(**{name: unstack(values) for name, values in arrays.items()}),
            "lost_sales": rows.assign(**totals),
        }

    def uncorrected(rows: pd.DataFrame, notes: Notes) -> Results:
        return work(rows, notes, correct=False)

    schemas = {"demand": f"store string, item string, {_ARRAYS}", "lost_sales": _LOST}
    task = Task("demand", ["item"], work, schemas, ["store"], uncorrected)
    tables = run_batched(panel.series, task, log, panel.cells)
    long = tables["demand"].explode(["store", "item"], ["units", "demand", "in_stock", "suspected"])
    long = long.where("units is not null").by_position(
        "date", "date", shape.calendar.days(range(length))
    )
    demand = long.select(
        "store", "item", "date", "units", "demand", "in_stock", suspected_stockout="suspected"
    )
    return {"demand": demand, "lost_sales": tables["lost_sales"]}
