"""What each page shows. A page takes the folder and the address's query, and returns its facts."""

from dataclasses import dataclass
from typing import Any

from starlette.datastructures import QueryParams

from retail_spark.config import Config
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.report import decisions
from retail_spark.report.stored import Facts
from retail_spark.series.hierarchy import labels_text
from retail_spark.workbench import nodes, overrides, what_if
from retail_spark.workbench.folder import ENGINE, Folder
from retail_spark.workbench.story import story

PAGE_ROWS = 50
MOST_LISTINGS = 1_000
ORDER_COLUMNS = {
    "store": "Store",
    "item": "Item",
    "order": "Order",
    "forecast": "Forecast",
    "on_hand": "On hand",
    "on_order": "On order",
    "safety_stock": "Safety stock",
}


class NotFound(InputError):
    pass


@dataclass(frozen=True)
class Visit:
    folder: Folder
    config: Config
    query: QueryParams

    def paged(self, rows: Dataset, *order: str) -> Facts:
        text = self.query.get("page", "")
        page = int(text) if text.isdecimal() and len(text) < 7 else 0
        count = rows.count()
        shown = rows.order_by(*order, limit=(page + 1) * PAGE_ROWS).arrow().slice(page * PAGE_ROWS)
        more = (page + 1) * PAGE_ROWS < count
        return {"rows": shown.to_pandas(), "count": count, "page": page, "more": more}


def home(visit: Visit) -> Facts:
    folder = visit.folder
    tables = visit.folder.tables
    facts = dict[str, Any]()
    if tables.has("exceptions"):
        facts["kinds"] = (
            folder.rows("exceptions").group("kind", n="count(*)").order_by("kind").records()
        )
        rows = folder.rows("exceptions", kind=visit.query.get("kind") or None)
        facts["listed"] = visit.paged(rows, *decisions.WORST_FIRST)
    for read in (decisions.live_accuracy, decisions.problems):
        facts |= {read.__name__: read(tables)} if tables.has(read.__name__) else {}
    vitals = folder.manifest.get("vitals", [])
    facts |= {"changes": decisions.changes(vitals)} if len(vitals) > 1 else {}
    return {**facts, "known": "exceptions" in tables.runs}


def search(visit: Visit) -> Facts:
    words = visit.query.get("q", "")
    rows = nodes.all_nodes(visit.folder).drop("labels")
    return {
        "listed": visit.paged(
            visit.folder.found(rows, words, "node"), "units desc", "level", "node"
        )
    }


def named_node(visit: Visit) -> nodes.Node:
    keys = ("store", "item") if "store" in visit.query else ("level", "node")
    values = {"level": nodes.BOTTOM, **{key: visit.query.get(key, "") for key in keys}}
    if "store" not in visit.query and "level" not in visit.query:
        values = {"level": nodes.levels_of(visit.folder)[0]}
    if not (found := nodes.find_node(visit.folder, **values)):
        raise NotFound("The last run has no such series. Search for it by name or id.")
    return found


def node(visit: Visit) -> Facts:
    folder = visit.folder
    own = named_node(visit)
    levels = nodes.levels_of(folder)
    facts = {"own": own, "above": nodes.parents(own, levels), **story(folder, own)}
    if lower := nodes.lower_levels(folder, own, levels):
        by = visit.query["by"] if visit.query.get("by") in lower else lower[0]
        rows = nodes.children(folder, own, by)
        facts |= {"lower": lower, "by": by, "listed": visit.paged(rows, "units desc", "node")}
    try:
        entered = overrides.in_force(folder, visit.config)
    except InputError as error:
        return {**facts, "fault": str(error)}
    text = labels_text(dict(sorted(own.own_labels.items())))
    return {**facts, "entered": entered[entered["labels"] == text] if len(entered) else entered}


def order_rows(visit: Visit) -> tuple[Dataset, list[str]]:
    """Filtered; and the order to show them in."""
    query = visit.query
    folder = visit.folder
    if "orders" not in folder.tables.runs:
        raise NotFound("This folder has no orders. Run the job run or inventory.")
    rows: Dataset = folder.rows("orders", store=query.get("store") or None)
    rows = rows if query.get("all") else rows.where("`order` > 0")
    column = query["sort"] if query.get("sort") in ORDER_COLUMNS else "order"
    first = f"`{column}`" + ("" if query.get("up") else " desc")
    return folder.found(rows, query.get("q", ""), "store, item"), [first, "store", "item"]


def order_list(visit: Visit) -> Facts:
    rows, order = order_rows(visit)
    units = rows.aggregate(units="sum(`order`)")["units"] or 0
    return {"listed": visit.paged(rows, *order), "columns": ORDER_COLUMNS, "units": units}


def ranges(visit: Visit) -> Facts:
    folder = visit.folder
    query = visit.query
    if not (folder.tables.has("walkoff") and folder.tables.same_run("range_model", "walkoff")):
        raise NotFound("This folder has no range model. Run the job run or transference once.")
    members = folder.rows("communities")
    store = query.get("store") or None
    dropped = query.getlist("drop")
    categories = members.distinct("category")
    of_item = members.matching(item=query.get("item", "")).distinct("category")
    category = query.get("category") or [*of_item, *categories][0]
    items = what_if.listings_in(folder, category, store).order_by(
        "units desc", "item", limit=MOST_LISTINGS
    )
    return {
        "categories": categories,
        "category": category,
        "stores": folder.rows("walkoff").distinct("store"),
        "listings": items.collect(),
        "dropped": dropped,
        "effect": what_if.effect_of(folder, dropped, store) if dropped else None,
    }


def override_list(visit: Visit) -> Facts:
    return {"entered": overrides.in_force(visit.folder, visit.config)}


def orders_file(visit: Visit) -> Dataset:
    rows, order = order_rows(visit)
    return rows.order_by(*order)


def scenario_file(visit: Visit) -> Dataset:
    rows = what_if.scenario_rows(visit.query.getlist("drop"), visit.query.get("store") or None)
    return ENGINE.rows(rows, "action string, store string, item string")
