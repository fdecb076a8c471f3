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
from retail_spark.transference.fit.communities import find_communities
from retail_spark.transference.model.fitted import Community
from retail_spark.transference.model.shelves import Shelves, to_shelves

SAMPLE_STORES = 120
SAMPLE_CELLS = 2_000_000


def sample_stores(series: Dataset, within: str, panel: SalesPanel) -> Dataset:
    rows = SAMPLE_CELLS // panel.shape.calendar.length
    return sample_whole(series, [within], "store", rows, SAMPLE_STORES)


class _Category:
    def __init__(self, catalogue: Catalogue, items: pd.Index, options: TransferenceOptions) -> None:
        self.items = items.to_numpy()
        self.options = options
        self.attributes = parse_attributes(
            catalogue.item_labels.loc[items, list(catalogue.attributes)]
        )
        self.new = ~catalogue.items.loc[items, "sold"].to_numpy(dtype=bool)
        self.given = _given_labels(catalogue, items, options.communities)

    def divide(self, shelves: Shelves) -> Array:
        if self.given is not None:
            return label_codes(self.given)
        likeness = overall_similarity(self.attributes, len(self.items))
        return find_communities(shelves, likeness, self.options.max_community, self.new)


def _given_labels(catalogue: Catalogue, items: pd.Index, column: str) -> Array | None:
    if column == "auto":
        return None
    if column == "category":
        return np.full(len(items), "", dtype=object)
    if column not in catalogue.item_labels:
        raise InputError(f"transference.communities is '{column}', which is not a column of items.")
    return np.asarray(catalogue.item_labels.loc[items, column].fillna(UNKNOWN))


def categories_of(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str]
) -> dict[str, _Category]:
    items = panel.catalogue.items
    used = items[items["sold"] | items.index.isin(new)]
    categories = {}
    for name, members in used.groupby("category").groups.items():
        limits.CATEGORY_ITEMS.check(len(members), f"Category '{name}'")
        categories[name] = _Category(panel.catalogue, members, options)
    return categories


def assign_communities(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> dict[str, Community]:
    """`new` are items with no sales that a plan or scenario adds."""
    categories = categories_of(panel, options, new)
    found = _find(panel, categories, log) if options.communities == "auto" else {}
    communities: dict[str, Community] = {}
    for category, each in categories.items():
        labels = (
            each.given
            if each.given is not None
            else np.array([found.get(i, 0) + 1 for i in each.items])
        )
        for label in np.unique(labels):
            members = labels == label
            name = (
                category
                if label == "" or (each.given is None and members.all())
                else f"{category} {label}"
            )
            name += "'" * (name in communities)
            limits.COMMUNITY_ITEMS.check(int(members.sum()), f"Community '{name}'")
            cost = panel.catalogue.items.loc[each.items[members], "cost"].to_numpy(dtype=float)
            attributes = [attribute.take(members) for attribute in each.attributes]
            communities[name] = Community(name, category, each.items[members], attributes, cost)
    return communities


def _find(panel: SalesPanel, categories: dict[str, _Category], log: Log) -> dict[str, int]:
    shape = panel.shape

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        category = categories[rows["category"].iloc[0]]
        labels = category.divide(to_shelves(to_block(rows, shape), category.items))
        return {"labels": pd.DataFrame({"item": category.items, "label": labels})}

    def in_order(rows: pd.DataFrame, notes: Notes) -> Results:
        category = categories[rows["category"].iloc[0]]
        labels = np.arange(len(category.items)) // category.options.max_community
        return {"labels": pd.DataFrame({"item": category.items, "label": labels})}

    task = Task(
        "communities",
        ["category"],
        work,
        {"labels": "item string, label int"},
        ["store", "item"],
        in_order,
    )
    labels = run_each(
        sample_stores(panel.series, "category", panel), task, log, len(categories), panel.cells
    )
    return dict(labels["labels"].collect().to_numpy())
