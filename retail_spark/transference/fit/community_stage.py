"""Assign every item to a community."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array, label_codes
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.attributes import overall_similarity, parse_attributes
from retail_spark.panel.catalogue import UNKNOWN, Catalogue
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference.constants import SAMPLE_STORES
from retail_spark.transference.fit.communities import find_communities
from retail_spark.transference.model.fitted import Community
from retail_spark.transference.model.shelves import Shelves, to_shelves
from retail_spark.transference.tables import COMMUNITY_LABELS

# The most series times periods in one group's sample, which a single task must hold.
SAMPLE_CELLS = 2_000_000


def sample_stores(series: Dataset, within: str, panel: SalesPanel) -> Dataset:
    """A bounded sample of whole stores for each value of the column `within`."""
    max_series = SAMPLE_CELLS // panel.shape.calendar.length
    return sample_whole(series, within=[within], unit="store", size=max_series, most=SAMPLE_STORES)


class Category:
    """The items of one category, with what is needed to divide them into communities."""

    def __init__(self, catalogue: Catalogue, items: pd.Index, options: TransferenceOptions) -> None:
        self.items = items.to_numpy()
        self.max_size = options.max_community
        labels = catalogue.item_labels.loc[items, list(catalogue.attributes)]
        self.attributes = parse_attributes(labels)
        self.new = ~catalogue.items.loc[items, "sold"].to_numpy(dtype=bool)
        self.given_labels = _given_labels(catalogue, items, options.communities)

    def divide(self, shelves: Shelves) -> Array:
        """Shape (item,): the number of each item's community."""
        if self.given_labels is not None:
            return label_codes(self.given_labels)
        similarity = overall_similarity(self.attributes, len(self.items))
        return find_communities(shelves, similarity, self.max_size, self.new)


def _given_labels(catalogue: Catalogue, items: pd.Index, column: str) -> Array | None:
    """Shape (item,): the user's own communities, or None if they are to be found."""
    if column == "auto":
        return None
    if column == "category":
        return np.full(len(items), "", dtype=object)
    if column not in catalogue.item_labels:
        raise InputError(f"transference.communities is '{column}', which is not a column of items.")
    return np.asarray(catalogue.item_labels.loc[items, column].fillna(UNKNOWN))


def categories_of(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str]
) -> dict[str, Category]:
    """Each category by name, with its items that have sold or are among the `new` ones."""
    items = panel.catalogue.items
    used = items[items["sold"] | items.index.isin(new)]
    categories = {}
    for name, members in used.groupby("category").groups.items():
        limits.CATEGORY_ITEMS.check(len(members), f"Category '{name}'")
        categories[name] = Category(panel.catalogue, members, options)
    return categories


def assign_communities(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> dict[str, Community]:
    """Each community by name. `new` are the items with no sales that a plan or scenario adds."""
    categories = categories_of(panel, options, new)
    found = _search(panel, categories, log) if options.communities == "auto" else {}
    communities: dict[str, Community] = {}
    for category_name, category in categories.items():
        labels = category.given_labels
        if labels is None:
            labels = np.array([found.get(item, 0) + 1 for item in category.items])
        for label in np.unique(labels):
            members = labels == label
            undivided = label == "" or (category.given_labels is None and members.all())
            name = category_name if undivided else f"{category_name} {label}"
            # The first part of "Tea" must not overwrite a category that is called "Tea 1".
            if name in communities:
                name += "'"
            limits.COMMUNITY_ITEMS.check(int(members.sum()), f"Community '{name}'")
            items = category.items[members]
            communities[name] = Community(
                name=name,
                category=category_name,
                items=items,
                attributes=[attribute.take(members) for attribute in category.attributes],
                cost=panel.catalogue.items.loc[items, "cost"].to_numpy(dtype=float),
            )
    return communities


def _search(panel: SalesPanel, categories: dict[str, Category], log: Log) -> dict[str, int]:
    """The number of each item's community within its category, found from the sales."""
    shape = panel.shape

    def divide_by_sales(rows: pd.DataFrame, notes: Notes) -> Results:
        category = categories[rows["category"].iloc[0]]
        labels = category.divide(to_shelves(to_block(rows, shape), category.items))
        return {"labels": pd.DataFrame({"item": category.items, "label": labels})}

    def divide_in_order(rows: pd.DataFrame, notes: Notes) -> Results:
        category = categories[rows["category"].iloc[0]]
        labels = np.arange(len(category.items)) // category.max_size
        return {"labels": pd.DataFrame({"item": category.items, "label": labels})}

    task = Task(
        name="communities",
        keys=["category"],
        work=divide_by_sales,
        schemas={"labels": COMMUNITY_LABELS},
        order=["store", "item"],
        fallback=divide_in_order,
    )
    sample = sample_stores(panel.series, "category", panel)
    tables = run_each(sample, task, log, groups=len(categories), cells=panel.cells)
    return dict(tables["labels"].collect().to_numpy())
