"""Assign every item to a community."""

import pickle
from collections.abc import Collection

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.catalogue import UNKNOWN, Catalogue
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference import constants
from retail_spark.transference.fit.category import Category
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.evidence import count_sales, is_informative, moved_sales
from retail_spark.transference.model.listings import Listings, to_listings
from retail_spark.transference.model.shelves import Shelves
from retail_spark.transference.tables import CATEGORY_STATES, COMMUNITIES, COMMUNITY_STATES

# The most series times periods in one group's sample, which a single task must hold.
SAMPLE_CELLS = 2_000_000


def sample_stores(series: Dataset, within: str, panel: SalesPanel, largest: int) -> Dataset:
    """A bounded sample of whole stores for each value of the column `within`, of which the largest
    has `largest` items."""
    max_series = SAMPLE_CELLS // panel.shape.calendar.length
    stores = len(panel.catalogue.stores)
    if stores <= constants.SAMPLE_STORES and (stores - 1) * largest < max_series:
        return series
    return sample_whole(
        series, within=[within], unit="store", size=max_series, most=constants.SAMPLE_STORES
    )


def _used_items(
    catalogue: Catalogue, options: TransferenceOptions, new: Collection[str]
) -> pd.DataFrame:
    """The items that have sold or are `new`, with the user's own community as `label`."""
    items = catalogue.items[catalogue.items["sold"] | catalogue.items.index.isin(new)]
    column = options.communities
    if column in ("auto", "category"):
        return items.assign(label="")
    if column not in catalogue.item_labels:
        raise InputError(f"transference.communities is '{column}', which is not a column of items.")
    return items.assign(label=catalogue.item_labels.loc[items.index, column].fillna(UNKNOWN))


def check_sizes(
    catalogue: Catalogue, options: TransferenceOptions, new: Collection[str] = ()
) -> None:
    """Refuse a category, or a community of the user's own, that has too many items."""
    items = _used_items(catalogue, options, new)
    sizes = items.groupby("category").size()
    limits.CATEGORY_ITEMS.check(sizes.max(), f"Category '{sizes.idxmax()}'")
    if options.communities != "auto":
        sizes = items.groupby(["category", "label"]).size()
        name = " ".join(sizes.idxmax()).strip()
        limits.COMMUNITY_ITEMS.check(sizes.max(), f"Community '{name}'")


def category_rows(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], with_sales: bool = True
) -> tuple[Dataset, int]:
    """`CATEGORY_STATES` among a sample of each category's series, and the number of categories."""
    catalogue = panel.catalogue
    check_sizes(catalogue, options, new)
    items = _used_items(catalogue, options, new)
    ids = items.index.to_numpy()
    cost = items["cost"].to_numpy(dtype=float)
    sold = items["sold"].to_numpy(dtype=bool)
    labels = items["label"].to_numpy()
    # Many exports have no code for an item, and use its name as the id.
    names = items["name"].fillna(items.index.to_series()).to_numpy()
    texts = {name: catalogue.item_labels.loc[ids, name].to_numpy() for name in catalogue.attributes}
    members = items.groupby("category").indices
    states = []
    for name, own in members.items():
        category = Category(
            name=name,
            items=ids[own],
            cost=cost[own],
            new=~sold[own],
            name_texts=names[own],
            texts={attribute: values[own] for attribute, values in texts.items()},
            given_labels=None if options.communities == "auto" else labels[own],
            max_size=options.max_community,
        )
        states.append((name, pickle.dumps(category)))
    rows = panel.series.engine.rows(states, CATEGORY_STATES)
    if with_sales:
        largest = max(map(len, members.values()))
        rows = sample_stores(panel.series, "category", panel, largest).append(rows)
    return rows, len(members)


def read_category(rows: pd.DataFrame) -> tuple[Category, pd.DataFrame]:
    """One category, and its series, from its part of `category_rows`."""
    is_state = rows["state"].notna()
    return pickle.loads(rows.loc[is_state, "state"].iloc[0]), rows[~is_state]


def _searched_shelves(listings: Listings, items: Array, most: int) -> Shelves | None:
    """The sales of up to `most` of the `items` that could show what they substitute for, or
    None."""
    listings = listings.take(is_informative(listings))
    item_index = listings.item_index(items)
    sales = np.bincount(item_index, weights=count_sales(listings), minlength=len(items))
    searched = sales >= constants.MIN_SEARCHED_SALES
    searched[np.argsort(-sales, kind="stable")[most:]] = False
    listings = listings.take(searched[item_index])
    if moved_sales(listings) <= constants.MIN_MOVED_SALES_PER_ITEM * searched.sum():
        return None
    return listings.to_shelves(items[searched])


def assign_communities(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> tuple[pd.DataFrame, Dataset]:
    """`COMMUNITIES` and `COMMUNITY_STATES`. `new` are unsold items that a plan or scenario adds."""
    shape = panel.shape

    def divide_category(rows: pd.DataFrame, notes: Notes) -> Results:
        category, series = read_category(rows)
        shelves = None
        prices = np.full(len(category.items), np.nan)
        if len(series):
            listings = to_listings(to_block(series, shape))
            shelves = _searched_shelves(listings, category.items, category.most_searched)
            prices = listings.mean_price(category.items)
        return _community_rows(category.communities(category.divide(shelves, prices)))

    def divide_by_attributes(rows: pd.DataFrame, notes: Notes) -> Results:
        return divide_category(rows[rows["state"].notna()], notes)

    is_search = options.communities == "auto"
    task = Task(
        name="communities",
        keys=["category"],
        work=divide_category,
        schemas={"members": COMMUNITIES, "states": COMMUNITY_STATES},
        order=["store", "item"] if is_search else [],
        fallback=divide_by_attributes,
    )
    rows, count = category_rows(panel, options, new, with_sales=is_search)
    cells = panel.cells if is_search else len(panel.catalogue.items)
    found = run_each(rows, task, log, groups=count, cells=cells)
    return _with_unique_names(found["members"].collect(), found["states"])


def _community_rows(communities: list[Community]) -> Results:
    category = communities[0].category
    names = [community.name for community in communities]
    members = {
        "category": category,
        "item": np.concatenate([community.items for community in communities]),
        "community": np.repeat(names, [len(community.items) for community in communities]),
    }
    pickled = [pickle.dumps(community) for community in communities]
    states = {"category": category, "community": names, "state": pickled}
    return {"members": pd.DataFrame(members), "states": pd.DataFrame(states)}


def _with_unique_names(members: pd.DataFrame, states: Dataset) -> tuple[pd.DataFrame, Dataset]:
    """The first part of "Tea" must not be taken for a category that is called "Tea 1"."""
    keys = ["category", "community"]
    names = members[keys].drop_duplicates().sort_values(keys)
    repeats = names.groupby("community").cumcount()
    if not repeats.any():
        return members, states
    names["renamed"] = names["community"] + repeats.map(lambda count: "'" * count)
    members = members.merge(names, on=keys)
    renames = states.engine.rows(names, "category string, community string, renamed string")
    states = states.join(renames, keys).assign(community="renamed").drop("renamed")
    return members.assign(community=members["renamed"]), states
