"""From input tables to the panel."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from retail_spark.engine.log import Log
from retail_spark.inputs.events import clean_events
from retail_spark.inputs.lookups import build_catalogue, labels_in_sales
from retail_spark.inputs.plan import clean_plan
from retail_spark.inputs.sales.clean import Sales, clean_sales
from retail_spark.inputs.sales.wide import as_long
from retail_spark.inputs.table import Table
from retail_spark.options.inputs import LookupOptions, SalesOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel
from retail_spark.panel.stage import pack_panel


def assemble_panel(
    *,
    sales: Table,
    items: Table | None,
    stores: Table | None,
    plan: Table | None,
    events: Table | None,
    options: SalesOptions,
    item_options: LookupOptions,
    labels: Sequence[str],
    periods_known: Callable[[Calendar], int],
    log: Log,
) -> tuple[SalesPanel, Sales]:
    """`labels` are the columns of items, stores or sales that later stages will ask for."""
    wanted = dict.fromkeys([*item_options.attributes, *labels])
    labels = [name for name in wanted if name not in ("store", "item", "category")]
    sales = as_long(sales, log)
    clean = clean_sales(
        sales, options, labels_in_sales(sales, items, stores, labels), log, periods_known
    )
    catalogue = build_catalogue(
        clean,
        source=sales,
        items=items,
        stores=stores,
        labels=labels,
        attributes=item_options.attributes,
        notes=log,
    )
    parcels = clean.parcels
    shape = clean.shape
    if plan:
        future = clean_plan(plan, clean, catalogue, log)
        parcels = parcels.append(future.parcels)
        shape = future.shape
        catalogue = future.catalogue
    if events:
        shape = replace(shape, events=tuple(clean_events(events, catalogue, clean.columns, log)))
    panel = pack_panel(
        parcels, read=clean.opener, buckets=clean.buckets, shape=shape, catalogue=catalogue, log=log
    )
    return replace(panel, columns=clean.columns, keep_outliers=options.outliers == "keep"), clean
