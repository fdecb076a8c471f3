"""Build the catalogue from the tables of items and stores, or from columns of the sales.

A label is a text column that describes items or stores, such as a brand or a region.
"""

import itertools
from collections.abc import Sequence

import pandas as pd

from retail_spark.errors import InputError, list_first, suggest
from retail_spark.inputs.duplicates import collect_lookup
from retail_spark.inputs.ids import respell
from retail_spark.inputs.sales.clean import Sales
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.catalogue import ALL, UNKNOWN, Catalogue
from retail_spark.problems import Notes

ITEM_ROLES = ("item", "category", "cost", "name", "replaces", "like")


def labels_in_sales(
    sales: Table, items: Table | None, stores: Table | None, labels: Sequence[str]
) -> list[str]:
    """Return the labels, and the category, that must be read from the sales because no lookup table
    has them."""
    lookups = [table for table in (items, stores) if table]
    remaining = [name for name in labels if not any(table.has(name) for table in lookups)]
    for name in remaining:
        if not sales.has(name):
            known = itertools.chain(*(table.names for table in (*lookups, sales)))
            raise InputError(
                f"No table of items, stores or sales has the column '{name}'."
                f"{suggest(name, [*known, 'store', 'item', 'category'])} Check attributes, "
                "hierarchy, transference.communities and signals.region."
            )
    category = None if items and items.find("category") else sales.find("category")
    if category:
        remaining.append(category)
    return list(dict.fromkeys(remaining))


def build_catalogue(
    sales: Sales,
    source: Table,
    items: Table | None,
    stores: Table | None,
    labels: Sequence[str],
    attributes: Sequence[str],
    notes: Notes,
) -> Catalogue:
    """Describe every item and store that has sales, and the new ones that the lookups list.

    `source` is the table from which `sales` was read. `labels` are all the label columns in use,
    and `attributes` are those of them that shoppers choose between.
    """
    by_item, by_store = _labels_from_sales(sales, source, attributes, notes)
    sold = by_item.index
    item_facts = pd.DataFrame(index=by_item.index, columns=["category", "name", "cost"])
    if items:
        items.check_roles(ITEM_ROLES)
        item_facts, item_labels = _read_lookup(items, "item", labels, sold=sold, notes=notes)
        by_item = item_labels.join(by_item, how="outer")
    like: dict[str, str] = {}
    if stores:
        stores.check_roles(["store", "like"])
        label_columns = [name for name in labels if name not in by_item]
        links, store_labels = _read_lookup(
            stores, "store", label_columns, sold=by_store.index, notes=notes
        )
        like = links["like"].dropna().to_dict()
        # A store with no sales is kept only if it is like one that has some.
        all_stores = by_store.index.union(list(like))
        by_store = by_store.reindex(all_stores).rename_axis("store").join(store_labels)
    if not (items and items.find("category")):
        named = sales.columns.get("category")
        item_facts["category"] = by_item[named] if named else ALL
    # A new item with no category takes that of the item to which it is linked.
    for role in {"like", "replaces"} & set(item_facts):
        item_facts["category"] = item_facts["category"].fillna(
            item_facts[role].map(item_facts["category"])
        )
    item_facts = item_facts.assign(
        category=item_facts["category"].fillna(UNKNOWN),
        name=item_facts["name"].astype(object).combine_first(sales.item_names.astype(object)),
        cost=item_facts["cost"].astype(float),
        sold=item_facts.index.isin(sold),
    )
    usable = tuple(name for name in attributes if name in by_item)
    return Catalogue(
        items=item_facts,
        item_labels=by_item.reindex(item_facts.index),
        store_labels=by_store,
        attributes=usable,
        like_store=like,
    )


def _labels_from_sales(
    sales: Sales, source: Table, attributes: Sequence[str], notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the sales' labels by item and by store.

    A label describes stores if it varies within an item, unless it is the category or an attribute.
    """
    by_item, varies_by_item = _latest_labels(sales, "item")
    by_store = pd.DataFrame(index=pd.Index(sales.stores, name="store"))
    of_items = {sales.columns.get("category"), *attributes}
    for name in varies_by_item & of_items:
        notes.warn("sales", str(name), "Changes over time or stores; each item's latest is used.")
    if of_stores := sorted(varies_by_item - of_items):
        latest, varies_by_store = _latest_labels(sales, "store")
        if varies_by_both := varies_by_store & set(of_stores):
            raise InputError(
                f"{source.label}, column '{min(varies_by_both)}' varies within both stores and "
                "items. Give each store or each item one value, in a stores or items table."
            )
        by_item = by_item.drop(columns=of_stores)
        by_store = latest[of_stores]
    return by_item, by_store


def _latest_labels(sales: Sales, key: str) -> tuple[pd.DataFrame, set[str]]:
    """Return the latest labels of each store or item, and the names of those that
    vary within one."""
    columns = {f"label{number}": name for number, name in enumerate(sales.labels)}
    history = sales.label_history[key].rename(columns=columns)
    history = history.sort_values(["period", *columns.values()])
    groups = history.groupby(key)[list(columns.values())]
    varying = {name for name in columns.values() if (groups.nunique()[name] > 1).any()}
    return groups.last().reindex(pd.Index(sorted(set(history[key])), name=key)), varying


def _read_lookup(
    table: Table, key: str, labels: Sequence[str], *, sold: pd.Index, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a lookup's role columns and its label columns, indexed by `key`.

    Both have a row for every id that the lookup lists, and for every id in `sold`.
    """
    label_columns = {
        f"label{number}": name for number, name in enumerate(labels) if table.has(name)
    }
    roles = {"like": table.find("like")}
    numbers = {}
    if key == "item":
        roles |= {role: table.find(role) for role in ("category", "replaces")}
        roles["name"] = table.find("name", "description")
        numbers = {"cost": table.find("cost")}
    ids = {key: table.need(key), **roles, **label_columns}
    typed = read_typed(table, notes, ids=ids, numbers=numbers, required=[key])
    rows = collect_lookup(typed, table, [key], notes)
    respell(rows, key, sold, section=table.section, notes=notes)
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
        notes.warn(table.section, list_first(absent, most=20), message)
    rows = rows.reindex(rows.index.union(sold))
    for role in {"like", "replaces"} & set(roles):
        _check_links(rows, role, sold, table=table, notes=notes)
    return rows[[*roles, *numbers]], rows[list(label_columns)].rename(columns=label_columns)


def _check_links(
    rows: pd.DataFrame, role: str, sold: pd.Index, *, table: Table, notes: Notes
) -> None:
    """Follow each `like` or `replaces` link, which must lead to something that has sold.

    A link that leads nowhere is removed from `rows` with a warning, and a cycle is refused.
    """
    respell(rows, role, rows.index, section=table.section, notes=notes)
    links = rows[role].dropna()
    if role == "replaces" and links.duplicated().any():
        raise InputError(
            f"{table.label}: more than one item replaces '{links[links.duplicated()].iloc[0]}', "
            "which would count its demand twice. Keep one, and give the others in like."
        )
    for start in links.index:
        path = [start]
        while path[-1] in links.index:
            following = links[path[-1]]
            if following in path:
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
