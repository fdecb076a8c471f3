"""Read future prices, drivers and listings, as rows that follow on from the sales."""

from dataclasses import dataclass, replace

import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import PARCELS, wrap
from retail_spark.errors import list_first
from retail_spark.inputs.ids import respell_dataset
from retail_spark.inputs.sales.clean import Sales
from retail_spark.inputs.sales.drivers import by_role
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.block import PanelLayout
from retail_spark.panel.calendar import to_date
from retail_spark.panel.catalogue import ALL, UNKNOWN, Catalogue
from retail_spark.problems import Notes

ROLES = ("date", "store", "item", "price", "listed")


# Where the sales are on executors, a longer plan is read there and not sent. Judgement.
MAX_ROWS_SENT = 200_000
_UNKNOWN_ID_WARNINGS = {
    "store": "Stores that have no sales; their rows were not used.",
    "item": "Items in neither the sales nor the items table; used only where listed is 1.",
}


@dataclass(frozen=True)
class Plan:
    """The plan's rows, and the panel's shape and catalogue as the plan extends them."""

    # These have the columns of the sales' parcels, and `listed` and `all_stores`. The latter is 1
    # for a row that named no store, so that a store's own row can take precedence.
    parcels: Dataset
    shape: PanelLayout
    catalogue: Catalogue


def clean_plan(table: Table, sales: Sales, catalogue: Catalogue, notes: Notes) -> Plan:
    table.check_roles(ROLES)
    if not sales.parcels.is_local and table.size > MAX_ROWS_SENT:
        table = replace(table, distributed=True)
    rows = _read_plan(table, sales, notes)
    rows, periods = _keep_future(rows, sales.shape, table, notes)
    unknown = {}
    for key, ids in (("store", catalogue.stores), ("item", catalogue.items.index)):
        rows, unknown[key] = respell_dataset(rows, key, ids, table=table, notes=notes)
        if unknown[key]:
            notes.warn("plan", list_first(unknown[key], most=20), _UNKNOWN_ID_WARNINGS[key])
    stores = table.engine.rows(([store] for store in catalogue.stores), "store string")
    chain_rows = rows.where("store is null").drop("store")
    if not sales.parcels.is_local:
        # Repeated for every store, even a small plan can be too large for the driver.
        chain_rows = table.engine.in_spark(chain_rows.frame())
    store_rows = rows.join(stores, ["store"], "semi").assign(all_stores="0")
    rows = store_rows.append(chain_rows.join(stores, [], "cross").assign(all_stores="1"))
    shape = replace(sales.shape, planned=periods, has_listing=bool(table.find("listed")))
    return Plan(_to_parcels(rows, sales), shape, _add_new_items(catalogue, unknown["item"]))


def _to_parcels(rows: Dataset, sales: Sales) -> Dataset:
    """Deal the rows into the same buckets as the sales, so that each series meets its plan."""
    text_drivers = {
        role: driver for role, driver in by_role(sales.drivers).items() if driver.is_text
    }
    buckets = sales.buckets

    def wrap_batch(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas(strings_to_categorical=True, use_threads=False)
        flags = {
            role: driver.flag(batch[role].array)
            for role, driver in text_drivers.items()
            if role in batch
        }
        price = batch["price"].where(batch["price"] > 0)
        return wrap(batch.assign(**flags, price=price), ["store", "item"], buckets)

    return rows.map(wrap_batch, PARCELS)


def _read_plan(table: Table, sales: Sales, notes: Notes) -> Dataset:
    """A column may have its role's name, or the name that it has in the sales."""

    def sales_name(role: str) -> str:
        return sales.columns.get(role, role)

    absent = sorted({driver.column for driver in sales.drivers if not table.has(driver.column)})
    if absent:
        notes.info("plan", list_first(absent), "Not in the plan, so taken as usual: no promotion.")
    ids = {
        "store": table.find("store", sales_name("store")),
        "item": table.need("item", sales_name("item")),
    }
    numbers = {"price": table.find("price", sales_name("price")), "listed": table.find("listed")}
    for role, driver in by_role(sales.drivers).items():
        if table.has(driver.column):
            columns = ids if driver.is_text else numbers
            columns[role] = driver.column
    return read_typed(
        table,
        notes,
        ids=ids,
        numbers=numbers,
        date=table.need("date", sales_name("date")),
        required=["item"],
        frequency=sales.native,
    )


def _keep_future(
    rows: Dataset, shape: PanelLayout, table: Table, notes: Notes
) -> tuple[Dataset, int]:
    """Return the future rows with `period` in place of `day`, and how many periods ahead they
    reach."""
    days = rows.group("day").collect_within(limits.DATE_VALUES, table.label)["day"]
    ahead = shape.calendar.periods(days) - shape.calendar.length
    for unused, why in (
        (ahead < 0, "in the past"),
        (ahead >= limits.HORIZON.most, "too far ahead"),
    ):
        if unused.any():
            dates = list_first(map(to_date, sorted(days[unused])), most=3)
            notes.warn("plan", dates, f"These dates are {why}, and their rows were not used.")
    used = (ahead >= 0) & (ahead < limits.HORIZON.most)
    pairs = zip(days[used], ahead[used] + shape.calendar.length, strict=True)
    periods = table.engine.rows(pairs, "day int, period int")
    future = rows.join(periods, ["day"]).drop("day")
    return future, int(ahead[used].max(initial=-1)) + 1


def _add_new_items(catalogue: Catalogue, new: list[str]) -> Catalogue:
    if not new:
        return catalogue
    category = ALL if (catalogue.items["category"] == ALL).all() else UNKNOWN
    added = pd.DataFrame({"category": category, "sold": False}, index=pd.Index(new, name="item"))
    items = pd.concat([catalogue.items, added]).sort_index()
    return replace(catalogue, items=items, item_labels=catalogue.item_labels.reindex(items.index))
