"""Histories for items and stores that have too little of their own: `replaces` and `like`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan, safe_divide
from retail_spark.panel.block import Shape
from retail_spark.panel.catalogue import Catalogue

ALWAYS = (0, 10**6)


@dataclass(frozen=True)
class Lineage:
    """Each maps the newcomer to the item or store that it draws on."""

    replaces: Mapping[str, str]
    like_item: Mapping[str, str]
    like_store: Mapping[str, str]
    categories: Mapping[str, str]
    # Items that have sold nowhere yet.
    unsold: frozenset[str]

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Lineage":
        items = catalogue.items
        links = items.reindex(columns=["replaces", "like"])
        replaces, like = (links[role].dropna().to_dict() for role in ("replaces", "like"))
        new = [*replaces, *like]
        unsold = frozenset(item for item in new if not items.loc[item, "sold"])
        return cls(
            replaces, like, catalogue.like_store, items.loc[new, "category"].to_dict(), unsold
        )

    def __bool__(self) -> bool:
        return bool(self.replaces or self.like_item or self.like_store)

    def families(self) -> dict[str, str]:
        """Items that must be handled together, each with the name of its family."""
        graph = nx.Graph([*self.replaces.items(), *self.like_item.items()])
        return {item: min(family) for family in nx.connected_components(graph) for item in family}

    def apply(self, histories: pd.DataFrame, shape: Shape) -> pd.DataFrame:
        """Rows of whole families, with their histories handed on, and rows for new series."""
        rows = {(row["store"], row["item"]): row for row in histories.to_dict("records")}
        for new in _sources_first(self.replaces):
            for store in [store for store, item in rows if item == self.replaces[new]]:
                old = rows[store, self.replaces[new]]
                _hand_over(old, rows.setdefault((store, new), self._blank(old, store, new)), shape)
        for new in _sources_first(self.like_item):
            planned = any(
                item == new and _launch(row) is not None for (_, item), row in rows.items()
            )
            everywhere = new in self.unsold and not planned
            for store in [store for store, item in rows if item == self.like_item[new]]:
                self._borrow(rows, (store, new), (store, self.like_item[new]), everywhere)
        for new in _sources_first(self.like_store):
            for item in [item for store, item in rows if store == self.like_store[new]]:
                self._borrow(rows, (new, item), (self.like_store[new], item), True)
        return pd.DataFrame(rows.values())

    def _borrow(
        self, rows: dict[Any, Any], new: tuple[str, str], old: tuple[str, str], create: bool
    ) -> None:
        source = rows[old]
        if create and new not in rows:
            rows[new] = self._blank(source, *new)
        if new in rows and not len(rows[new]["pattern"]):
            own = rows[new]
            name = old[0] if old[1] == new[1] else old[1]
            own["pattern"] = source["pattern"] if len(source["pattern"]) else source["units"]
            own["window"] = (_launch(own) or 0, ALWAYS[1])
            own["note"] = f"Like {name}."
            _share_plan(source, own)

    def _blank(self, source: dict[str, Any], store: str, item: str) -> dict[str, Any]:
        empty = {
            n: np.full_like(source[n], np.nan)
            for n in ("units", "sold", "lost", "in_stock", "listed", "observed")
        }
        names = {
            "store": store,
            "item": item,
            "category": self.categories.get(item, source["category"]),
        }
        return {
            **source,
            **empty,
            **names,
            "revisions": np.empty(0),
            "pattern": np.empty(0),
            "window": ALWAYS,
        }


def _sources_first(links: Mapping[str, str]) -> list[str]:
    order = nx.lexicographical_topological_sort(
        nx.DiGraph((old, new) for new, old in links.items())
    )
    return [each for each in order if each in links]


def _launch(row: Mapping[str, Any]) -> int | None:
    """The first period of the plan in which a series with no sales is listed."""
    listed = np.flatnonzero(row["listed"] == 1)
    return int(listed[0]) if len(listed) and not (row["units"] > 0).any() else None


def _share_plan(source: Mapping[str, Any], own: dict[str, Any]) -> None:
    """Borrowed sales come with the promotions that caused them, at the newcomer's price level."""
    past = len(own["units"])
    sold = np.flatnonzero(own["units"] > 0)
    start = int(sold[0]) if len(sold) else past
    if len(own["price"]) and start:
        level = fill_nan(
            safe_divide(
                np.median(own["price"][start - 1 :]), np.median(source["price"][start - 1 :])
            ),
            1.0,
        )
        own["price"] = np.r_[
            source["price"][:start] * level, fill_nan(own["price"], source["price"])[start:]
        ]
    theirs, ours = (
        each["drivers"].reshape(-1, past + len(own["listed"])) for each in (source, own)
    )
    own["drivers"] = np.c_[theirs[:, :start], ours[:, start:]].ravel()


def _hand_over(old: dict[str, Any], new: dict[str, Any], shape: Shape) -> None:
    launch = _launch(new)
    _share_plan(old, new)
    # The plan's own range change would move the demand a second time.
    new["listed"] = old["listed"] = np.full(shape.planned, np.nan)
    new["note"], old["note"] = f"Replaces {old['item']}.", f"Replaced by {new['item']}."
    if launch:
        new["pattern"] = old["units"]
        new["window"] = (launch, ALWAYS[1])
        old["window"] = (0, launch)
        return
    new["in_stock"] = fill_nan(new["in_stock"], old["in_stock"])
    new["revisions"] = np.r_[new["revisions"], old["revisions"]]
    for name in ("units", "sold", "lost"):
        new[name] = np.where(np.isnan(new[name]), old[name], new[name] + fill_nan(old[name]))
        old[name] = np.full_like(old[name], np.nan)
    old["revisions"] = np.empty(0)
    old["window"] = (0, 0)
