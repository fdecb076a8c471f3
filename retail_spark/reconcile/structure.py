"""Which bottom series each node adds up. Nodes are ordered upper first, then bottom."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from retail_spark.arrays import Array
from retail_spark.series.hierarchy import Hierarchy, level_name, node_keys


@dataclass(frozen=True)
class Structure:
    # For each upper level, the node that each bottom series belongs to; -1 if it has none there.
    parents: dict[str, Array]
    # The aggregation matrix A: upper nodes x bottom series, of ones and zeros.
    sums: sparse.csr_array

    @classmethod
    def of(cls, parents: dict[str, Array], upper: int, bottom: int) -> "Structure":
        """`upper` and `bottom` are the numbers of nodes."""
        rows = np.concatenate([np.empty(0, dtype=int), *parents.values()])
        columns = np.tile(np.arange(bottom), len(parents))
        columns = columns[rows >= 0]
        rows = rows[rows >= 0]
        return cls(
            parents, sparse.csr_array((np.ones(len(rows)), (rows, columns)), (upper, bottom))
        )

    @classmethod
    def from_labels(
        cls, upper_keys: pd.Index, bottom: pd.DataFrame, hierarchy: Hierarchy
    ) -> "Structure":
        found = {
            level_name(each): upper_keys.get_indexer(node_keys(bottom, each))
            for each in hierarchy.upper
        }
        parents = {name: nodes for name, nodes in found.items() if (nodes >= 0).any()}
        return cls.of(parents, len(upper_keys), len(bottom))

    @property
    def upper(self) -> int:
        return int(self.sums.shape[0])

    def add_up(self, bottom: Array) -> Array:
        """From bottom series x columns to nodes x columns."""
        return np.concatenate([self.sums @ bottom, bottom])

    def level_rows(self) -> list[Array]:
        """The rows of each level, the bottom last."""
        upper = [np.unique(nodes[nodes >= 0]) for nodes in self.parents.values()]
        return [*upper, self.upper + np.arange(self.sums.shape[1])]

    def path_from(self, top: str) -> list[str]:
        """The longest run of levels from `top` down in which each nests in the one before.

        A crossed hierarchy has several; ties go to the level that was listed first.
        """
        size = {name: len(np.unique(nodes)) for name, nodes in self.parents.items()}
        paths: dict[str, list[str]] = {}
        for name in sorted(size, key=lambda name: -size[name]):
            finer = [paths[each] for each in size if each in paths and self._nests(each, name)]
            paths[name] = [name, *max(finer, key=len, default=[])]
        return paths[top]

    def _nests(self, inner: str, outer: str) -> bool:
        nodes = self.parents[inner]
        parent = np.empty(self.upper, dtype=int)
        parent[nodes] = self.parents[outer]
        return bool((nodes >= 0).all() and (parent[nodes] == self.parents[outer]).all())
