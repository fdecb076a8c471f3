"""Everything that the folder knows about one node."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import sums
from retail_spark.forecast.base.series_state import PROMOTED, SOLD_OUT
from retail_spark.inventory.tables import PLAN_COLUMNS
from retail_spark.workbench.folder import Folder
from retail_spark.workbench.nodes import BOTTOM, Node, children, has_series

_BY_NODE = ("forecasts", "forecast_archive", "history")
_BY_SERIES = ("explanations", "order_plan", "orders", "life_cycle", "adjustments", "exceptions")
OLD_PERIODS = 104
MOST_SUMMED = 20_000


def story(folder: Folder, node: Node) -> dict[str, pd.DataFrame]:
    """The node's rows of each table that has any, and its `past`."""
    tables = folder.tables
    keys = {"level": node.level, "node": node.node}
    series: dict[str, Any] = {"store": node.store, "item": node.item}
    wanted = dict.fromkeys(_BY_NODE, keys) | dict.fromkeys(_BY_SERIES * node.is_bottom, series)
    if has_series(folder):
        wanted["series"] = keys
    elif node.is_bottom:
        wanted["demand"] = series
    queries = {name: folder.rows(name, **own) for name, own in wanted.items() if tables.has(name)}
    if not node.is_bottom and has_series(folder):
        queries |= _summed(folder, node)
    with ThreadPoolExecutor(4) as threads:
        frames = threads.map(lambda rows: rows.collect(), queries.values())
        found = {name: rows for name, rows in zip(queries, frames, strict=True) if len(rows)}
    found = {n: rows.sort_values("date") if "date" in rows else rows for n, rows in found.items()}
    if (past := _past(folder, found)) is not None:
        found["past"] = past
    return found


def _summed(folder: Folder, node: Node) -> dict[str, Any]:
    """The explanations and the plan of a node's series together, unless they are very many."""
    members = (
        children(folder, node, BOTTOM)
        .select("store", "item")
        .order_by(limit=MOST_SUMMED + 1)
        .checkpoint()
    )
    if members.count() > MOST_SUMMED:
        return {}
    wanted = {"explanations": (["date", "part"], ["units"]), "order_plan": (["date"], PLAN_COLUMNS)}
    return {
        name: folder.rows(name, store=node.store, item=node.item)
        .join(members, ["store", "item"], "semi")
        .group(*keys, **sums(*figures))
        for name, (keys, figures) in wanted.items()
        if folder.tables.same_run(name, "forecasts")
    }


def _past(folder: Folder, found: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    """date and actual, and where each period was promoted, sold out or repaired."""
    if "series" in found:
        row = found["series"].iloc[0]
        sales = pd.to_numeric(pd.Series((row["sales"] or "").split(",")))
        dates = folder.rows("history").distinct("date")[-len(sales) :]
        marks = np.array(list(row["marks"] or "0" * len(sales)), dtype=int)
        flags = {"promoted": marks & PROMOTED > 0, "sold_out": marks & SOLD_OUT > 0}
        past = pd.DataFrame({"date": dates, "actual": sales, **flags})
    elif "demand" in found:
        past = found["demand"].tail(OLD_PERIODS).eval("actual = units\nsold_out = in_stock < 0.9")
    elif (past := found.get("history")) is None:
        return None
    repaired = found["adjustments"]["date"] if "adjustments" in found else []
    return past.assign(repaired=past["date"].isin(repaired))
