"""Turn rows of the node table into arrays, on an executor."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.schema import stack
from retail_spark.panel.block import Block, PanelLayout
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.panel import to_block
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.series.hierarchy import NODE_COLUMNS, Hierarchy, describe_nodes
from retail_spark.series.nodes import Nodes
from retail_spark.series.signals import Signals

# The two tiers of nodes: stores' items, and their sums.
BOTTOM = "bottom"
UPPER = "upper"
OUTCOME_NAMES = ("outcome", "demand", "actual")


@dataclass(frozen=True)
class NodeBatch:
    nodes: Nodes
    # A row for each node, with the columns that name it. Bottom nodes also have a `note`.
    names: pd.DataFrame
    # For each of OUTCOME_NAMES, nodes x periods.
    outcomes: dict[str, Array]


@dataclass(frozen=True)
class NodeReader:
    shape: PanelLayout
    catalogue: Catalogue
    hierarchy: Hierarchy
    # The most steps that any origin looks ahead.
    horizon: int
    signals: Signals | None

    def labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each bottom series' value in every column of the hierarchy."""
        columns = self.hierarchy.columns
        return pd.DataFrame({name: self.catalogue.label(name, rows) for name in columns})

    def read(self, rows: pd.DataFrame) -> NodeBatch:
        """`rows` must all be of one tier."""
        rows = rows.reset_index(drop=True)
        if rows["tier"].iloc[0] == UPPER:
            return self._read_upper(rows)
        return self._read_bottom(rows)

    def _read_bottom(self, rows: pd.DataFrame) -> NodeBatch:
        block = to_block(rows, self.shape)
        nodes = Nodes(
            block=block,
            market=rows["market"].to_numpy(),
            matches=self._signal_matches(rows),
            revisions=Revisions.of(rows["revisions"]),
            patterns={row: pattern for row, pattern in enumerate(rows["pattern"]) if len(pattern)},
            window=stack(rows["window"]),
            empty_shelf=rows["empty_shelf"].eq(True).to_numpy(),
        )
        names = describe_nodes(self.labels(rows), self.hierarchy.bottom, self.hierarchy)
        outcomes = bottom_outcomes(block, rows, nodes.revisions)
        return NodeBatch(nodes, names.assign(note=rows["note"]), outcomes)

    def _read_upper(self, rows: pd.DataFrame) -> NodeBatch:
        shape = replace(self.shape, planned=self.horizon, has_stock=False, silent={})
        unlisted = [np.full(self.horizon, np.nan)] * len(rows)
        block = to_block(rows.assign(listed=unlisted), shape)
        # Nodes that share an item or a store share its effects. Any other is a group of its own.
        block = replace(
            block,
            silent=np.isnan(block.units),
            item=rows["item"].fillna(rows["key"]).to_numpy(),
            store=rows["store"].fillna(rows["key"]).to_numpy(),
            category=rows["level"].to_numpy(),
        )
        nodes = Nodes(
            block,
            rows["market"].to_numpy(),
            self._signal_matches(rows),
            Revisions.of(rows["revisions"]),
        )
        outcomes = {name: stack(rows[name]) for name in OUTCOME_NAMES}
        return NodeBatch(nodes, rows[NODE_COLUMNS], outcomes)

    def _signal_matches(self, rows: pd.DataFrame) -> Array:
        """nodes x signals: whether each signal bears on the node's category and region."""
        if self.signals is None:
            return np.empty((len(rows), 0), dtype=bool)
        category = rows["category"].fillna(rows["item"].map(self.catalogue.items["category"]))
        region = pd.Series("", index=rows.index)
        if self.signals.column:
            region = self.catalogue.label(self.signals.column, rows)
        return self.signals.matches(category.fillna("").to_numpy(), region.fillna("").to_numpy())


def bottom_outcomes(block: Block, rows: pd.DataFrame, revisions: Revisions) -> dict[str, Array]:
    """For each of OUTCOME_NAMES, series x periods. A missing row is zero, unless the whole store
    was silent."""
    recorded = stack(rows["sold"])
    actual = np.where(block.silent, recorded, fill_nan(recorded))
    first_seen = revised(block.units, revisions, 0)
    return {
        "outcome": np.where(block.silent, np.nan, fill_nan(first_seen)),
        "demand": actual + fill_nan(stack(rows["lost"])) if block.shape.has_stock else actual,
        "actual": actual,
    }
