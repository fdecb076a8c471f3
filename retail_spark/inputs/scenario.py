"""A scenario's delistings and additions, checked against the catalogue."""

from dataclasses import replace

import pandas as pd

from retail_spark.errors import InputError, list_first, suggest
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import one_row_each, respell, typed
from retail_spark.panel.catalogue import ALL, Catalogue
from retail_spark.problems import Notes

ROLES = ("action", "item", "store", "category", "price", "cost", "name")
ACTIONS = {
    "add": True,
    "list": True,
    "delist": False,
    "delete": False,
    "drop": False,
    "remove": False,
}


def clean_scenario(
    table: Table, catalogue: Catalogue, as_in_sales: dict[str, str], notes: Notes
) -> tuple[pd.DataFrame, Catalogue]:
    """item, store (null for all), add and price; and the catalogue with any new items."""
    table.check_roles(ROLES)
    labels = {f"label{n}": name for n, name in enumerate(catalogue.item_labels) if table.has(name)}
    ids = {
        role: table.find(role, as_in_sales.get(role, role))
        for role in ("store", "category", "name")
    }
    ids |= {
        "item": table.need("item", as_in_sales["item"]),
        "action": table.need("action"),
        **labels,
    }
    numbers = {role: table.find(role, as_in_sales.get(role, role)) for role in ("price", "cost")}
    rows = typed(table, notes, ids=ids, numbers=numbers, required=["item", "action"])
    changes = one_row_each(rows, table, ["store", "item"], notes)
    changes["store"] = changes["store"].astype(object)
    if ALL not in catalogue.stores:
        changes.loc[changes["store"].isin([ALL, "All", "ALL", "*"]), "store"] = None
    respell(changes, "item", catalogue.items.index, "scenario", notes)
    respell(changes, "store", catalogue.stores, "scenario", notes)
    changes["add"] = changes["action"].str.lower().map(ACTIONS)
    _check(changes, catalogue, table.label)
    changes["add"] = changes["add"].astype(bool)
    new = changes[~changes["item"].isin(catalogue.items.index)].groupby("item").first()
    catalogue = _with_new(catalogue, new, labels) if len(new) else catalogue
    sold = catalogue.items.groupby("category")["sold"].transform("any")
    if orphans := sorted(set(changes["item"]) & set(sold.index[~sold])):
        categories = catalogue.items.loc[sold, "category"].unique()
        raise InputError(
            f"{table.label}: the new item {list_first(orphans)} needs a category that has sales to "
            f"learn from. Put one of {list_first(categories)} in the column category."
        )
    return changes[["item", "store", "add", "price"]], catalogue


def _check(changes: pd.DataFrame, catalogue: Catalogue, label: str) -> None:
    for action in changes.loc[changes["add"].isna(), "action"]:
        raise InputError(f"{label}: the action '{action}' is not known. Write delist or add.")
    for store in sorted(set(changes["store"].dropna()) - set(catalogue.stores)):
        raise InputError(
            f"{label}: store '{store}' has no sales.{suggest(store, catalogue.stores)} "
            "Leave the store empty to change all stores."
        )
    for item in sorted(
        set(changes.loc[changes["add"].eq(False), "item"]) - set(catalogue.items.index)
    ):
        hint = suggest(item, catalogue.items.index[:5000]) or " Check its id."
        raise InputError(f"{label}: cannot delist '{item}', which is not a known item.{hint}")


def _with_new(catalogue: Catalogue, new: pd.DataFrame, labels: dict[str, str]) -> Catalogue:
    categories = catalogue.items["category"].unique()
    category = (
        new["category"].fillna(categories[0])
        if len(categories) == 1
        else new["category"].fillna("")
    )
    facts = new[["name", "cost"]].assign(category=category, sold=False)
    items = pd.concat([catalogue.items, facts.dropna(axis=1, how="all")]).sort_index()
    described = pd.concat([catalogue.item_labels, new[list(labels)].rename(columns=labels)])
    return replace(catalogue, items=items, item_labels=described.reindex(items.index))
