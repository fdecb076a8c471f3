"""Future prices, drivers and listings, as rows that follow on from the sales."""

from dataclasses import dataclass, replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import collect, from_rows
from retail_spark.errors import some
from retail_spark.inputs.sales.clean import Sales
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import match_ids, typed
from retail_spark.panel.block import Shape
from retail_spark.panel.calendar import to_date
from retail_spark.panel.catalogue import ALL, UNKNOWN, Catalogue
from retail_spark.problems import Notes

ROLES = ("date", "store", "item", "price", "listed")


@dataclass(frozen=True)
class Plan:
    rows: DataFrame
    shape: Shape
    catalogue: Catalogue


def clean_plan(table: Table, sales: Sales, catalogue: Catalogue, notes: Notes) -> Plan:
    table.check_roles(ROLES)
    rows = _typed(table, sales, notes)
    rows, periods = _in_future(rows, sales.shape, table, notes)
    rows = _respelt(rows, "store", catalogue.stores, table, notes)[0]
    rows, new_items = _respelt(rows, "item", list(catalogue.items.index), table, notes)
    stores = from_rows(rows.sparkSession, ([s] for s in catalogue.stores), "store string")
    own = rows.join(F.broadcast(stores), "store", "left_semi")
    general = rows.filter(F.col("store").isNull()).drop("store").crossJoin(F.broadcast(stores))
    rows = own.withColumn("all_stores", F.lit(False)).unionByName(
        general.withColumn("all_stores", F.lit(True))
    )
    shape = replace(sales.shape, planned=periods, has_listing=bool(table.find("listed")))
    return Plan(rows, shape, _with_items(catalogue, new_items))


def _typed(table: Table, sales: Sales, notes: Notes) -> DataFrame:
    def as_in_sales(role: str) -> tuple[str, str]:
        return role, sales.columns.get(role, role)

    drivers = {f"driver{n}": d for n, d in enumerate(sales.drivers) if table.has(d.column)}
    if absent := sorted({d.column for d in sales.drivers} - {d.column for d in drivers.values()}):
        notes.info("plan", some(absent), "Not in the plan, so taken as usual: no promotion.")
    worded = {role: driver for role, driver in drivers.items() if driver.worded}
    rows = typed(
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
    flags = {role: driver.flag(F.col(role)) for role, driver in worded.items()}
    return rows.withColumns({**flags, "price": F.when(F.col("price") > 0, F.col("price"))})


def _in_future(rows: DataFrame, shape: Shape, table: Table, notes: Notes) -> tuple[DataFrame, int]:
    days = collect(rows.select("day").distinct(), limits.DATE_VALUES, table.label)["day"]
    ahead = shape.calendar.periods(days) - shape.calendar.length
    for unused, why in (
        (ahead < 0, "in the past"),
        (ahead >= limits.HORIZON.most, "too far ahead"),
    ):
        if unused.any():
            dates = some(map(to_date, sorted(days[unused])), 3)
            notes.warn("plan", dates, f"These dates are {why}, and their rows were not used.")
    used = (ahead >= 0) & (ahead < limits.HORIZON.most)
    pairs = zip(days[used], ahead[used] + shape.calendar.length, strict=True)
    periods = from_rows(rows.sparkSession, pairs, "day int, period int")
    future = rows.join(F.broadcast(periods), "day", "inner").drop("day")
    return future, int(ahead[used].max(initial=-1)) + 1


def _respelt(
    rows: DataFrame, key: str, known: list[str], table: Table, notes: Notes
) -> tuple[DataFrame, list[str]]:
    """The rows with ids spelt as in the sales, and the ids that are unknown even so."""
    given = collect(rows.select(key).dropna().distinct(), limits.LOOKUP_ROWS, table.label)[key]
    mapping = match_ids(given, known, "plan", notes)
    unknown = sorted(set(given) - set(known) - set(mapping))
    if unknown:
        outcome = {
            "store": "Stores that have no sales; their rows were not used.",
            "item": "Items in neither the sales nor the items table; used only where listed is 1.",
        }
        notes.warn("plan", some(unknown, 20), outcome[key])
    return (rows.replace([*mapping], [*mapping.values()], [key]) if mapping else rows), unknown


def _with_items(catalogue: Catalogue, new: list[str]) -> Catalogue:
    if not new:
        return catalogue
    category = ALL if (catalogue.items["category"] == ALL).all() else UNKNOWN
    added = pd.DataFrame({"category": category, "sold": False}, index=pd.Index(new, name="item"))
    items = pd.concat([catalogue.items, added]).sort_index()
    return replace(catalogue, items=items, item_labels=catalogue.item_labels.reindex(items.index))
