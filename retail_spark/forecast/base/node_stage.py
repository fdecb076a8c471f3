"""The series of every node: the panel's own, and their sums over the hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.forecast.base.cohorts import cohort_size, deal_items
from retail_spark.panel.block import Block, Shape
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import (
    KEY_SEPARATOR,
    NODE_COLUMNS,
    NODE_SCHEMA,
    Hierarchy,
    describe_nodes,
    node_keys,
)
from retail_spark.series.nodes import Nodes
from retail_spark.series.signals import Signals
from retail_spark.series.sums import finish_sums, node_contributions

BOTTOM = "bottom"
UPPER = "upper"
_OUTCOMES = ("outcome", "demand", "sold")
_SUMS = ("units", "heard", "weight", "price", "drivers", "observed", *_OUTCOMES)
_UPPER_ARRAYS = ("units", "price", "drivers", "observed", *_OUTCOMES)


@dataclass(frozen=True)
class Batch:
    nodes: Nodes
    names: pd.DataFrame
    # `outcome` calibrates, and is what models saw. `demand` scores, and `sold` is as recorded.
    outcomes: dict[str, Array]


@dataclass(frozen=True)
class Unpacker:
    """Turns rows of the node table into arrays, on an executor."""

    shape: Shape
    catalogue: Catalogue
    levels: Hierarchy
    horizon: int
    signals: Signals | None

    def labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            {name: self.catalogue.label(name, rows) for name in self.levels.columns}
        )

    def __call__(self, rows: pd.DataFrame) -> Batch:
        """`rows` are all of one tier."""
        rows = rows.reset_index(drop=True)
        shared = rows["market"].to_numpy(), self._matches(rows), Revisions.of(rows["revisions"])
        if rows["tier"].iloc[0] == UPPER:
            outcomes = {name: stack(rows[name]) for name in _OUTCOMES}
            return Batch(Nodes(self._upper_block(rows), *shared), rows[NODE_COLUMNS], outcomes)
        block = to_block(rows, self.shape)
        patterns = {row: each for row, each in enumerate(rows["pattern"]) if len(each)}
        empty = rows["empty_shelf"].eq(True).to_numpy() if "empty_shelf" in rows else False
        nodes = Nodes(block, *shared, patterns, stack(rows["window"]), empty)
        names = describe_nodes(self.labels(rows), self.levels.bottom, self.levels)
        return Batch(
            nodes, names.assign(note=rows["note"]), _outcomes(block, rows, nodes.revisions)
        )

    def _upper_block(self, rows: pd.DataFrame) -> Block:
        shape = replace(self.shape, planned=self.horizon, has_stock=False, silent={})
        block = to_block(rows.assign(listed=[np.full(self.horizon, np.nan)] * len(rows)), shape)
        # Nodes that share an item or a store share its patterns; any other is its own kind.
        item, store = (rows[name].fillna(rows["key"]).to_numpy() for name in ("item", "store"))
        return replace(
            block,
            silent=np.isnan(block.units),
            item=item,
            store=store,
            category=rows["level"].to_numpy(),
        )

    def _matches(self, rows: pd.DataFrame) -> Array:
        if self.signals is None:
            return np.empty((len(rows), 0), dtype=bool)
        category = rows["category"].fillna(rows["item"].map(self.catalogue.items["category"]))
        region = pd.Series("", index=rows.index)
        if self.signals.column:
            region = self.catalogue.label(self.signals.column, rows)
        return self.signals.matches(category.fillna("").to_numpy(), region.fillna("").to_numpy())


def _outcomes(block: Block, rows: pd.DataFrame, revisions: Revisions) -> dict[str, Array]:
    sold = stack(rows["sold"])
    sold = np.where(block.silent, sold, fill_nan(sold))
    return {
        "outcome": np.where(block.silent, np.nan, fill_nan(revised(block.units, revisions, 0))),
        "demand": sold + fill_nan(stack(rows["lost"])) if block.shape.has_stock else sold,
        "sold": sold,
    }


@dataclass(frozen=True)
class NodeTable:
    # One row per node, with its `tier`, `market` and `cohort`.
    rows: Dataset
    by_level: dict[str, int]
    # Cohorts are numbered from 0, those of the bottom series first.
    bottom_cohorts: int
    cohorts: int


def node_table(panel: SalesPanel, unpack: Unpacker, log: Log) -> NodeTable:
    """From the panel of histories."""
    engine = panel.series.engine
    name = unpack.levels.bottom_name
    counts = panel.series.group("item", "category", series="count(*)").collect()
    items = deal_items(counts, panel.shape.calendar.length)
    rows = panel.series.join(
        engine.rows(items, "item string, part int, first int, spread int"), ["item"]
    )
    rows = rows.join(
        engine.rows(enumerate(panel.catalogue.stores), "place int, store string"), ["store"]
    )
    joint = f"chr({ord(KEY_SEPARATOR)})"
    bottom = rows.assign(
        tier=f"'{BOTTOM}'",
        market=f"concat_ws({joint}, store, category, cast(part as string))",
        key=f"concat_ws({joint}, '{name}', store, item)",
        cohort="`first` + place % spread",
    ).drop("part", "first", "spread", "place")
    count = int((items["first"] + items["spread"]).max())
    table = NodeTable(bottom, {name: int(counts["series"].sum())}, count, count)
    return _with_upper(table, panel, unpack, log) if unpack.levels.upper else table


def _schema(arrays: Sequence[str]) -> str:
    return ", ".join(
        [NODE_SCHEMA, "category string", *(f"{n} array<double>" for n in [*arrays, "revisions"])]
    )


def _with_upper(table: NodeTable, panel: SalesPanel, unpack: Unpacker, log: Log) -> NodeTable:
    """Each batch sums its own series first, so that no task holds all of a large node's."""
    summing = Task(
        "hierarchy",
        ["cohort"],
        partial(_sum_batch, unpack),
        {"sums": _schema(_SUMS)},
        ["key"],
        at_once=1,
        numbered=("cohort", table.cohorts),
    )
    parts = run_batched(table.rows, summing, log, panel.cells)["sums"]
    counts = dict(parts.group("level", n="count(distinct `key`)").collect().to_numpy())
    # Small levels share the first cohort, and a large one has cohorts of its own.
    size = cohort_size(panel.shape.calendar.length)
    cohorts = {}
    following = table.cohorts + 1
    for level, count in sorted(counts.items()):
        own = round(count / size + 0.25)
        cohorts[level] = (following, own) if own else (table.cohorts, 1)
        following = following + own
    drivers = len(panel.shape.drivers)

    def finish(rows: pd.DataFrame, notes: Notes) -> Results:
        nodes = _finish_batch(rows, drivers)
        first, spread = np.array([cohorts[level] for level in nodes["level"]]).T
        dealt = (text_hash(nodes["item"].fillna(nodes["key"])) >> np.uint64(8)).astype(int)
        return {
            "nodes": nodes.assign(cohort=first + dealt % spread, tier=UPPER, market=nodes["key"])
        }

    schema = f"{_schema(_UPPER_ARRAYS)}, cohort int, tier string, market string"
    upper = run_batched(
        parts, Task("hierarchy", ["key"], finish, {"nodes": schema}), log, panel.cells // 2
    )
    return NodeTable(
        table.rows.append(upper["nodes"]), table.by_level | counts, table.cohorts, following
    )


