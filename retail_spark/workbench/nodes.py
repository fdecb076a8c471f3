"""Find nodes, and go up and down the hierarchy.

A node is anything that has a forecast: one item in one store, or a sum such as a category. A folder
from the first release has no table `series`, so it can be drilled into only by store and item.
"""

import json
from dataclasses import dataclass
from typing import Any

from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.forecast.steps.publish import KEYS
from retail_spark.series.hierarchy import TOTAL, labels_text
from retail_spark.workbench.folder import Folder

BOTTOM = "store/item"


@dataclass(frozen=True)
class Node:
    level: str
    node: str
    store: str | None
    item: str | None
    # The values of its level's columns. A bottom series has those of every level.
    labels: dict[str, str]

    @property
    def is_bottom(self) -> bool:
        return self.store is not None and self.item is not None

    @property
    def own_labels(self) -> dict[str, str]:
        """The labels of its own level alone, which are how an override names it."""
        return {name: value for name, value in self.labels.items() if name in self.level.split("/")}


def has_series(folder: Folder) -> bool:
    return folder.tables.has("forecasts") and folder.tables.same_run("series", "forecasts")


def all_nodes(folder: Folder, **values: str) -> Dataset:
    """The nodes whose columns hold these values: KEYS, `labels`, and `units` to rank them by."""
    if has_series(folder):
        return folder.rows("series", **values).select(*KEYS, "labels", "units")
    unknown = "cast(null as string)"
    if folder.tables.has("forecasts"):
        nodes = folder.rows("forecasts", **values).group(*KEYS, units="sum(forecast)")
        return nodes.assign(labels=unknown)
    if not folder.tables.has("orders"):
        raise InputError("This folder has no forecasts or orders yet. Run the job run first.")
    nodes = folder.rows("orders").select(
        "store",
        "item",
        level=f"'{BOTTOM}'",
        node="concat(store, '/', item)",
        units="forecast",
        labels=unknown,
    )
    for name, value in values.items():
        nodes = nodes.where_in(name, [value])
    return nodes


def find_node(folder: Folder, **values: str) -> Node | None:
    rows = all_nodes(folder, **values).order_by(limit=1).records()
    if not rows:
        return None
    [row] = rows
    return Node(
        level=row["level"],
        node=row["node"],
        store=row["store"],
        item=row["item"],
        labels=json.loads(row["labels"] or "null") or _labels_from_name(row),
    )


def _labels_from_name(row: dict[str, Any]) -> dict[str, str]:
    """For a folder that stores no labels. The name gives them, unless an id holds a slash."""
    names = [] if row["level"] == TOTAL else row["level"].split("/")
    labels = dict(zip(names, row["node"].split("/", len(names) - 1), strict=False))
    return labels | {name: row[name] for name in ("store", "item") if row[name] is not None}


def levels_of(folder: Folder) -> list[str]:
    """The folder's levels, starting with the one that has fewest nodes."""
    name = "series" if has_series(folder) else "forecasts"
    if not folder.tables.has(name):
        return [BOTTOM]
    counts = folder.rows(name).group("level", nodes="count(*)").order_by("nodes", "level")
    return [row["level"] for row in counts.records()]


def _columns(level: str) -> set[str]:
    return set() if level == TOTAL else set(level.split("/"))


def parents(node: Node, levels: list[str]) -> list[dict[str, Any]]:
    """The `level` and `node` of each node that contains this one."""
    containing = []
    for level in levels:
        if level != node.level and _columns(level) <= set(node.labels):
            name = "/".join(node.labels.get(column, TOTAL) for column in level.split("/"))
            containing.append({"level": level, "node": name})
    return containing


def lower_levels(folder: Folder, node: Node, levels: list[str]) -> list[str]:
    """The levels at which the node can be taken apart."""
    own = _columns(node.level)
    if node.is_bottom or not (has_series(folder) or own <= {"store", "item"}):
        return []
    # Any node can be split by store or by item, through the series that it contains.
    through_series = {BOTTOM, *({"store", "item"} - own)}
    return [each for each in levels if own < _columns(each) or each in through_series]


def children(folder: Folder, node: Node, level: str) -> Dataset:
    """The nodes of `level` within this one; or, if the levels cross, those that share a series."""
    is_nested = level == BOTTOM or _columns(node.level) <= _columns(level)
    searched = level if is_nested else BOTTOM
    if has_series(folder):
        # Each pair is a piece of the JSON in `labels`, without its braces.
        pairs = [labels_text({name: value})[1:-1] for name, value in node.labels.items()]
        rows = folder.rows("series", level=searched).containing("labels", pairs)
        within = rows.select(*KEYS, "units")
    else:
        within = all_nodes(folder, level=searched, **node.labels)
    if is_nested:
        return within
    return all_nodes(folder, level=level).join(within.group(level), [level])
