"""Reconcile a table of nodes: whole if it is small, from sums if it is not, or part by part."""

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.reconcile.from_sums.stage import reconcile_from_sums
from retail_spark.reconcile.problem import Layout, reconcile_rows
from retail_spark.reconcile.tables import BASE_FORECASTS, RECONCILED
from retail_spark.series.hierarchy import NODE_COLUMNS, Hierarchy

# A hierarchy of up to this many numbers, 40 MB, is collected and solved whole. That saves a few
# passes, lets `auto` judge by every series, and allows the exact non-negative solver.
MAX_COLLECTED_VALUES = 5_000_000
_SOLVED = {name: RECONCILED[name] for name in ("key", "model", "forecast", "reconcile")}


def check_parts(panel: SalesPanel, hierarchy: Hierarchy, options: ReconcileOptions) -> None:
    """Refuse a `reconcile_by` that cannot work, before anything is forecast."""
    if options.method in ("none", "bottom_up") or not (options.reconcile_by and hierarchy.upper):
        return
    column = _part_column(hierarchy, options)
    if panel.count > limits.PART_NODES.most:
        key = "store" if column in ("store", *panel.catalogue.store_labels) else "item"
        counts = panel.series.group(*dict.fromkeys([key, "category"]), series="count(*)").collect()
        largest = counts["series"].groupby(panel.catalogue.label(column, counts)).sum().max()
        limits.PART_NODES.check(int(largest), f"One value of {column}")


def _part_column(hierarchy: Hierarchy, options: ReconcileOptions) -> str:
    column = str(options.reconcile_by)
    if not any(column in level for level in hierarchy.upper):
        raise InputError(
            f"reconcile_by is '{column}', which no level of the hierarchy has. "
            f"Add [{column}] to the hierarchy, or choose one of its columns."
        )
    return column


def reconcile_bottom(
    nodes: Dataset,
    *,
    count: int,
    hierarchy: Hierarchy,
    layout: Layout,
    options: ReconcileOptions,
    log: Log,
) -> Dataset:
    """From BASE_FORECASTS, with `count` nodes for each model, to RECONCILED."""
    bottom = nodes.where_in("level", [hierarchy.bottom_name])
    if options.method in ("none", "bottom_up") or not hierarchy.upper:
        return _unchanged(bottom, layout, options)
    nodes = nodes.select(*BASE_FORECASTS)
    if not options.reconcile_by and count * layout.values_per_node > MAX_COLLECTED_VALUES:
        return union(
            reconcile_from_sums(
                nodes.where_in("model", [model]),
                count=count,
                hierarchy=hierarchy,
                layout=layout,
                options=options,
                log=log,
            )
            for model in nodes.distinct("model")
        )
    nodes = nodes.drop("node", "store", "item")
    if options.reconcile_by:
        solved = _by_parts(
            nodes,
            hierarchy=hierarchy,
            layout=layout,
            options=options,
            log=log,
            cells=count * layout.window,
        )
    else:
        by_model = (nodes.where_in("model", [model]).collect() for model in nodes.distinct("model"))
        frames = [reconcile_rows(rows, hierarchy, layout, options) for rows in by_model]
        solved = nodes.engine.rows(pd.concat(frames), _SOLVED)
    return bottom.select(*NODE_COLUMNS, "model").join(solved, ["key", "model"])


def _unchanged(bottom: Dataset, layout: Layout, options: ReconcileOptions) -> Dataset:
    method = "none" if options.method == "none" else "bottom_up"
    methods = [method] * len(layout.solves)
    floor = 0 if options.non_negative and method != "none" else -np.inf

    def copy_base(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        forecast = np.maximum(stack(rows["base"]), floor)
        return rows.assign(forecast=unstack(forecast), reconcile=[methods] * len(rows))

    return bottom.select(*NODE_COLUMNS, "model", "base").map(copy_base, RECONCILED).checkpoint()


def _by_parts(
    nodes: Dataset,
    hierarchy: Hierarchy,
    layout: Layout,
    options: ReconcileOptions,
    log: Log,
    *,
    cells: int,
) -> Dataset:
    """Each part is reconciled with the nodes that lie wholly in it. Those that span parts are
    later summed from the bottom."""
    column = _part_column(hierarchy, options)
    place = hierarchy.columns.index(column)

    def name_parts(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return rows.assign(part=[labels[place] for labels in rows["labels"]]).dropna(subset="part")

    def reconcile_parts(batch: pd.DataFrame, notes: Notes) -> Results:
        parts = batch.groupby(["model", "part"])
        limits.PART_NODES.check(int(parts.size().max()), f"One value of {column}")
        frames = [reconcile_rows(rows, hierarchy, layout, options) for _, rows in parts]
        return {"rows": pd.concat(frames)}

    inside = nodes.map(name_parts, {**nodes.fields, "part": "string"})
    task = Task(
        name="reconcile", keys=["model", "part"], work=reconcile_parts, schemas={"rows": _SOLVED}
    )
    return run_batched(inside, task, log, cells)["rows"]
