"""Send each community to the tasks that work on it, as a row among their other rows.

A chain can have tens of thousands of communities, so no task is given them all. Its stores are
dealt into shards of a size that the data alone decides, and each shard of a community gets a copy.
"""

import pickle
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from retail_spark.engine.dataset import Dataset
from retail_spark.transference.model.community import Community
from retail_spark.transference.tables import STORE_SHARDS

# The most stores, or clusters of stores, in a shard.
MAX_SHARD_SIZE = 512


def number_shards(names: Iterable[str], size: int) -> dict[str, int]:
    """The shard of each store or cluster, with at most `size` in each."""
    size = min(max(size, 1), MAX_SHARD_SIZE)
    return {name: number // size for number, name in enumerate(sorted(set(names)))}


def in_shards(rows: Dataset, shared: Dataset, shard_of_store: Mapping[str, int]) -> Dataset:
    """The stores' `rows` with their `shard`, and then the `shared` rows once for every shard."""
    if not any(shard_of_store.values()):
        return rows.append(shared).assign(shard="0")
    shards = rows.engine.rows(shard_of_store.items(), STORE_SHARDS)
    copies = shared.join(shards.group("shard"), [], "cross")
    return rows.join(shards, ["store"]).append(copies)


def split_rows(rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Community]]:
    """The stores' rows, and by name the communities whose `COMMUNITY_STATES` came with them."""
    states = rows.loc[rows["state"].notna(), ["community", "state"]].drop_duplicates("community")
    communities = {name: load_community(name, state) for name, state in states.to_numpy()}
    return rows[rows["store"].notna()].reset_index(drop=True), communities


def load_community(name: str, state: bytes) -> Community:
    """From a row of `COMMUNITY_STATES`."""
    community: Community = pickle.loads(state)
    return replace(community, name=name)
