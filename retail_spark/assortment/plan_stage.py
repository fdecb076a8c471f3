"""Move forecasts by the plan's range changes."""

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.arrays import fill_forward, known, pad, ratio
from retail_spark.assortment.fitted import Assortment, Stores, by_item
from retail_spark.assortment.flows import change_range
from retail_spark.engine.frames import unstack
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Results, Task, run_batched
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes


def planned_moves(assortment: Assortment, panel: SalesPanel, horizon: int, log: Log) -> DataFrame:
    """store, item, and for each step: `factor` on a forecast, and `start`, the units of an item
    that has none."""
    read = assortment.read
    stated = panel.series.filter(F.exists("listed", lambda value: value.isNotNull()))
    stated = stated.join(F.broadcast(assortment.members.drop("category")), "item", "inner")
    plans = stated.groupBy("store", "community").agg(
        F.collect_list(F.struct("item", "listed")).alias("plan")
    )
    plans = plans.select("store", "community", F.col("plan.item").alias("items"), "plan.listed")

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        return {"moves": pd.concat(_moves(stores, horizon) for stores in read(rows))}

    schema = "store string, item string, factor array<double>, start array<double>"
    task = Task("range changes", ["community", "store"], work, {"moves": schema})
    return run_batched(assortment.fits.join(plans, ["store", "community"], "inner"), task, log)[
        "moves"
    ]


def _moves(stores: Stores, horizon: int) -> pd.DataFrame:
    current, items, market = stores.current, pd.Index(stores.community.items), stores.market()
    listed = np.full((*current.shape, horizon), np.nan)
    for row, (own, plan) in enumerate(
        zip(stores.rows["items"], stores.rows["listed"], strict=True)
    ):
        listed[row, items.get_indexer(own)] = fill_forward(
            pad(np.array(list(plan), dtype=float), horizon)
        )
    factor, start = np.ones_like(listed), np.zeros_like(listed)
    for step in range(horizon):
        change = change_range(market, current, known(listed[..., step], current) > 0)
        factor[..., step] = np.where(
            current, ratio(change.after, change.before, 1), listed[..., step] != 0
        )
        start[..., step] = change.after * ~current
    rows = by_item(stores.rows["store"].to_numpy(), items.to_numpy(), np.ones_like(current))
    return rows.assign(
        factor=unstack(factor.reshape(-1, horizon)), start=unstack(start.reshape(-1, horizon))
    )


def apply_moves(bottom: DataFrame, moves: DataFrame) -> DataFrame:
    """Scale the bottom rows' `final`; their labels start with store and item."""
    labelled = bottom.withColumns({"store": F.col("labels")[0], "item": F.col("labels")[1]})

    def moved(value: Column, step: Column) -> Column:
        return F.when(value > 0, value * F.col("factor")[step]).otherwise(F.col("start")[step])

    final = F.when(F.col("factor").isNull(), F.col("final")).otherwise(F.transform("final", moved))
    joined = labelled.join(moves, ["store", "item"], "left")
    return joined.withColumn("final", final).select(*bottom.columns)
