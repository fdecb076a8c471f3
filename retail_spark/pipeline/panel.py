"""From input tables to the panel."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import functions as F

from retail_spark.engine.log import Log
from retail_spark.inputs.lookups import build_catalogue, labels_in_sales
from retail_spark.inputs.plan import clean_plan
from retail_spark.inputs.sales.clean import Sales, clean_sales
from retail_spark.inputs.table import Table
from retail_spark.options.inputs import LookupOptions, SalesOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.panel.stage import pack_panel


def assemble_panel(
    sales: Table,
    items: Table | None,
    stores: Table | None,
    plan: Table | None,
    options: SalesOptions,
    item_options: LookupOptions,
    labels: Sequence[str],
    log: Log,
) -> tuple[SalesPanel, Sales]:
    """`labels` are the columns of items, stores or sales that later stages will ask for."""
    wanted = dict.fromkeys([*item_options.attributes, *labels])
    labels = [name for name in wanted if name not in ("store", "item", "category")]
    clean = clean_sales(sales, options, labels_in_sales(sales, items, stores, labels), log)
    catalogue = build_catalogue(clean, sales, items, stores, labels, item_options.attributes, log)
    rows = clean.rows.drop(*(name for name in clean.rows.columns if name.startswith("label")))
    shape = clean.shape
    if plan:
        future = clean_plan(plan, clean, catalogue, log)
        rows = rows.withColumn("all_stores", F.lit(False))
        rows = rows.unionByName(future.rows, allowMissingColumns=True)
        shape, catalogue = future.shape, future.catalogue
    return replace(
        pack_panel(rows, clean.count, shape, catalogue, log), columns=clean.columns
    ), clean
