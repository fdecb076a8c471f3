"""Find nodes, and go up and down the hierarchy. Older folders have no `series`, and know less."""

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
    # Its level's columns; for a bottom series, all the hierarchy's.
    labels: dict[str, str]

    @property
    def is_bottom(self) -> bool:
        return self.store is not None and self.item is not None

    @property
    def own_labels(self) -> dict[str, str]:
        return {name: value for name, value in self.labels.items() if name in self.level.split("/")}


def has_series(folder: Folder) -> bool:
    return folder.tables.has("forecasts") and folder.tables.same_run("series", "forecasts")


def all_nodes(folder: Folder, **values: str) -> Dataset:
    """KEYS, `labels`, and the `units` by which to rank them."""
    if has_series(folder):
        return folder.rows("series", **values).select(*KEYS, "labels", "units")
    unknown = "cast(null as string)"
    if folder.tables.has("forecasts"):
        nodes = folder.rows("forecasts", **values).group(*KEYS, units="sum(forecast)")
        return nodes.assign(labels=unknown)
    if not folder.tables.has("orders"):
        raise InputError("This folder has no forecasts or orders yet. Run the job run first.")
    names = {"level": f"'{BOTTOM}'", "node": "concat(store, '/', item)"}
    nodes = folder.rows("orders").select("store", "item", **names, units="forecast", labels=unknown)
    for name, value in values.items():
        nodes = nodes.where_in(name, [value])
    return nodes


def find_node(folder: Folder, **values: str) -> Node | None:
    for row in all_nodes(folder, **values).order_by(limit=1).records():
        names = [] if row["level"] == TOTAL else row["level"].split("/")
        # Without labels, the node's name gives them, unless an id holds a slash.
        parts = dict(zip(names, row["node"].split("/", len(names) - 1), strict=False))
        parts |= {name: row[name] for name in ("store", "item") if row[name] is not None}
        labels = json.loads(row["labels"] or "null") or parts
        return Node(row["level"], row["node"], row["store"], row["item"], labels)
    return None


def levels_of(folder: Folder) -> list[str]:
    """From the one with fewest nodes."""
    name = "series" if has_series(folder) else "forecasts"
    if not folder.tables.has(name):
        return [BOTTOM]
    counts = folder.rows(name).group("level", n="count(*)").order_by("n", "level")
    return [row["level"] for row in counts.records()]


def _columns(level: str) -> set[str]:
    return set() if level == TOTAL else set(level.split("/"))


def parents(node: Node, levels: list[str]) -> list[dict[str, Any]]:
    above = (each for each in levels if each != node.level and _columns(each) <= set(node.labels))
    return [
        {"level": each, "node": "/".join(node.labels.get(n, TOTAL) for n in each.split("/"))}
        for each in above
    ]


def lower_levels(folder: Folder, node: Node, levels: list[str]) -> list[str]:
    """Those at which the node can be taken apart."""
    own = _columns(node.level)
    if node.is_bottom or not (has_series(folder) or own <= {"store", "item"}):
        return []
    through_series = {BOTTOM, *({"store", "item"} - own)}
    return [each for each in levels if own < _columns(each) or each in through_series]


def children(folder: Folder, node: Node, level: str) -> Dataset:
    """At a level that lacks the node's columns, those nodes that share a series with it."""
    nested = level == BOTTOM or _columns(node.level) <= _columns(level)
    through = level if nested else BOTTOM
    if has_series(folder):
        pairs = [labels_text({name: value})[1:-1] for name, value in node.labels.items()]
        rows = (
            folder.rows("series", level=through).containing("labels", pairs).select(*KEYS, "units")
        )
    else:
        rows = all_nodes(folder, level=through, **node.labels)
    return rows if nested else all_nodes(folder, level=level).join(rows.group(level), [level])
