"""Future prices, drivers and listings, as rows that follow on from the sales."""

from dataclasses import dataclass, replace

import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import PARCELS, wrap
from retail_spark.errors import list_first
from retail_spark.inputs.sales.clean import Sales
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import respelt, typed
from retail_spark.panel.block import Shape
from retail_spark.panel.calendar import to_date
from retail_spark.panel.catalogue import ALL, UNKNOWN, Catalogue
from retail_spark.problems import Notes

ROLES = ("date", "store", "item", "price", "listed")


_UNKNOWN = {
    "store": "Stores that have no sales; their rows were not used.",
    "item": "Items in neither the sales nor the items table; used only where listed is 1.",
}


@dataclass(frozen=True)
class Plan:
    # As those of the sales, with `listed` and `all_stores`.
    parcels: Dataset
    shape: Shape
    catalogue: Catalogue


def clean_plan(table: Table, sales: Sales, catalogue: Catalogue, notes: Notes) -> Plan:
    table.check_roles(ROLES)
    rows, periods = _in_future(_typed(table, sales, notes), sales.shape, table, notes)
    unknown = {}
    for key, ids in (("store", catalogue.stores), ("item", catalogue.items.index)):
        rows, unknown[key] = respelt(rows, key, ids, table, notes)
        if unknown[key]:
            notes.warn("plan", list_first(unknown[key], 20), _UNKNOWN[key])
    stores = table.engine.rows(([store] for store in catalogue.stores), "store string")
    general = rows.where("store is null").drop("store")
    if not sales.parcels.is_local:
        # Repeated for every store, even a small plan can be too large for the driver.
        general = table.engine.in_spark(general.frame())
    own = rows.join(stores, ["store"], "semi").assign(all_stores="0")
    rows = own.append(general.join(stores, [], "cross").assign(all_stores="1"))
    shape = replace(sales.shape, planned=periods, has_listing=bool(table.find("listed")))
    return Plan(_parcels(rows, sales), shape, _with_items(catalogue, unknown["item"]))


def _parcels(rows: Dataset, sales: Sales) -> Dataset:
    worded = {f"driver{n}": d for n, d in enumerate(sales.drivers) if d.worded}
    buckets = sales.buckets

    def wrapped(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas(strings_to_categorical=True, use_threads=False)
        flags = {role: d.flag(batch[role].array) for role, d in worded.items() if role in batch}
        price = batch["price"].where(batch["price"] > 0)
        return wrap(batch.assign(**flags, price=price), ["store", "item"], buckets)

    return rows.map(wrapped, PARCELS)


def _typed(table: Table, sales: Sales, notes: Notes) -> Dataset:
    def as_in_sales(role: str) -> tuple[str, str]:
        return role, sales.columns.get(role, role)

    drivers = {f"driver{n}": d for n, d in enumerate(sales.drivers) if table.has(d.column)}
    if absent := sorted({d.column for d in sales.drivers} - {d.column for d in drivers.values()}):
        notes.info("plan", list_first(absent), "Not in the plan, so taken as usual: no promotion.")
    worded = {role: driver for role, driver in drivers.items() if driver.worded}
    return typed(
        table,
        notes,
        ids={
            "store": table.find(*as_in_sales("store")),
            "item": table.need(*as_in_sales("item")),
            **{role: driver.column for role, driver in worded.items()},
        },
        numbers={
            "price": table.find(*as_in_sales("price")),
            "listed": table.find("listed"),
            **{role: driver.column for role, driver in drivers.items() if not driver.worded},
        },
        date=table.need(*as_in_sales("date")),
        required=["item"],
        frequency=sales.native,
    )


def _in_future(rows: Dataset, shape: Shape, table: Table, notes: Notes) -> tuple[Dataset, int]:
    days = rows.group("day").collect_within(limits.DATE_VALUES, table.label)["day"]
    ahead = shape.calendar.periods(days) - shape.calendar.length
    for unused, why in (
        (ahead < 0, "in the past"),
        (ahead >= limits.HORIZON.most, "too far ahead"),
    ):
        if unused.any():
            dates = list_first(map(to_date, sorted(days[unused])), 3)
            notes.warn("plan", dates, f"These dates are {why}, and their rows were not used.")
    used = (ahead >= 0) & (ahead < limits.HORIZON.most)
    pairs = zip(days[used], ahead[used] + shape.calendar.length, strict=True)
    periods = table.engine.rows(pairs, "day int, period int")
    future = rows.join(periods, ["day"]).drop("day")
    return future, int(ahead[used].max(initial=-1)) + 1


def _with_items(catalogue: Catalogue, new: list[str]) -> Catalogue:
    if not new:
        return catalogue
    category = ALL if (catalogue.items["category"] == ALL).all() else UNKNOWN
    added = pd.DataFrame({"category": category, "sold": False}, index=pd.Index(new, name="item"))
    items = pd.concat([catalogue.items, added]).sort_index()
    return replace(catalogue, items=items, item_labels=catalogue.item_labels.reindex(items.index))
