"""What each page shows. A page takes the folder and the address's query, and returns its facts."""

from dataclasses import dataclass

from starlette.datastructures import QueryParams

from retail_spark.config import Config
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.report import decisions
from retail_spark.report.stored import Facts
from retail_spark.series.hierarchy import labels_text
from retail_spark.workbench import nodes, overrides, what_if
from retail_spark.workbench.folder import ENGINE, Folder
from retail_spark.workbench.node_tables import node_tables

PAGE_ROWS = 50
MAX_LISTINGS = 1_000
# The order list's columns and headings. A folder from an earlier release lacks some of them.
ORDER_COLUMNS = {
    "store": "Store",
    "item": "Item",
    "order": "Order",
    "cycle_demand": "Forecast for its cycle",
    "safety_stock": "Safety stock",
    "stock_at_arrival": "Left on arrival",
    "forecast": "Forecast including the lead time",
    "on_hand": "On hand",
    "on_order": "On order",
}
# In the download of the orders, the item's name follows this column, as it has since its release.
_COLUMN_BEFORE_NAME = "lead_time"


class NotFound(InputError):
    pass


@dataclass(frozen=True)
class PageRequest:
    """What a page is given: the folder as it is now, and the query of its address."""

    folder: Folder
    config: Config
    query: QueryParams

    def paged(self, rows: Dataset, *order: str) -> Facts:
        """The page of `rows` that the query asks for, counted from 0."""
        text = self.query.get("page", "")
        page = int(text) if text.isdecimal() and len(text) < 7 else 0
        start = page * PAGE_ROWS
        end = start + PAGE_ROWS
        count = rows.count()
        shown = rows.order_by(*order, limit=end).arrow().slice(start)
        return {"rows": shown.to_pandas(), "count": count, "page": page, "more": end < count}


def home(request: PageRequest) -> Facts:
    folder = request.folder
    tables = folder.tables
    facts: Facts = {"known": "exceptions" in tables.runs}
    if tables.has("exceptions"):
        kinds = folder.rows("exceptions").group("kind", exceptions="count(*)")
        facts["kinds"] = kinds.order_by("kind").records()
        rows = folder.rows("exceptions", kind=request.query.get("kind") or None)
        facts["listed"] = request.paged(rows, *decisions.WORST_FIRST)
    if tables.has("live_accuracy"):
        facts["live_accuracy"] = decisions.live_accuracy(tables)
    if tables.has("problems"):
        facts["problems"] = decisions.problems(tables)
    vitals = folder.manifest.get("vitals", [])
    if len(vitals) > 1:
        facts["changes"] = decisions.changes(vitals)
    return facts


def search(request: PageRequest) -> Facts:
    rows = nodes.all_nodes(request.folder).drop("labels")
    matches = request.folder.search(rows, request.query.get("q", ""), columns=["node"])
    return {"listed": request.paged(matches, "units desc", "level", "node")}


def requested_node(request: PageRequest) -> nodes.Node:
    """The node that the query names by store and item, or by level and name; or else the top."""
    query = request.query
    if "store" in query:
        values = {"level": nodes.BOTTOM, "store": query["store"], "item": query.get("item", "")}
    elif "level" in query:
        values = {"level": query["level"], "node": query.get("node", "")}
    else:
        values = {"level": nodes.levels_of(request.folder)[0]}
    node = nodes.find_node(request.folder, **values)
    if not node:
        raise NotFound("The last run has no such series. Search for it by name or id.")
    return node


def node_page(request: PageRequest) -> Facts:
    folder = request.folder
    node = requested_node(request)
    levels = nodes.levels_of(folder)
    facts: Facts = {
        "node": node,
        "parents": nodes.parents(node, levels),
        **node_tables(folder, node),
    }
    lower_levels = nodes.lower_levels(folder, node, levels)
    if lower_levels:
        by = request.query["by"] if request.query.get("by") in lower_levels else lower_levels[0]
        listed = request.paged(nodes.children(folder, node, by), "units desc", "node")
        facts |= {"lower_levels": lower_levels, "by": by, "listed": listed}
    try:
        in_force = overrides.in_force(folder, request.config)
    except InputError as error:
        # A fault in the overrides file should not hide the rest of the page.
        return {**facts, "error": str(error)}
    if len(in_force):
        labels = labels_text(dict(sorted(node.own_labels.items())))
        facts["overrides"] = in_force[in_force["labels"] == labels]
    return facts


def _filtered_orders(request: PageRequest) -> tuple[Dataset, list[str]]:
    """The orders that pass the query's filters, and the columns to sort them by."""
    query = request.query
    folder = request.folder
    if "orders" not in folder.tables.runs:
        raise NotFound("This folder has no orders. Run the job run or inventory.")
    rows: Dataset = folder.rows("orders", store=query.get("store") or None)
    rows = rows if query.get("all") else rows.where("`order` > 0")
    column = query["sort"] if query.get("sort") in _headings(rows) else "order"
    first = f"`{column}`" if query.get("up") else f"`{column}` desc"
    matches = folder.search(rows, query.get("q", ""), columns=["store", "item"])
    return matches, [first, "store", "item"]


def _headings(orders: Dataset) -> dict[str, str]:
    return {name: heading for name, heading in ORDER_COLUMNS.items() if name in orders.columns}


def order_list(request: PageRequest) -> Facts:
    rows, order = _filtered_orders(request)
    units = rows.aggregate(units="sum(`order`)")["units"] or 0
    return {"listed": request.paged(rows, *order), "columns": _headings(rows), "units": units}


def range_page(request: PageRequest) -> Facts:
    """One category's items, and what dropping the ticked ones would do."""
    folder = request.folder
    query = request.query
    if not (folder.tables.has("walkoff") and folder.tables.same_run("range_model", "walkoff")):
        raise NotFound("This folder has no range model. Run the job run or transference once.")
    members = folder.rows("communities")
    store = query.get("store") or None
    dropped = query.getlist("drop")
    categories = members.distinct("category")
    category_of_item = members.matching(item=query.get("item", "")).distinct("category")
    category = query.get("category") or [*category_of_item, *categories][0]
    listings = what_if.listings_in(folder, category, store)
    return {
        "categories": categories,
        "category": category,
        "stores": folder.rows("walkoff").distinct("store"),
        "listings": listings.order_by("units desc", "item", limit=MAX_LISTINGS).collect(),
        "proposals": what_if.proposals_in(folder, category, store),
        "dropped": dropped,
        "effect": what_if.effect_of(folder, dropped, store) if dropped else None,
    }


def override_list(request: PageRequest) -> Facts:
    return {"overrides": overrides.in_force(request.folder, request.config)}


def orders_file(request: PageRequest) -> Dataset:
    rows, order = _filtered_orders(request)
    columns = [column for column in rows.columns if column != "name"]
    if "name" in rows.columns:
        columns.insert(columns.index(_COLUMN_BEFORE_NAME) + 1, "name")
    return rows.select(*columns).order_by(*order)


def scenario_file(request: PageRequest) -> Dataset:
    rows = what_if.scenario_rows(request.query.getlist("drop"), request.query.get("store") or None)
    return ENGINE.rows(rows, "action string, store string, item string")
