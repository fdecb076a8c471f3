"""Stock and supplier terms, as one row for each store and item that they mention."""

import pandas as pd

from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError, some
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import one_row_each, respell, typed
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

STOCK = ("on_hand", "on_order")
# Each term's least value, and whether it counts whole periods.
TERMS = {
    "review": (1, True),
    "lead_time": (0, True),
    "case_pack": (0, False),
    "min_order": (0, False),
}
ROLES = ("store", "item", *STOCK, *TERMS)


def clean_supply(
    stock: Table | None,
    terms: Table | None,
    panel: SalesPanel,
    notes: Notes,
) -> Dataset | None:
    """A store's own row overrides one for all stores, and the stock table overrides the terms."""
    tables = [_collect(table, panel, notes) for table in (stock, terms) if table]
    if not tables:
        return None
    rows = pd.concat([t.assign(rank=2 * n + t["store"].isna()) for n, t in enumerate(tables)])
    numbers = [*STOCK, *TERMS]
    schema = "store string, item string, rank long, " + ", ".join(
        f"{name} double" for name in numbers
    )
    given = panel.series.engine.rows(rows, schema)
    series = panel.series.select("store", "item")
    own = series.join(given, ["store", "item"])
    general = series.join(given.where("store is null").drop("store"), ["item"])
    first = {n: f"min_by({n}, case when {n} is not null then `rank` end)" for n in numbers}
    supply = own.append(general).group("store", "item", **first).keep()
    if stock and (count := panel.count - supply.where("on_hand is not null").count()):
        notes.info("stock", stock.label, f"{count:,} series have no stock row, and count as empty.")
    return supply


def _collect(table: Table, panel: SalesPanel, notes: Notes) -> pd.DataFrame:
    table.check_roles(ROLES)
    is_stock, catalogue = table.section.endswith("stock"), panel.catalogue
    store = table.need if is_stock and len(catalogue.stores) > 1 else table.find
    ids = {
        "store": store("store", panel.columns.get("store", "store")),
        "item": table.need("item", panel.columns["item"]),
    }
    numbers = {role: table.find(role) for role in (*STOCK, *TERMS)}
    if is_stock:
        numbers["on_hand"] = table.need("on_hand")
    elif not any(numbers.values()):
        raise InputError(f"{table.label} has none of the columns {', '.join(TERMS)}.")
    required = ["item", *(["store"] if is_stock and len(catalogue.stores) > 1 else [])]
    rows = one_row_each(
        typed(table, notes, ids=ids, numbers=numbers, required=required),
        table,
        ["store", "item"],
        notes,
    )
    _check_numbers(rows, table, notes)
    for key, known in (("item", catalogue.items.index), ("store", catalogue.stores)):
        respell(rows, key, known, table.section, notes)
        unknown = rows[key].notna() & ~rows[key].isin(known)
        names = some(sorted(set(rows.loc[unknown, key])), 20)
        if unknown.all():
            raise InputError(f"{table.label} names only unknown {key}s: {names}. Check the ids.")
        if unknown.any():
            notes.warn(
                table.section, names, f"Unknown {key}: it has no sales, so its row was not used."
            )
        rows = rows[~unknown].copy()
    return rows


def _check_numbers(rows: pd.DataFrame, table: Table, notes: Notes) -> None:
    for role, (least, whole) in {**TERMS, "on_order": (0, False)}.items():
        wrong = rows[(rows[role] < least) | ((rows[role] % 1 > 0) & whole)]
        if len(wrong):
            kind = "a whole number of periods, " if whole else ""
            raise InputError(
                f"{table.label}: item {wrong['item'].iloc[0]} has {role} {wrong[role].iloc[0]:g}. "
                f"It must be {kind}at least {least}."
            )
    if (negative := rows["on_hand"] < 0).any():
        notes.warn(
            table.section, some(rows.loc[negative, "item"]), "Negative stock counts as none."
        )
        rows.loc[negative, "on_hand"] = 0.0
