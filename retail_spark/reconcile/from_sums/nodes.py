"""The upper nodes on the driver, and a batch of bottom series on an executor, as arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.schema import stack
from retail_spark.reconcile.problem import Layout, Solve
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import Hierarchy, level_name, node_keys


@dataclass(frozen=True)
class NodeArrays:
    """Of upper nodes, of bottom series, or of the sums of the bottom series under each node."""

    # nodes x points.
    base: Array
    # Both nodes x past periods.
    history: Array
    errors: Array

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "NodeArrays":
        return cls(stack(rows["base"]), stack(rows["history"]), stack(rows["errors"]))

    def at(self, solve: Solve, layout: Layout) -> "NodeArrays":
        """The points of one solve, with the past that it may see."""
        return NodeArrays(
            base=self.base[:, solve.points],
            history=self.history[:, : solve.known_periods],
            errors=self.errors[:, layout.error_periods(solve)],
        )


@dataclass(frozen=True)
class ParentFinder:
    hierarchy: Hierarchy
    # The key of each upper node. A node's number is its place here.
    upper_keys: pd.Index

    def parents(self, rows: pd.DataFrame) -> Array:
        """series x upper levels: the number of the node above each, or -1 if it has no forecast."""
        labels = pd.DataFrame(rows["labels"].to_list(), columns=self.hierarchy.columns)
        by_level = []
        for level in self.hierarchy.upper:
            # A key is costly to spell, so that is done once for each node.
            groups = labels.groupby(list(level) or np.zeros(len(labels)), sort=False, dropna=False)
            node = groups.ngroup().to_numpy()
            first = np.unique(node, return_index=True)[1]
            by_level.append(self.upper_keys.get_indexer(node_keys(labels.iloc[first], level))[node])
        return np.stack(by_level, axis=1).astype(np.int32)

    def structure(self, parents: Array) -> Structure:
        """From series x upper levels. Levels that have no forecasts are left out."""
        named = zip(map(level_name, self.hierarchy.upper), parents.T, strict=True)
        present = {name: nodes for name, nodes in named if (nodes >= 0).any()}
        return Structure.of(present, upper=len(self.upper_keys), bottom=len(parents))


@dataclass(frozen=True)
class BottomBatch:
    # A newcomer's base is zero here, since it is in no upper forecast and comes on top of them.
    arrays: NodeArrays
    is_newcomer: Array
    # series x solves: whether it stays at its base forecast.
    fixed: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, layout: Layout) -> "BottomBatch":
        arrays = NodeArrays.of(rows)
        is_newcomer = rows["is_newcomer"].to_numpy(dtype=bool)
        arrays.base[is_newcomer] = 0
        active = stack(rows["active"])[:, [solve.origin_index for solve in layout.solves]]
        return cls(arrays, is_newcomer, fixed=(active == 0) | is_newcomer[:, None])
