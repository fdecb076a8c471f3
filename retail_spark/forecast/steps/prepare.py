"""Step 1: the history of every node. The bottom series are dealt into cohorts, and summed over
the hierarchy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan, group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.forecast.base.cohorts import CohortRange, deal_items, deal_levels
from retail_spark.forecast.base.node_batch import (
    BOTTOM,
    OUTCOME_NAMES,
    UPPER,
    NodeReader,
    bottom_outcomes,
)
from retail_spark.forecast.spec import ForecastInputs, ForecastSpec
from retail_spark.forecast.tables import PARTIAL_SUMS, UPPER_NODES
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import KEY_SEPARATOR, describe_nodes, node_keys
from retail_spark.series.sums import finish_sums, node_contributions
from retail_spark.transference.borrowed_demand_stage import remove_borrowed_demand

_SUMMED = ("units", "heard", "weight", "price", "drivers", "observed", *OUTCOME_NAMES)


@dataclass(frozen=True)
class NodeTable:
    # The histories with PLACEMENT, `key` and `empty_shelf`, followed by UPPER_NODES.
    rows: Dataset
    nodes_by_level: dict[str, int]
    # Cohorts are numbered from 0, those of the bottom series first.
    bottom_cohorts: int
    cohorts: int
    # Bottom series times periods, by which tasks are sized.
    cells: int


def prepare(spec: ForecastSpec, inputs: ForecastInputs, log: Log) -> NodeTable:
    histories = inputs.histories
    if inputs.substitution_rates is not None:
        histories = remove_borrowed_demand(histories, inputs.substitution_rates, log)
    histories = replace(histories, series=_flag_empty(histories.series, inputs.empty_shelves))
    bottom = _bottom_nodes(histories, spec.hierarchy.bottom_name)
    if not spec.hierarchy.upper:
        return bottom
    return _with_upper_nodes(bottom, spec.reader, log)


def _flag_empty(series: Dataset, empty_shelves: Dataset | None) -> Dataset:
    if empty_shelves is None:
        return series.assign(empty_shelf="false")
    flags = empty_shelves.select("store", "item", empty_shelf="true")
    return series.join(flags, ["store", "item"], "left")


def _bottom_nodes(histories: SalesPanel, level: str) -> NodeTable:
    engine = histories.series.engine
    counts = histories.series.group("item", "category", series="count(*)").collect()
    items = deal_items(counts, histories.shape.calendar.length)
    item_rows = engine.rows(items, "item string, part int, first_cohort int, cohorts int")
    store_rows = engine.rows(enumerate(histories.catalogue.stores), "place int, store string")
    rows = histories.series.join(item_rows, ["item"]).join(store_rows, ["store"])
    separator = f"chr({ord(KEY_SEPARATOR)})"
    rows = rows.assign(
        tier=f"'{BOTTOM}'",
        market=f"concat_ws({separator}, store, category, cast(part as string))",
        key=f"concat_ws({separator}, '{level}', store, item)",
        cohort="first_cohort + place % cohorts",
    )
    cohorts = int((items["first_cohort"] + items["cohorts"]).max())
    return NodeTable(
        rows=rows.drop("part", "first_cohort", "cohorts", "place"),
        nodes_by_level={level: int(counts["series"].sum())},
        bottom_cohorts=cohorts,
        cohorts=cohorts,
        cells=histories.cells,
    )


def _with_upper_nodes(bottom: NodeTable, reader: NodeReader, log: Log) -> NodeTable:
    """Each cohort sums its own series first, so that no task holds all of a large node's."""
    summing = Task(
        name="hierarchy",
        keys=["cohort"],
        work=partial(_sum_cohort, reader),
        schemas={"sums": PARTIAL_SUMS},
        order=["key"],
        at_once=1,
        numbered=("cohort", bottom.cohorts),
    )
    partial_sums = run_batched(bottom.rows, summing, log, bottom.cells)["sums"]
    counted = partial_sums.group("level", nodes="count(distinct `key`)")
    counts = dict(counted.collect().to_numpy())
    ranges, cohorts = deal_levels(counts, reader.shape.calendar.length, first=bottom.cohorts)
    finishing = Task(
        name="hierarchy",
        keys=["key"],
        work=partial(_finish_nodes, len(reader.shape.drivers), ranges),
        schemas={"nodes": UPPER_NODES},
    )
    upper = run_batched(partial_sums, finishing, log, bottom.cells // 2)["nodes"]
    return replace(
        bottom,
        rows=bottom.rows.append(upper),
        nodes_by_level=bottom.nodes_by_level | counts,
        cohorts=cohorts,
    )


def _sum_cohort(reader: NodeReader, rows: pd.DataFrame, notes: Notes) -> Results:
    block = to_block(rows, reader.shape)
    labels = reader.labels(rows)
    revisions = Revisions.of(rows["revisions"])
    addends = node_contributions(block, revised(block.units, revisions, 0), reader.horizon)
    for name, values in bottom_outcomes(block, rows, revisions).items():
        addends[name] = fill_nan(values)
    frames = []
    for level in reader.hierarchy.upper:
        keys = node_keys(labels, level)
        node = pd.factorize(keys)[0]
        is_first = ~keys.duplicated()
        frame = describe_nodes(labels[is_first], level, reader.hierarchy)
        frame["category"] = rows["category"][is_first] if "category" in level else None
        frame["revisions"] = revisions.by_group(node, len(frame))
        sums = {name: unstack(group_sum(values, node)) for name, values in addends.items()}
        frames.append(frame.assign(**sums))
    return {"sums": pd.concat(frames)}


def _finish_nodes(
    drivers: int, ranges: Mapping[str, CohortRange], rows: pd.DataFrame, notes: Notes
) -> Results:
    node = pd.factorize(rows["key"])[0]
    # Rounded, so that the order in which the cohorts were added leaves no trace.
    totals = {name: np.round(group_sum(stack(rows[name]), node), 8) for name in _SUMMED}
    count, length = totals["weight"].shape
    totals["drivers"] = totals["drivers"].reshape(count, drivers, length)
    arrays = finish_sums(totals)
    for name in OUTCOME_NAMES:
        arrays[name] = np.where(totals["heard"] > 0, totals[name], np.nan)
    nodes = rows[~rows["key"].duplicated()].assign(
        **{name: unstack(values) for name, values in arrays.items()},
        revisions=Revisions.of(rows["revisions"]).by_group(node, count),
    )
    first_cohort, cohorts = np.array([ranges[level] for level in nodes["level"]]).T
    # An item's nodes share a cohort, so that they can share its effects.
    lot = (text_hash(nodes["item"].fillna(nodes["key"])) >> np.uint64(8)).astype(int)
    placed = nodes.assign(cohort=first_cohort + lot % cohorts, tier=UPPER, market=nodes["key"])
    return {"nodes": placed}
