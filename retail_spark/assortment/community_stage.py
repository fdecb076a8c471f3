"""Assign every item to a community, and test the methods on each category's own history."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array, codes
from retail_spark.assortment.communities import find_communities
from retail_spark.assortment.fitted import Community
from retail_spark.assortment.shelves import Shelves, to_shelves
from retail_spark.assortment.validation import Windows, validate
from retail_spark.engine.dataset import Dataset, Tables, over, sums
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.errors import InputError
from retail_spark.options.assortment import TransferenceOptions
from retail_spark.panel.attributes import overall_similarity, parse_attributes
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.catalogue import UNKNOWN, Catalogue
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes

SAMPLE_STORES, SAMPLE_CELLS = 120, 2_000_000
_EVENTS = (
    "category string, store string, change string, community string, item string, "
    "method string, actual double, predicted double, date date"
)


def sample_stores(series: Dataset, within: str, panel: SalesPanel) -> Dataset:
    rows = SAMPLE_CELLS // panel.shape.calendar.length
    return sample_whole(series, [within], "store", rows, SAMPLE_STORES)


class _Category:
    def __init__(self, catalogue: Catalogue, items: pd.Index, options: TransferenceOptions) -> None:
        self.items, self.options = items.to_numpy(), options
        self.attributes = parse_attributes(
            catalogue.item_labels.loc[items, list(catalogue.attributes)]
        )
        self.new = ~catalogue.items.loc[items, "sold"].to_numpy(dtype=bool)
        self.given = _given_labels(catalogue, items, options.communities)

    def divide(self, shelves: Shelves) -> Array:
        if self.given is not None:
            return codes(self.given)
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


def _categories(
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
    categories = _categories(panel, options, new)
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


def validation_tables(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> Tables:
    shape, categories = panel.shape, _categories(panel, options, new)

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        name = rows["category"].iloc[0]
        category = categories[name]
        shelves = to_shelves(to_block(rows, shape), category.items, periods=260)
        windows = _windows(shape.calendar, shelves.per_period)
        ends = shape.calendar.length - shelves.per_period * np.arange(shelves.units.shape[1], 0, -1)
        frames = [
            pd.DataFrame({"item": o.items, "actual": o.actual, "predicted": predicted}).assign(
                category=name,
                store=o.store,
                date=int(shape.calendar.days(ends[o.period])),
                change=o.change,
                community=o.items[0],
                method=method,
            )
            for o in validate(shelves, category.attributes, category.divide, windows, options)
            for method, predicted in o.predicted.items()
            if len(o.items)
        ]
        return {"events": pd.concat(frames)} if frames else {}

    task = Task("validation", ["category"], work, {"events": _EVENTS}, ["store", "item"], no_result)
    events = run_each(
        sample_stores(panel.series, "category", panel), task, log, len(categories), panel.cells
    )["events"]
    return {"validation_events": events.drop("community"), "validation": _errors(events)}


def _windows(calendar: Calendar, per_period: int) -> Windows:
    before, after, history = (calendar.weeks(weeks, least=2) // per_period for weeks in (13, 8, 26))
    return Windows(max(before, 1), max(after, 1), max(history, 2))


def _errors(events: Dataset) -> Dataset:
    """Per remaining item, and for their total in each change."""
    keys = ["method", "category", "store", "date", "community"]
    totals = events.group(*keys, **sums("actual", "predicted")).assign(scope="'total'")
    both = events.select(*keys, "actual", "predicted", scope="'item'").append(totals)
    change, error = (
        "concat_ws('|', category, store, cast(`date` as string), community)",
        "predicted - actual",
    )
    return both.group(
        "method",
        "scope",
        changes=f"count(distinct {change})",
        wape=over(f"sum(abs({error}))", "sum(actual)"),
        mape=f"avg({over(f'abs({error})', 'actual')})",
        bias=over(f"sum({error})", "sum(actual)"),
    )
