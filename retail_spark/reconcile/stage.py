"""Reconcile a table of nodes: on the driver, by parts on executors, or bottom-up in Spark."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.arrays import Array, group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.problems import Notes
from retail_spark.reconcile.methods import Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import (
    NODE_COLUMNS,
    NODE_SCHEMA,
    Hierarchy,
    describe_nodes,
    level_name,
    node_keys,
)

# `method` has one entry for each solve.
_RESULT = "key string, model string, final array<double>, method array<string>"
_BOTTOM = f"{NODE_SCHEMA}, model string, final array<double>, method array<string>"
_INPUT = ["key", "level", "labels", "model", "base", "active", "history", "errors", "apart"]


@dataclass(frozen=True)
class Solve:
    """Columns of `base` that are reconciled together, as of one origin."""

    columns: Array
    # How many periods of `history` and `errors` lay before it, and its place in `active`.
    known: int
    origin: int


@dataclass(frozen=True)
class NodeArrays:
    """How to read a node's arrays. Columns that no solve names stay as they are."""

    solves: Sequence[Solve]
    # The first period that has errors, and how many of the latest are used.
    first_error: int
    window: int
    year: int
    # Whether a bottom forecast of zero means that nothing will be sold.
    zero_is_final: bool = False


def check_size(nodes: int, options: ReconcileOptions) -> None:
    if options.method not in ("none", "bottom_up") and not options.reconcile_by:
        limits.DRIVER_NODES.check(nodes, "The hierarchy")


def reconcile_bottom(
    nodes: Dataset,
    count: int,
    levels: Hierarchy,
    layout: NodeArrays,
    options: ReconcileOptions,
    log: Log,
) -> Dataset:
    """The bottom rows' names, model, `final` and `method`; `count` is nodes per model."""
    bottom = at_level(nodes, levels.bottom_name)
    if options.method in ("none", "bottom_up") or not levels.upper:
        method = "none" if options.method == "none" else "bottom_up"
        least = 0 if options.non_negative and method != "none" else -np.inf

        def as_they_are(table: pa.Table) -> pd.DataFrame:
            rows = table.to_pandas()
            final = unstack(np.maximum(stack(rows["base"]), least))
            return rows.assign(final=final, method=[[method] * len(layout.solves)] * len(rows))

        return bottom.select(*NODE_COLUMNS, "model", "base").map(as_they_are, _BOTTOM).checkpoint()
    check_size(count, options)
    if options.reconcile_by:
        results = _by_parts(nodes.select(*_INPUT), count, levels, layout, options, log)
    else:
        collected = (
            nodes.select(*_INPUT).where_in("model", [m]).collect() for m in nodes.distinct("model")
        )
        solved = pd.concat(solve(rows, levels, layout, options) for rows in collected)
        results = nodes.engine.rows(solved, _RESULT)
    return bottom.select(*NODE_COLUMNS, "model").join(results, ["key", "model"])


def at_level(nodes: Dataset, level: str) -> Dataset:
    return nodes.where_in("level", [level])


