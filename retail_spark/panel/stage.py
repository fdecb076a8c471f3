"""Pack clean rows of sales and plan into the panel."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from retail_spark.engine.frames import as_date, explode, unstack
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Results, Task, run_batched, run_long
from retail_spark.panel.block import Shape
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.pack import note_repairs, pack
from retail_spark.panel.panel import SCHEMA, SalesPanel, to_block, to_rows
from retail_spark.problems import Notes


def pack_panel(
    rows: DataFrame, count: int, shape: Shape, catalogue: Catalogue, log: Log
) -> SalesPanel:
    """`rows` has store, item, period and the value columns; `count` is about how many."""
    categories = catalogue.items["category"]

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        block, repairs = pack(batch, shape)
        series = to_rows(block).assign(category=lambda rows: rows["item"].map(categories))
        tally = pd.DataFrame({**repairs, "series": len(block)}.items(), columns=["what", "amount"])
        return {"series": series, "repairs": tally}

    schemas = {"series": SCHEMA, "repairs": "what string, amount double"}
    # Sparse sales grow when they are laid out over the whole calendar.
    dense = len(catalogue.stores) * int(catalogue.items["sold"].sum()) * shape.calendar.length
    task = Task("panel", ["store", "item"], work, schemas)
    packed = run_long(rows, task, log, max(count, min(dense // 4, 50 * count)))
    totals = dict(map(tuple, packed["repairs"].groupBy("what").sum("amount").collect()))
    note_repairs(totals, log)
    return SalesPanel(packed["series"], shape, catalogue, int(totals["series"]))


def panel_rows(panel: SalesPanel, log: Log) -> DataFrame:
    """The panel as store, item, date, units and price, for the periods on the shelf."""
    shape = panel.shape
    length = shape.calendar.length

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(batch, shape)
        arrays = {"units": unstack(block.sales()), "price": unstack(block.prices(length))}
        return {"rows": batch[["store", "item"]].assign(**arrays)}

    schema = "store string, item string, units array<double>, price array<double>"
    task = Task("panel", ["store", "item"], work, {"rows": schema})
    packed = run_batched(panel.series, task, log, panel.cells)["rows"]
    packed = packed.withColumn("day", F.lit(shape.calendar.days(range(length)).tolist()))
    rows = explode(packed, ["store", "item"], ["day", "units", "price"])
    return rows.filter(F.col("units").isNotNull()).select(
        "store", "item", as_date("day").alias("date"), "units", "price"
    )
