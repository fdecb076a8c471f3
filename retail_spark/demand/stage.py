"""Publish the sales corrected for stock-outs, and what the stock-outs cost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import fill_nan, safe_divide
from retail_spark.demand.stockouts import estimate_demand, suspected_stockouts
from retail_spark.demand.tables import DEMAND, LOST_SALES, PACKED_DEMAND
from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, take_names, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes


def demand_tables(panel: SalesPanel, log: Log) -> Tables:
    """The tables `demand` and `lost_sales`, from a panel of `tables.REPAIRED_PANEL`."""
    shape = panel.shape
    past = shape.calendar.length

    def estimate_batch(
        rows: pd.DataFrame, notes: Notes, correct: bool = shape.has_stock
    ) -> Results:
        block = to_block(rows, shape)
        # Only what was lost is estimated from the repaired sales. The tables keep the real ones.
        sales = replace(block, units=stack(rows["sold"])).sales()
        demand = sales
        if correct:
            demand = sales + fill_nan(estimate_demand(block, hindsight=True) - block.sales())
        suspected = suspected_stockouts(sales) & np.isnan(block.in_stock)
        lost = fill_nan(demand - sales)
        by_period = rows.assign(
            units=unstack(sales),
            demand=unstack(demand),
            in_stock=unstack(block.in_stock),
            suspected_stockout=unstack(suspected),
        )
        totals = rows.assign(
            units=fill_nan(sales).sum(1),
            lost_units=lost.sum(1),
            lost_revenue=(lost * block.price[:, :past]).sum(1),
            lost_share=safe_divide(lost.sum(1), fill_nan(demand).sum(1)),
            stockout_periods=(block.in_stock < 1).sum(1),
            suspected_periods=suspected.sum(1),
        )
        return {"demand": by_period, "lost_sales": totals}

    def leave_uncorrected(rows: pd.DataFrame, notes: Notes) -> Results:
        return estimate_batch(rows, notes, correct=False)

    task = Task(
        name="demand",
        keys=["item"],
        work=estimate_batch,
        schemas={"demand": PACKED_DEMAND, "lost_sales": LOST_SALES},
        order=["store"],
        fallback=leave_uncorrected,
    )
    tables = run_batched(panel.series, task, log, panel.cells)
    days = shape.calendar.days(range(past))

    def to_long(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        units = stack(rows["units"])
        is_known = ~np.isnan(units)
        series, period = np.nonzero(is_known)
        return take_names(rows[["store", "item"]], series).assign(
            date=days[period],
            units=units[is_known],
            demand=stack(rows["demand"])[is_known],
            in_stock=stack(rows["in_stock"])[is_known],
            suspected_stockout=stack(rows["suspected_stockout"])[is_known] > 0,
        )

    return {"demand": tables["demand"].map(to_long, DEMAND), "lost_sales": tables["lost_sales"]}