def _sum_batch(unpack: Unpacker, rows: pd.DataFrame, notes: Notes) -> Results:
    block = to_block(rows, unpack.shape)
    labels = unpack.labels(rows)
    revisions = Revisions.of(rows["revisions"])
    parts = node_contributions(block, revised(block.units, revisions, 0), unpack.horizon)
    parts |= {name: fill_nan(each) for name, each in _outcomes(block, rows, revisions).items()}
    frames = []
    for level in unpack.levels.upper:
        keys = node_keys(labels, level)
        group = pd.factorize(keys)[0]
        first = ~keys.duplicated()
        frame = describe_nodes(labels[first], level, unpack.levels)
        frame["category"] = rows["category"][first] if "category" in level else None
        frame["revisions"] = revisions.by_group(group, len(frame))
        frames.append(frame.assign(**{n: unstack(group_sum(v, group)) for n, v in parts.items()}))
    return {"sums": pd.concat(frames)}


def _finish_batch(rows: pd.DataFrame, drivers: int) -> pd.DataFrame:
    group = pd.factorize(rows["key"])[0]
    first = ~rows["key"].duplicated()
    # Rounded, so that the order in which batches were added leaves no trace.
    totals = {name: np.round(group_sum(stack(rows[name]), group), 8) for name in _SUMS}
    count, length = totals["weight"].shape
    totals["drivers"] = totals["drivers"].reshape(count, drivers, length)
    done = finish_sums(totals) | {
        n: np.where(totals["heard"] > 0, totals[n], np.nan) for n in _OUTCOMES
    }
    revisions = Revisions.of(rows["revisions"]).by_group(group, count)
    return rows[first].assign(**{n: unstack(v) for n, v in done.items()}, revisions=revisions)
