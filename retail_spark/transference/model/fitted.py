"""Communities, and their store fits as rows that later stages read back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.model.crowding import Crowding, nests
from retail_spark.transference.model.flows import Market
from retail_spark.transference.model.loglog import Loglog

SCHEMA = (
    "store string, category string, community string, current array<boolean>, "
    "price array<double>, utility array<double>, strengths array<double>, level double, "
    "price_effect double, doubt array<double>"
)


@dataclass(frozen=True)
class Community:
    name: str
    category: str
    items: Array
    attributes: list[Attribute]
    cost: Array

    @cached_property
    def nests(self) -> tuple[Array, list[str]]:
        return nests(self.attributes, len(self.items))


@dataclass(frozen=True)
class Stores:
    """One community's fits in some stores."""

    community: Community
    rows: pd.DataFrame
    method: str

    @cached_property
    def current(self) -> Array:
        return stack(self.rows["current"]) > 0

    @cached_property
    def price(self) -> Array:
        return stack(self.rows["price"])

    def market(self, price: Array | None = None) -> Market:
        """The model at regular prices, or at these."""
        utility = stack(self.rows["utility"])
        strengths = stack(self.rows["strengths"])
        if price is not None:
            change = np.nan_to_num(np.log(price / self.price))
            utility = utility + self.rows["price_effect"].to_numpy()[:, None] * change
        if self.method == "loglog":
            return Loglog(
                [each for each in self.community.attributes if each.varies], utility, strengths
            )
        return Crowding(self.community.nests[0], strengths, utility, self.rows["level"].to_numpy())


@dataclass(frozen=True)
class FitReader:
    """Reads fits on an executor, where a Dataset cannot go."""

    communities: Mapping[str, Community]
    method: str

    def __call__(self, rows: pd.DataFrame) -> Iterator[Stores]:
        for name, own in rows.groupby("community"):
            yield Stores(self.communities[name], own.reset_index(drop=True), self.method)


@dataclass(frozen=True)
class TransferenceFit:
    # One row per store and community.
    fits: Dataset
    read: FitReader
    # category, item, community.
    members: Dataset
    # store, item, and the arrays to_item and rate.
    rates: Dataset
    tables: dict[str, Dataset]
    cells: int
    # What absences showed, worked out when it is first asked for.
    measured: Callable[[], dict[str, Dataset]]


def by_item(stores: Array, items: Array, chosen: Array, /, **values: Array) -> pd.DataFrame:
    """A row for each chosen store and item, from store x item arrays."""
    store, item = np.nonzero(chosen)
    columns = {name: array[store, item] for name, array in values.items()}
    return pd.DataFrame({"store": stores[store], "item": items[item], **columns})


def by_pair(stores: Array, items: Array, chosen: Array, /, **values: Array) -> pd.DataFrame:
    """A row for each chosen store, item and other item."""
    at = np.nonzero(chosen)
    keys = {"store": stores[at[0]], "item": items[at[1]], "to_item": items[at[2]]}
    return pd.DataFrame({**keys, **{name: array[at] for name, array in values.items()}})