def _by_parts(
    nodes: Dataset,
    count: int,
    levels: Hierarchy,
    layout: NodeArrays,
    options: ReconcileOptions,
    log: Log,
) -> Dataset:
    """Each part is reconciled with the nodes that lie wholly in it. Those that span parts are
    later summed from the bottom."""
    column = str(options.reconcile_by)
    if not any(column in level for level in levels.upper):
        raise InputError(
            f"reconcile_by is '{column}', which no level of the hierarchy has. "
            f"Add [{column}] to the hierarchy, or choose one of its columns."
        )
    place = levels.columns.index(column)

    def with_part(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return rows.assign(part=[labels[place] for labels in rows["labels"]]).dropna(subset="part")

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        parts = batch.groupby(["model", "part"])
        limits.PART_NODES.check(int(parts.size().max()), f"One value of {column}")
        return {"rows": pd.concat(solve(rows, levels, layout, options) for _, rows in parts)}

    inside = nodes.map(with_part, {**nodes.fields, "part": "string"})
    task = Task("reconcile", ["model", "part"], work, {"rows": _RESULT})
    return run_batched(inside, task, log, count * layout.window)["rows"]


def solve(
    rows: pd.DataFrame, levels: Hierarchy, layout: NodeArrays, options: ReconcileOptions
) -> pd.DataFrame:
    rows = rows.assign(is_bottom=rows["level"] == levels.bottom_name).sort_values(
        ["is_bottom", "key"]
    )
    bottom = rows[rows["is_bottom"]]
    labels = pd.DataFrame(bottom["labels"].to_list(), columns=levels.columns)
    structure = Structure.from_labels(pd.Index(rows["key"][~rows["is_bottom"]]), labels, levels)
    base, history, errors = (stack(rows[name]) for name in ("base", "history", "errors"))
    own = base[structure.upper :].copy()
    apart = bottom["apart"].to_numpy(dtype=bool)
    # A newcomer is in no upper forecast, and comes on top of them.
    base[structure.upper :][apart] = 0
    idle = (stack(bottom["active"]) == 0) | apart[:, None]
    middle = next(
        (each for each in levels.upper if set(each) == set(options.middle_level or ["?"])), None
    )
    final = own.copy()
    methods = []
    for each in layout.solves:
        case = Case(
            structure,
            base[:, each.columns],
            history[:, : each.known],
            errors[:, max(each.known - layout.window, layout.first_error) : each.known],
            fixed=idle[:, each.origin],
            year=layout.year,
            middle=None if middle is None else level_name(middle),
            non_negative=options.non_negative,
        )
        final[:, each.columns], method = reconcile(case, options.method)
        methods.append(method)
    if layout.zero_is_final:
        final = np.where((own > 0) & ~apart[:, None], final, own)
    return bottom[["key", "model"]].assign(final=unstack(final), method=[methods] * len(bottom))


def sum_up(bottom: Dataset, levels: Hierarchy, log: Log) -> Dataset:
    """The same columns for every node, from the bottom rows'. Each batch sums its own series
    first, so that no task holds all of a large node's. Every array of numbers is summed."""
    if not levels.upper:
        return bottom
    summed = [name for name, kind in bottom.fields.items() if kind == "array<double>"]
    schema = ", ".join(f"{name} {kind}" for name, kind in bottom.fields.items())

    def by_node(rows: pd.DataFrame) -> pd.DataFrame:
        group = rows.groupby(["key", "model"], sort=False).ngroup().to_numpy()
        first = np.unique(group, return_index=True)[1]
        methods = np.array(rows["method"].to_list(), dtype=object)
        mixed = group_sum(methods != methods[first][group], group) > 0
        return rows.iloc[first].assign(
            **{name: unstack(group_sum(stack(rows[name]), group)) for name in summed},
            method=unstack(np.where(mixed, "mixed", methods[first])),
        )

    def partial_sums(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        labels = pd.DataFrame(rows["labels"].to_list(), columns=levels.columns)
        parts = []
        for level in levels.upper:
            nodes = by_node(rows.assign(key=node_keys(labels, level)))
            parts.append(nodes.assign(**describe_nodes(labels.loc[nodes.index], level, levels)))
        return pd.concat(parts)

    task = Task("reconcile", ["key"], lambda rows, _: {"sums": by_node(rows)}, {"sums": schema})
    return bottom.append(run_batched(bottom.map(partial_sums, schema), task, log)["sums"])


def reconciled_table(
    nodes: Dataset, bottom: Dataset, levels: Hierarchy, days: list[int], log: Log
) -> Dataset:
    """The table `forecasts` for another tool's nodes. One that it did not forecast has no base."""

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        nothing = np.full(len(days), np.nan)
        return rows.loc[rows.index.repeat(len(days))].assign(
            date=np.tile(days, len(rows)),
            base=np.concatenate([nothing if base is None else base for base in rows["base"]]),
            forecast=stack(rows["final"]).ravel(),
            unadjusted=stack(rows.get("unadjusted", rows["final"])).ravel(),
            reconcile=np.repeat([methods[0] for methods in rows["method"]], len(days)),
        )

    rows = sum_up(bottom, levels, log).join(
        nodes.select("key", "model", "base"), ["key", "model"], "left"
    )
    names = "level string, node string, store string, item string, date date"
    return rows.map(
        work,
        f"{names}, base double, forecast double, model string, reconcile string, unadjusted double",
    ).checkpoint()
