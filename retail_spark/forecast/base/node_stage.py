"""The series of every node: the panel's own, and their sums over the hierarchy."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, group_sum, known
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.hierarchy.levels import (
    JOINT,
    NODE_COLUMNS,
    NODE_SCHEMA,
    Levels,
    describe_nodes,
    node_keys,
)
from retail_spark.panel.block import Block, Shape
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.series.nodes import Nodes, contributions, finish_sums
from retail_spark.series.signals import Signals

BOTTOM, UPPER = "bottom", "upper"
# A larger category is dealt into parts, each a fair sample of an item's rivals.
MARKET_ITEMS = 500
_SUMS = ("units", "heard", "weight", "price", "drivers", "observed", "sold", "outcome")
_UPPER_ARRAYS = ("units", "price", "drivers", "observed", "sold", "outcome")


@dataclass(frozen=True)
class Batch:
    nodes: Nodes
    names: pd.DataFrame
    # What each period's forecast is judged by, and the recorded sales: less, after a stock-out.
    outcome: Array
    sold: Array


@dataclass(frozen=True)
class Unpacker:
    """Turns rows of the node table into arrays, on an executor."""

    shape: Shape
    catalogue: Catalogue
    levels: Levels
    horizon: int
    signals: Signals | None

    def labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            {name: self.catalogue.label(name, rows) for name in self.levels.columns}
        )

    def __call__(self, rows: pd.DataFrame) -> Batch:
        """`rows` are all of one pool."""
        rows = rows.reset_index(drop=True)
        if rows["pool"].iloc[0] == BOTTOM:
            block = to_block(rows, self.shape)
            names = describe_nodes(self.labels(rows), self.levels.bottom, self.levels)
            outcome, sold = _outcomes(block, rows)
        else:
            block, names = self._upper_block(rows), rows[NODE_COLUMNS]
            outcome, sold = stack(rows["outcome"]), stack(rows["sold"])
        nodes = Nodes(block, rows["market"].to_numpy(), self._matches(rows))
        return Batch(nodes, names, outcome, sold)

    def _upper_block(self, rows: pd.DataFrame) -> Block:
        shape = replace(self.shape, planned=self.horizon, has_stock=False, silent={})
        block = to_block(rows.assign(listed=[np.full(self.horizon, np.nan)] * len(rows)), shape)
        # Nodes that share an item share its response to promotions; any other is its own kind.
        kind = rows["item"].fillna(rows["key"]).to_numpy()
        return replace(
            block, silent=np.isnan(block.units), item=kind, category=rows["level"].to_numpy()
        )

    def _matches(self, rows: pd.DataFrame) -> Array:
        if self.signals is None:
            return np.empty((len(rows), 0), dtype=bool)
        category = rows["category"].fillna(rows["item"].map(self.catalogue.items["category"]))
        region = pd.Series("", index=rows.index)
        if self.signals.column:
            region = self.catalogue.label(self.signals.column, rows)
        return self.signals.matches(category.fillna("").to_numpy(), region.fillna("").to_numpy())


def _outcomes(block: Block, rows: pd.DataFrame) -> tuple[Array, Array]:
    sold = stack(rows["sold"]) if block.shape.has_stock else block.units
    outcome, sold = (np.where(block.silent, np.nan, known(each)) for each in (block.units, sold))
    return outcome, sold


def node_table(panel: SalesPanel, unpack: Unpacker, log: Log) -> Dataset:
    """One row per node, with `pool` and `market`. With stock data the panel must have `sold`."""
    items, engine = panel.catalogue.items, panel.series.engine
    parts = -(-items.groupby("category")["sold"].transform("sum").clip(lower=1) // MARKET_ITEMS)
    dealt = (text_hash(items.index) % parts.to_numpy(dtype=np.uint64)).astype(str)
    lookup = engine.rows(zip(items.index, dealt, strict=True), "item string, part string")
    joint = f"chr({ord(JOINT)})"
    bottom = panel.series.join(lookup, ["item"]).assign(
        pool=f"'{BOTTOM}'",
        market=f"concat_ws({joint}, store, category, part)",
        key=f"concat_ws({joint}, '{unpack.levels.bottom_name}', store, item)",
    )
    if not unpack.levels.upper:
        return bottom
    upper = _sum_upper(bottom, panel, unpack, log)
    return bottom.append(upper.assign(pool=f"'{UPPER}'", market="`key`"))


def _sum_upper(bottom: Dataset, panel: SalesPanel, unpack: Unpacker, log: Log) -> Dataset:
    """Each batch sums its own series first, so that no task holds all of a large node's."""
    levels, shape = unpack.levels, panel.shape
    names = f"{NODE_SCHEMA}, category string"

    def sum_batch(rows: pd.DataFrame, notes: Notes) -> Results:
        block, labels = to_block(rows, shape), unpack.labels(rows)
        outcome, sold = _outcomes(block, rows)
        parts = {
            **contributions(block, unpack.horizon),
            "outcome": known(outcome),
            "sold": known(sold),
        }
        frames = []
        for level in levels.upper:
            keys = node_keys(labels, level)
            group, first = pd.factorize(keys)[0], ~keys.duplicated()
            frame = describe_nodes(labels[first], level, levels)
            frame["category"] = rows["category"][first] if "category" in level else None
            frames.append(
                frame.assign(**{n: unstack(group_sum(v, group)) for n, v in parts.items()})
            )
        return {"sums": pd.concat(frames)}

    def finish(rows: pd.DataFrame, notes: Notes) -> Results:
        group, first = pd.factorize(rows["key"])[0], ~rows["key"].duplicated()
        # Rounded, so that the order in which batches were added leaves no trace.
        sums = {name: np.round(group_sum(stack(rows[name]), group), 8) for name in _SUMS}
        count, length = sums["weight"].shape
        sums["drivers"] = sums["drivers"].reshape(count, len(shape.drivers), length)
        done = finish_sums(sums)
        done |= {n: np.where(sums["heard"] > 0, sums[n], np.nan) for n in ("sold", "outcome")}
        return {"nodes": rows[first].assign(**{n: unstack(v) for n, v in done.items()})}

    def schema(arrays: tuple[str, ...]) -> str:
        return ", ".join([names, *(f"{name} array<double>" for name in arrays)])

    summing = Task("hierarchy", ["market"], sum_batch, {"sums": schema(_SUMS)})
    sums = run_batched(bottom, summing, log, panel.cells)["sums"]
    finishing = Task("hierarchy", ["key"], finish, {"nodes": schema(_UPPER_ARRAYS)})
    return run_batched(sums, finishing, log, panel.cells // 4)["nodes"]
