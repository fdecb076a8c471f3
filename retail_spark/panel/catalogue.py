"""What is known about items and stores, apart from their sales."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from retail_spark.errors import InputError

# The label of an item or store that was given none.
UNKNOWN = "unknown"
# The one value of a column that the input lacks altogether, such as the store.
ALL = "all"


@dataclass(frozen=True)
class Catalogue:
    # Indexed by item, with the columns category, name, cost, replaces, like and sold. The last is
    # false for an item that has no sales yet.
    items: pd.DataFrame
    # Indexed by item and by store, with a text column for each attribute or label, null if not
    # given.
    item_labels: pd.DataFrame
    store_labels: pd.DataFrame
    # The item labels that describe what shoppers choose between.
    attributes: tuple[str, ...] = ()
    # For each new store, the store whose history it borrows.
    like_store: Mapping[str, str] = field(default_factory=dict)

    @property
    def stores(self) -> list[str]:
        return list(self.store_labels.index)

    @property
    def costs(self) -> dict[str, float]:
        return dict(self.items["cost"].dropna())

    def label(self, name: str, series: pd.DataFrame) -> pd.Series:
        """A hierarchy column's value for each row of store, item and category."""
        if name in ("store", "item", "category"):
            return series[name]
        if name in self.item_labels:
            return series["item"].map(self.item_labels[name]).fillna(UNKNOWN)
        if name not in self.store_labels:
            raise InputError(f"The panel has no column '{name}'. Pass it to build_panel in labels.")
        return series["store"].map(self.store_labels[name]).fillna(UNKNOWN)
