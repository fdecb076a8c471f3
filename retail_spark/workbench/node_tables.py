"""Everything that the folder knows about one node."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, sums
from retail_spark.forecast.base.series_state import PROMOTED, SOLD_OUT
from retail_spark.inventory.tables import PLAN_COLUMNS
from retail_spark.workbench.folder import Folder
from retail_spark.workbench.nodes import BOTTOM, Node, children, has_series

# The tables that have rows for any node, and those that have them only for a store and item.
_BY_NODE = ("forecasts", "forecast_archive", "history")
_BY_SERIES = ("explanations", "order_plan", "orders", "life_cycle", "adjustments", "exceptions")
# The periods of sales that are read from `demand`, in a folder that has no table `series`.
DEMAND_PERIODS = 104
# Summing more series than this would make the page slow.
MAX_SUMMED_SERIES = 20_000
# A period is marked as a stock-out below this share of time in stock, as it is in `series`.
_SOLD_OUT_BELOW = 0.9


def node_tables(folder: Folder, node: Node) -> dict[str, pd.DataFrame]:
    """The node's rows of each table that has any, by the table's name, and its sales as `past`."""
    queries = _queries(folder, node)
    with ThreadPoolExecutor(max_workers=4) as threads:
        frames = list(threads.map(lambda rows: rows.collect(), queries.values()))
    tables = {}
    for name, rows in zip(queries, frames, strict=True):
        if len(rows):
            tables[name] = rows.sort_values("date") if "date" in rows else rows
    past = _past_sales(folder, tables)
    if past is not None:
        tables["past"] = past
    return tables


def _queries(folder: Folder, node: Node) -> dict[str, Dataset]:
    by_node = list(_BY_NODE)
    by_series = list(_BY_SERIES) if node.is_bottom else []
    if has_series(folder):
        by_node.append("series")
    elif node.is_bottom:
        by_series.append("demand")
    queries: dict[str, Dataset] = {}
    for name in filter(folder.tables.has, by_node):
        queries[name] = folder.rows(name, level=node.level, node=node.node)
    for name in filter(folder.tables.has, by_series):
        queries[name] = folder.rows(name, store=node.store, item=node.item)
    if not node.is_bottom and has_series(folder):
        queries |= _sums_over_series(folder, node)
    return queries


def _sums_over_series(folder: Folder, node: Node) -> dict[str, Dataset]:
    """The explanations and the order plan of a node's series together, unless there are many."""
    members = children(folder, node, BOTTOM).select("store", "item")
    members = members.order_by(limit=MAX_SUMMED_SERIES + 1).checkpoint()
    if members.count() > MAX_SUMMED_SERIES:
        return {}

    def rows_of(name: str) -> Dataset:
        rows = folder.rows(name, store=node.store, item=node.item)
        return rows.join(members, ["store", "item"], "semi")

    queries = {}
    if folder.tables.same_run("explanations", "forecasts"):
        queries["explanations"] = rows_of("explanations").group("date", "part", **sums("units"))
    if folder.tables.same_run("order_plan", "forecasts"):
        queries["order_plan"] = rows_of("order_plan").group("date", **sums(*PLAN_COLUMNS))
    return queries


def _past_sales(folder: Folder, tables: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    """`date` and `actual`, with whichever of `promoted`, `sold_out` and `repaired` are known."""
    if "series" in tables:
        row = tables["series"].iloc[0]
        sales = pd.to_numeric(pd.Series((row["sales"] or "").split(",")))
        marks = np.array(list(row["marks"] or "0" * len(sales)), dtype=int)
        past = pd.DataFrame(
            {
                "date": folder.rows("history").distinct("date")[-len(sales) :],
                "actual": sales,
                "promoted": (marks & PROMOTED) > 0,
                "sold_out": (marks & SOLD_OUT) > 0,
            }
        )
    elif "demand" in tables:
        past = tables["demand"].tail(DEMAND_PERIODS)
        past = past.assign(actual=past["units"], sold_out=past["in_stock"] < _SOLD_OUT_BELOW)
    elif "history" in tables:
        past = tables["history"]
    else:
        return None
    repaired = tables["adjustments"]["date"] if "adjustments" in tables else []
    return past.assign(repaired=past["date"].isin(repaired))
