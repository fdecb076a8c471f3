"""Reconcile a table of nodes: on the driver, by parts on executors, or bottom-up in Spark."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import (
    as_date,
    explode,
    from_pandas,
    stack,
    to_pandas,
    union,
    unstack,
)
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Results, Task, run_batched
from retail_spark.errors import InputError
from retail_spark.hierarchy.keys import node_key
from retail_spark.hierarchy.levels import JOINT, TOTAL, Levels, level_name
from retail_spark.hierarchy.methods import Case, reconcile
from retail_spark.hierarchy.structure import Structure
from retail_spark.options.hierarchy import ReconcileOptions
from retail_spark.problems import Notes

# `method` has one entry for each element of `final`.
_RESULT = "key string, model string, final array<double>, method array<string>"
_INPUT = ["key", "level", "labels", "model", "base", "active", "history", "errors"]


@dataclass(frozen=True)
class NodeArrays:
    """How to read a node's arrays. `base` has `horizon` values for each origin."""

    horizon: int
    # For each origin, how many periods of `history` and `errors` lay before it.
    known: Sequence[int]
    # The first period that has errors, and how many of the latest are used.
    first_error: int
    window: int
    year: int


def check_size(nodes: int, options: ReconcileOptions) -> None:
    if options.method not in ("none", "bottom_up") and not options.reconcile_by:
        limits.DRIVER_NODES.check(nodes, "The hierarchy")


def reconcile_bottom(
    nodes: DataFrame,
    count: int,
    levels: Levels,
    layout: NodeArrays,
    options: ReconcileOptions,
    log: Log,
) -> DataFrame:
    """The bottom rows' key, labels, model, `final` and `method`; `count` is nodes per model."""
    bottom = nodes.filter(F.col("level") == levels.bottom_name)
    if options.method in ("none", "bottom_up") or not levels.upper:
        method = "none" if options.method == "none" else "bottom_up"
        final = F.col("base").cast("array<double>")
        if options.non_negative and method != "none":
            final = F.transform(final, lambda value: F.greatest(value, F.lit(0.0)))
        methods = F.array_repeat(F.lit(method), F.size("base"))
        return bottom.select(
            "key", "model", "labels", final.alias("final"), methods.alias("method")
        )
    check_size(count, options)
    if options.reconcile_by:
        results = _by_parts(nodes.select(*_INPUT), count, levels, layout, options, log)
    else:
        models = sorted(row[0] for row in nodes.select("model").distinct().collect())
        collected = (to_pandas(nodes.filter(F.col("model") == m).select(*_INPUT)) for m in models)
        solved = pd.concat(solve(rows, levels, layout, options) for rows in collected)
        results = from_pandas(nodes.sparkSession, solved, _RESULT)
    return bottom.select("key", "model", "labels").join(results, ["key", "model"], "inner")


def _by_parts(
    nodes: DataFrame,
    count: int,
    levels: Levels,
    layout: NodeArrays,
    options: ReconcileOptions,
    log: Log,
) -> DataFrame:
    """Each part is reconciled with the nodes that lie wholly in it. Those that span parts are
    later summed from the bottom."""
    column = str(options.reconcile_by)
    if not any(column in level for level in levels.upper):
        raise InputError(
            f"reconcile_by is '{column}', which no level of the hierarchy has. "
            f"Add [{column}] to the hierarchy, or choose one of its columns."
        )
    part = F.col("labels")[levels.columns.index(column)]

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        parts = batch.groupby(["model", "part"])
        return {"rows": pd.concat(solve(rows, levels, layout, options) for _, rows in parts)}

    inside = nodes.withColumn("part", part).filter(part.isNotNull())
    task = Task("reconcile", ["model", "part"], work, {"rows": _RESULT})
    return run_batched(inside, task, log, count * layout.window)["rows"]


def solve(
    rows: pd.DataFrame, levels: Levels, layout: NodeArrays, options: ReconcileOptions
) -> pd.DataFrame:
    rows = rows.assign(is_bottom=rows["level"] == levels.bottom_name).sort_values(
        ["is_bottom", "key"]
    )
    bottom = rows[rows["is_bottom"]]
    labels = pd.DataFrame(bottom["labels"].to_list(), columns=levels.columns)
    structure = Structure.from_labels(pd.Index(rows["key"][~rows["is_bottom"]]), labels, levels)
    base = stack(rows["base"], len(layout.known), layout.horizon)
    history, errors, active = stack(rows["history"]), stack(rows["errors"]), stack(bottom["active"])
    middle = next(
        (each for each in levels.upper if set(each) == set(options.middle_level or ["?"])), None
    )
    finals, methods = [], []
    for number, known in enumerate(layout.known):
        case = Case(
            structure,
            base[:, number],
            history[:, :known],
            errors[:, max(known - layout.window, layout.first_error) : known],
            fixed=active[:, number] == 0,
            year=layout.year,
            middle=None if middle is None else level_name(middle),
            non_negative=options.non_negative,
        )
        final, method = reconcile(case, options.method)
        finals.append(final)
        methods += [method] * layout.horizon
    packed = unstack(np.stack(finals, axis=1))
    return bottom[["key", "model"]].assign(final=packed, method=[methods] * len(bottom))


def sum_up(bottom: DataFrame, levels: Levels) -> DataFrame:
    """key, model, `final` and `method` of every node, from the bottom rows'."""
    own = bottom.select("key", "model", "final", "method")
    if not levels.upper:
        return own
    keys = [node_key(level, levels) for level in levels.upper]
    long = bottom.select(F.explode(F.array(*keys)).alias("key"), "model", "final", "method").select(
        "key", "model", "method", F.posexplode("final").alias("position", "value")
    )
    method = F.col("method")[F.col("position")]
    sums = long.groupBy("key", "model", "position").agg(
        F.sum("value").alias("value"),
        F.when(F.min(method) == F.max(method), F.min(method)).otherwise("mixed").alias("method"),
    )
    ordered = F.array_sort(F.collect_list(F.struct("position", "value", "method")))
    packed = sums.groupBy("key", "model").agg(ordered.alias("sums"))
    upper = packed.select("key", "model", F.col("sums.value").alias("final"), F.col("sums.method"))
    return union([own, upper])


def reconciled_table(
    nodes: DataFrame, bottom: DataFrame, levels: Levels, days: list[int]
) -> DataFrame:
    """The table `forecasts` for another tool's nodes. One that it did not forecast has no base."""
    rows = sum_up(bottom, levels).join(
        nodes.select("key", "model", "base"), ["key", "model"], "left"
    )
    parts = F.split("key", JOINT)

    def label(name: str) -> Column:
        found = F.lit(None).cast("string")
        for level in (*levels.upper, levels.bottom):
            if name in level:
                found = F.when(
                    parts[0] == level_name(level), parts[level.index(name) + 1]
                ).otherwise(found)
        return found

    names = {
        "level": parts[0],
        "node": F.when(F.size(parts) > 1, F.array_join(F.slice(parts, 2, 99), "/")).otherwise(
            TOTAL
        ),
        "store": label("store"),
        "item": label("item"),
    }
    base = F.coalesce("base", F.array_repeat(F.lit(None).cast("double"), len(days)))
    rows = rows.withColumns({**names, "base": base, "day": F.lit(days)})
    long = explode(rows, [*names, "model"], ["day", "base", "final", "method"])
    values = F.col("final").alias("forecast"), "model", F.col("method").alias("reconcile")
    return long.select(*names, as_date("day").alias("date"), "base", *values)
