"""Read a scenario's delistings and additions, and check them against the catalogue."""

from dataclasses import replace

import pandas as pd

from retail_spark.errors import InputError, list_first, suggest
from retail_spark.inputs.duplicates import collect_lookup
from retail_spark.inputs.ids import respell
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.catalogue import ALL, Catalogue
from retail_spark.problems import Notes

ROLES = ("action", "item", "store", "category", "price", "cost", "name")
# Whether each action adds its item, as opposed to delisting it.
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
    """Return the changes, and the catalogue with any new items added.

    The changes have the columns item, store (null for all stores), add and price. `as_in_sales` has
    the sales' name for each role, which this table may use too.
    """
    table.check_roles(ROLES)
    labels = {
        f"label{number}": name
        for number, name in enumerate(catalogue.item_labels)
        if table.has(name)
    }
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
    rows = read_typed(table, notes, ids=ids, numbers=numbers, required=["item", "action"])
    changes = collect_lookup(rows, table, ["store", "item"], notes)
    changes["store"] = changes["store"].astype(object)
    if ALL not in catalogue.stores:
        changes.loc[changes["store"].isin([ALL, "All", "ALL", "*"]), "store"] = None
    respell(changes, "item", catalogue.items.index, section="scenario", notes=notes)
    respell(changes, "store", catalogue.stores, section="scenario", notes=notes)
    changes["add"] = changes["action"].str.lower().map(ACTIONS)
    _check_changes(changes, catalogue, table.label)
    changes["add"] = changes["add"].astype(bool)
    is_new = ~changes["item"].isin(catalogue.items.index)
    new = changes[is_new].groupby("item").first()
    if len(new):
        catalogue = _add_new_items(catalogue, new, labels)
    category_has_sales = catalogue.items.groupby("category")["sold"].transform("any")
    orphans = sorted(set(changes["item"]) & set(category_has_sales.index[~category_has_sales]))
    if orphans:
        categories = catalogue.items.loc[category_has_sales, "category"].unique()
        raise InputError(
            f"{table.label}: the new item {list_first(orphans)} needs a category that has sales to "
            f"learn from. Put one of {list_first(categories)} in the column category."
        )
    return changes[["item", "store", "add", "price"]], catalogue


def _check_changes(changes: pd.DataFrame, catalogue: Catalogue, label: str) -> None:
    unknown_actions = changes.loc[changes["add"].isna(), "action"]
    if len(unknown_actions):
        action = unknown_actions.iloc[0]
        raise InputError(f"{label}: the action '{action}' is not known. Write delist or add.")
    if unknown_stores := set(changes["store"].dropna()) - set(catalogue.stores):
        store = min(unknown_stores)
        raise InputError(
            f"{label}: store '{store}' has no sales.{suggest(store, catalogue.stores)} "
            "Leave the store empty to change all stores."
        )
    delisted = changes.loc[changes["add"].eq(False), "item"]
    if unknown_items := set(delisted) - set(catalogue.items.index):
        item = min(unknown_items)
        # Fuzzy matching is slow, so a large catalogue is searched only in part.
        hint = suggest(item, catalogue.items.index[:5000]) or " Check its id."
        raise InputError(f"{label}: cannot delist '{item}', which is not a known item.{hint}")


def _add_new_items(catalogue: Catalogue, new: pd.DataFrame, labels: dict[str, str]) -> Catalogue:
    categories = catalogue.items["category"].unique()
    category = new["category"].fillna(categories[0] if len(categories) == 1 else "")
    facts = new[["name", "cost"]].assign(category=category, sold=False)
    items = pd.concat([catalogue.items, facts.dropna(axis=1, how="all")]).sort_index()
    described = pd.concat([catalogue.item_labels, new[list(labels)].rename(columns=labels)])
    return replace(catalogue, items=items, item_labels=described.reindex(items.index))
