"""Give new items and stores a history, by the columns `replaces` and `like`.

An item that `replaces` another takes over its history and its place. An item or store that is
`like` another, its *analogue*, only borrows a copy of that history.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan, safe_divide
from retail_spark.panel.block import PanelLayout
from retail_spark.panel.catalogue import Catalogue

# A selling window that never closes.
NO_END = 10**6
ALWAYS = (0, NO_END)

# One row of `tables.HISTORIES`, and such rows by store and item.
Row = dict[str, Any]
Rows = dict[tuple[str, str], Row]


@dataclass(frozen=True)
class Lineage:
    """The links between new series and old ones. It is false if there are none."""

    # Each of these three maps a new item or store to the one whose history it draws on.
    replaces: Mapping[str, str]
    like_item: Mapping[str, str]
    like_store: Mapping[str, str]
    # The category of each new item.
    categories: Mapping[str, str]
    # The new items that have sold nowhere yet.
    unsold: frozenset[str]

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Lineage":
        items = catalogue.items
        links = items.reindex(columns=["replaces", "like"])
        replaces = links["replaces"].dropna().to_dict()
        like = links["like"].dropna().to_dict()
        new = [*replaces, *like]
        return cls(
            replaces=replaces,
            like_item=like,
            like_store=catalogue.like_store,
            categories=items.loc[new, "category"].to_dict(),
            unsold=frozenset(item for item in new if not items.loc[item, "sold"]),
        )

    def __bool__(self) -> bool:
        return bool(self.replaces or self.like_item or self.like_store)

    def families(self) -> dict[str, str]:
        """For each linked item, the name of its family: the items that must share a batch."""
        graph = nx.Graph([*self.replaces.items(), *self.like_item.items()])
        names: dict[str, str] = {}
        for family in nx.connected_components(graph):
            names |= dict.fromkeys(family, min(family))
        return names

    def apply(self, histories: pd.DataFrame, shape: PanelLayout) -> pd.DataFrame:
        """Pass the histories on within whole families, and add rows for the new series."""
        rows: Rows = {(row["store"], row["item"]): row for row in histories.to_dict("records")}
        for new, old in _sources_first(self.replaces):
            for store in _stores_with(rows, old):
                predecessor = rows[store, old]
                successor = rows.setdefault((store, new), self._blank(predecessor, store, new))
                _hand_over(predecessor, successor, shape)
        for new, old in _sources_first(self.like_item):
            planned = any(
                _launch_period(rows[store, new]) is not None for store in _stores_with(rows, new)
            )
            # With no sales and no plan to say where it goes, it goes wherever its analogue is.
            everywhere = new in self.unsold and not planned
            for store in _stores_with(rows, old):
                self._borrow(rows, new=(store, new), old=(store, old), create=everywhere)
        for new, old in _sources_first(self.like_store):
            for item in [item for store, item in rows if store == old]:
                self._borrow(rows, new=(new, item), old=(old, item), create=True)
        return pd.DataFrame(rows.values())

    def _borrow(
        self, rows: Rows, *, new: tuple[str, str], old: tuple[str, str], create: bool
    ) -> None:
        """Make the series `old` the analogue of `new`, unless that has one already."""
        source = rows[old]
        if create and new not in rows:
            rows[new] = self._blank(source, *new)
        if new not in rows or len(rows[new]["pattern"]):
            return
        row = rows[new]
        name = source["store"] if source["item"] == row["item"] else source["item"]
        row["pattern"] = source["pattern"] if len(source["pattern"]) else source["units"]
        row["window"] = (_launch_period(row) or 0, NO_END)
        row["note"] = f"Like {name}."
        _borrow_prices_and_drivers(source, row)

    def _blank(self, source: Row, store: str, item: str) -> Row:
        """A row for a series with no history, which has the source's prices and drivers."""
        row = dict(source)
        for name in ("units", "sold", "lost", "in_stock", "listed", "observed"):
            row[name] = np.full_like(source[name], np.nan)
        return row | {
            "store": store,
            "item": item,
            "category": self.categories.get(item, source["category"]),
            "revisions": np.empty(0),
            "pattern": np.empty(0),
            "window": ALWAYS,
        }


def _stores_with(rows: Rows, wanted_item: str) -> list[str]:
    return [store for store, item in rows if item == wanted_item]


def _sources_first(links: Mapping[str, str]) -> list[tuple[str, str]]:
    """The pairs of new and old, in an order that lets a history pass down a chain of links."""
    graph = nx.DiGraph((old, new) for new, old in links.items())
    return [(new, links[new]) for new in nx.lexicographical_topological_sort(graph) if new in links]


def _launch_period(row: Row) -> int | None:
    """The first period of the plan in which a series with no sales is listed."""
    listed = np.flatnonzero(row["listed"] == 1)
    return int(listed[0]) if len(listed) and not (row["units"] > 0).any() else None


def _borrow_prices_and_drivers(source: Row, new: Row) -> None:
    """Borrowed sales must come with the promotions that caused them. Before its first sale, the new
    series takes the source's drivers, and the source's prices scaled to its own level."""
    past = len(new["units"])
    sales = np.flatnonzero(new["units"] > 0)
    start = int(sales[0]) if len(sales) else past
    if len(new["price"]) and start:
        new_median = np.median(new["price"][start - 1 :])
        source_median = np.median(source["price"][start - 1 :])
        ratio = fill_nan(safe_divide(new_median, source_median), 1.0)
        own_prices = fill_nan(new["price"], source["price"])
        new["price"] = np.r_[source["price"][:start] * ratio, own_prices[start:]]
    length = past + len(new["listed"])
    source_drivers = source["drivers"].reshape(-1, length)
    own_drivers = new["drivers"].reshape(-1, length)
    new["drivers"] = np.c_[source_drivers[:, :start], own_drivers[:, start:]].ravel()


def _hand_over(old: Row, new: Row, shape: PanelLayout) -> None:
    """Give a successor its predecessor's place, at its planned launch or else at once."""
    launch = _launch_period(new)
    _borrow_prices_and_drivers(old, new)
    # The listings are cleared, or the plan's range change would move the demand a second time.
    new["listed"] = np.full(shape.planned, np.nan)
    old["listed"] = np.full(shape.planned, np.nan)
    new["note"] = f"Replaces {old['item']}."
    old["note"] = f"Replaced by {new['item']}."
    if launch:
        new["pattern"] = old["units"]
        new["window"] = (launch, NO_END)
        old["window"] = (0, launch)
        return
    new["in_stock"] = fill_nan(new["in_stock"], old["in_stock"])
    new["revisions"] = np.r_[new["revisions"], old["revisions"]]
    for name in ("units", "sold", "lost"):
        new[name] = np.where(np.isnan(new[name]), old[name], new[name] + fill_nan(old[name]))
        old[name] = np.full_like(old[name], np.nan)
    old["revisions"] = np.empty(0)
    old["window"] = (0, 0)
