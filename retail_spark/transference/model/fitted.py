"""The fits of communities in each store, as rows that later stages read back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack
from retail_spark.transference.constants import UNITS
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.community_rows import split_rows
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.flows import DemandModel, size_of_units
from retail_spark.transference.model.loglog import Loglog


@dataclass(frozen=True)
class StoreModels:
    """One community's rows of `STORE_FITS`, for some stores, as arrays."""

    community: Community
    rows: pd.DataFrame
    method: str

    @property
    def store_ids(self) -> Array:
        return np.asarray(self.rows["store"].to_numpy())

    @cached_property
    def current(self) -> Array:
        """Shape (store, item): today's range."""
        return stack(self.rows["current"]) > 0

    @cached_property
    def price(self) -> Array:
        """Shape (store, item): the regular price."""
        return stack(self.rows["price"])

    @property
    def shoppers_keep(self) -> str:
        return str(self.rows["shoppers_keep"].iloc[0])

    def unit_size(self, price: Array | None = None) -> Array:
        """Shape (store, item): the model's units of demand in one unit on the shelf."""
        return size_of_units(self.price if price is None else price, self.shoppers_keep)

    def demand_model(self, price: Array | None = None) -> DemandModel:
        """The model at regular prices, or at these prices of shape (store, item)."""
        utility = stack(self.rows["utility"])
        strengths = stack(self.rows["strengths"])
        if price is not None:
            log_change = np.nan_to_num(np.log(price / self.price))
            # Where demand is spend, a dearer unit also meets more of it.
            effect = self.rows["price_effect"].to_numpy() + (self.shoppers_keep != UNITS)
            utility = utility + effect[:, None] * log_change
        if self.method == "loglog":
            varying = [attribute for attribute in self.community.attributes if attribute.varies]
            return Loglog(varying, utility, strengths)
        level = self.rows["level"].to_numpy()
        return Crowding(self.community.nests.similarity, strengths, utility, level)


def read_fits(rows: pd.DataFrame, method: str) -> Iterator[StoreModels]:
    """Split rows of `STORE_FITS` by community and shard, as `in_shards` laid them out."""
    fits, communities = split_rows(rows)
    for (name, _), own_rows in fits.groupby(["community", "shard"]):
        yield StoreModels(communities[name], own_rows, method)


@dataclass(frozen=True)
class TransferenceFit:
    """Everything that `fit_transference` learnt. The tables are declared in `tables.py`."""

    method: str
    # The table `STORE_FITS`.
    fits: Dataset
    # The table `COMMUNITY_STATES`, and its number of rows.
    communities: Dataset
    community_count: int
    # The table `POOLED_STATES`; under `loglog`, which has no priors, `COMMUNITY_STATES`.
    priors: Dataset
    # The shard of each store, for `in_shards`.
    shards: Mapping[str, int]
    # The table `COMMUNITIES`.
    members: Dataset
    # The table `RATES`.
    rates: Dataset
    # The published tables that the fit itself gives, by name.
    tables: dict[str, Dataset]
    # About how many numbers a pass over the fits handles, which decides where that pass runs.
    cells: int
    # Gives `MEASUREMENTS` and `MISSED_SALES`, which are worked out when first asked for.
    measured: Callable[[], dict[str, Dataset]]


def item_rows(stores: Array, items: Array, chosen: Array, /, **values: Any) -> pd.DataFrame:
    """A row for each true cell of `chosen`. It and any array of `values` are (store, item)."""
    store, item = np.nonzero(chosen)
    columns = {
        name: value[store, item] if np.ndim(value) == 2 else value for name, value in values.items()
    }
    return pd.DataFrame({"store": stores[store], "item": items[item], **columns})


def pair_rows(stores: Array, items: Array, chosen: Array, /, **values: Array) -> pd.DataFrame:
    """As `item_rows`, for arrays of shape (store, item, to_item)."""
    store, item, to_item = np.nonzero(chosen)
    keys = {"store": stores[store], "item": items[item], "to_item": items[to_item]}
    columns = {name: array[store, item, to_item] for name, array in values.items()}
    return pd.DataFrame({**keys, **columns})
