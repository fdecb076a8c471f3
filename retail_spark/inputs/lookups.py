"""Build the catalogue from the item and store tables, or from columns of the sales."""

from collections.abc import Sequence

import pandas as pd

from retail_spark.errors import InputError, list_first, suggest
from retail_spark.inputs.sales.clean import Sales
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import one_row_each, respell, typed
from retail_spark.panel.catalogue import ALL, UNKNOWN, Catalogue
from retail_spark.problems import Notes

ITEM_ROLES = ("item", "category", "cost", "name", "replaces", "like")


def labels_in_sales(
    sales: Table, items: Table | None, stores: Table | None, labels: Sequence[str]
) -> list[str]:
    """The labels, and the category, that no lookup holds and the sales must."""
    lookups = [table for table in (items, stores) if table]
    left = [name for name in labels if not any(table.has(name) for table in lookups)]
    for name in left:
        if not sales.has(name):
            known = [each for table in (*lookups, sales) for each in table.names]
            raise InputError(
                f"No table of items, stores or sales has the column '{name}'."
                f"{suggest(name, [*known, 'store', 'item', 'category'])} Check attributes, "
                "hierarchy, transference.communities and signals.region."
            )
    category = None if items and items.find("category") else sales.find("category")
    return list(dict.fromkeys([*left, *([category] if category else [])]))


def build_catalogue(
    sales: Sales,
    source: Table,
    items: Table | None,
    stores: Table | None,
    labels: Sequence[str],
    attributes: Sequence[str],
    notes: Notes,
) -> Catalogue:
    by_item, by_store = _from_sales(sales, source, attributes, notes)
    sold = by_item.index
    facts = pd.DataFrame(index=by_item.index, columns=["category", "name", "cost"])
    if items:
        items.check_roles(ITEM_ROLES)
        facts, item_labels = _lookup(items, "item", labels, sold, notes)
        by_item = item_labels.join(by_item, how="outer")
    like: dict[str, str] = {}
    if stores:
        stores.check_roles(["store", "like"])
        own = [name for name in labels if name not in by_item]
        links, store_labels = _lookup(stores, "store", own, by_store.index, notes)
        like = links["like"].dropna().to_dict()
        by_store = (
            by_store.reindex(by_store.index.union(list(like)))
            .rename_axis("store")
            .join(store_labels)
        )
    if not (items and items.find("category")):
        named = sales.columns.get("category")
        facts["category"] = by_item[named] if named else ALL
    for role in {"like", "replaces"} & set(facts):
        facts["category"] = facts["category"].fillna(facts[role].map(facts["category"]))
    facts = facts.assign(
        category=facts["category"].fillna(UNKNOWN),
        cost=facts["cost"].astype(float),
        sold=facts.index.isin(sold),
    )
    usable = tuple(name for name in attributes if name in by_item)
    return Catalogue(facts, by_item.reindex(facts.index), by_store, usable, like)


def _from_sales(
    sales: Sales, source: Table, attributes: Sequence[str], notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each label in the sales, given to the items or to the stores, whichever it describes."""
    by_item, varies_by_item = _latest(sales, "item")
    by_store = pd.DataFrame(index=pd.Index(sales.stores, name="store"))
    of_items = {sales.columns.get("category"), *attributes}
    for name in varies_by_item & of_items:
        notes.warn("sales", str(name), "Changes over time or stores; each item's latest is used.")
    if of_stores := sorted(varies_by_item - of_items):
        latest, varies_by_store = _latest(sales, "store")
        for name in varies_by_store & set(of_stores):
            raise InputError(
                f"{source.label}, column '{name}' varies within both stores and items. Give each "
                "store or each item one value, in a stores or items table."
            )
        by_item = by_item.drop(columns=of_stores)
        by_store = latest[of_stores]
    return by_item, by_store


def _latest(sales: Sales, key: str) -> tuple[pd.DataFrame, set[str]]:
    columns = {f"label{number}": name for number, name in enumerate(sales.labels)}
    spells = sales.spells[key].rename(columns=columns).sort_values(["period", *columns.values()])
    groups = spells.groupby(key)[list(columns.values())]
    varying = {name for name in columns.values() if (groups.nunique()[name] > 1).any()}
    return groups.last().reindex(pd.Index(sorted(set(spells[key])), name=key)), varying


def _lookup(
    table: Table, key: str, labels: Sequence[str], sold: pd.Index, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table's own roles and its labels, for all that it lists and all that sold."""
    own = {f"label{number}": name for number, name in enumerate(labels) if table.has(name)}
    roles = {"like": table.find("like")}
    numbers = {}
    if key == "item":
        roles |= {role: table.find(role) for role in ("category", "replaces")}
        roles["name"] = table.find("name", "description")
        numbers = {"cost": table.find("cost")}
    ids = {key: table.need(key), **roles, **own}
    rows = one_row_each(
        typed(table, notes, ids=ids, numbers=numbers, required=[key]), table, [key], notes
    )
    respell(rows, key, sold, table.section, notes)
    rows = rows.set_index(key)
    absent = sold.difference(rows.index)
    if len(absent) == len(sold):
        raise InputError(
            f"No {key} of the sales, such as '{sold[0]}', is in {table.label}, which has "
            f"'{rows.index[0]}'. Check {table.section}.columns.{key}."
        )
    if len(absent):
        what = "category and attributes" if key == "item" else "attributes"
        message = f"{len(absent):,} not in {table.label}; kept, with {UNKNOWN} {what}."
        notes.warn(table.section, list_first(absent, 20), message)
    rows = rows.reindex(rows.index.union(sold))
    for role in {"like", "replaces"} & set(roles):
        _check_links(rows, role, sold, table, notes)
    return rows[[*roles, *numbers]], rows[list(own)].rename(columns=own)


def _check_links(rows: pd.DataFrame, role: str, sold: pd.Index, table: Table, notes: Notes) -> None:
    """Each must lead to something that has sold. One that leads nowhere is dropped, and named."""
    respell(rows, role, rows.index, table.section, notes)
    links = rows[role].dropna()
    if role == "replaces" and links.duplicated().any():
        raise InputError(
            f"{table.label}: more than one item replaces '{links[links.duplicated()].iloc[0]}', "
            "which would count its demand twice. Keep one, and give the others in like."
        )
    for start in links.index:
        path = [start]
        while path[-1] in links.index:
            if (following := links[path[-1]]) in path:
                raise InputError(
                    f"{table.label}: {role} goes in a circle, through {list_first(path)}. Remove "
                    "one."
                )
            path.append(following)
        if not any(each in sold for each in path[1:]):
            notes.warn(
                table.section, start, f"Its {role}, '{path[1]}', has no sales, and was not used."
            )
            rows.loc[start, role] = None
