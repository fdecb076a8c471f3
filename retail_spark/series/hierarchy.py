"""The hierarchy, and the names of its nodes.

A node has `labels`, one for each column of the hierarchy, which are null where it spans all values.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

TOTAL = "total"
# Ids may hold slashes, so keys are joined by a character that they cannot hold.
KEY_SEPARATOR = "\x1f"


@dataclass(frozen=True)
class Hierarchy:
    """The levels at which series are summed. A level is the columns that its nodes differ in."""

    upper: tuple[tuple[str, ...], ...]
    bottom: tuple[str, ...] = ("store", "item")

    @classmethod
    def of(
        cls, levels: Sequence[Sequence[str]], bottom: Sequence[str] = ("store", "item")
    ) -> "Hierarchy":
        """Levels that repeat another, or are as fine as the bottom, are left out."""
        distinct: dict[frozenset[str], tuple[str, ...]] = {}
        for level in levels:
            if not set(bottom) <= set(level):
                distinct.setdefault(frozenset(level), tuple(dict.fromkeys(level)))
        return cls(tuple(distinct.values()), tuple(bottom))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for level in (self.bottom, *self.upper) for name in level))

    @property
    def bottom_name(self) -> str:
        return level_name(self.bottom)

    @property
    def upper_names(self) -> list[str]:
        return [level_name(level) for level in self.upper]

    def positions(self, level: Sequence[str]) -> list[int]:
        return [self.columns.index(name) for name in level]


def level_name(level: Sequence[str]) -> str:
    return "/".join(level) or TOTAL


def labels_text(labels: Mapping[str, str]) -> str:
    """Each pair is spelt the same wherever it stands, so that it can be searched for as text."""
    return json.dumps(labels, ensure_ascii=False)


def node_keys(labels: pd.DataFrame, level: Sequence[str]) -> pd.Series:
    """The key of the node at this level that each row of labels belongs to."""
    keys = pd.Series(level_name(level), index=labels.index)
    for name in level:
        keys = keys + KEY_SEPARATOR + labels[name]
    return keys


def describe_nodes(
    labels: pd.DataFrame, level: Sequence[str], hierarchy: Hierarchy
) -> pd.DataFrame:
    """key, level, node, store, item and labels of the node that each row belongs to."""
    # A bottom series belongs to a node of every level, so it keeps all its labels.
    own = labels if level == hierarchy.bottom else labels[list(level)]
    own = own.reindex(columns=hierarchy.columns).astype(object)
    own = own.where(own.notna(), None)
    keys = node_keys(labels, level)
    return pd.DataFrame(
        {
            "key": keys,
            "level": level_name(level),
            "node": ["/".join(key.split(KEY_SEPARATOR)[1:]) or TOTAL for key in keys],
            "store": own.get("store"),
            "item": own.get("item"),
            "labels": own.to_numpy().tolist(),
        }
    )


NODE_SCHEMA = (
    "key string, level string, node string, store string, item string, labels array<string>"
)
NODE_COLUMNS = ["key", "level", "node", "store", "item", "labels"]
