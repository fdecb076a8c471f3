"""Sum the bottom series up to every node."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import Hierarchy, describe_nodes, node_keys


def sum_up(bottom: Dataset, hierarchy: Hierarchy, log: Log) -> Dataset:
    """The same columns for every node. `bottom` has those of RECONCILED, and may have further
    doubles and arrays of doubles, all of which are summed.

    Each batch sums its own series first, so that no task holds all of a large node's.
    """
    if not hierarchy.upper:
        return bottom
    fields = bottom.fields

    def sum_batch(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        labels = pd.DataFrame(rows["labels"].to_list(), columns=hierarchy.columns)
        frames = []
        for level in hierarchy.upper:
            nodes = _sum_by_key(rows.assign(key=node_keys(labels, level)), fields)
            frames.append(nodes.assign(**describe_nodes(labels.loc[nodes.index], level, hierarchy)))
        return pd.concat(frames)

    def sum_batches(rows: pd.DataFrame, notes: Notes) -> Results:
        return {"sums": _sum_by_key(rows, fields)}

    task = Task(name="reconcile", keys=["key"], work=sum_batches, schemas={"sums": fields})
    return bottom.append(run_batched(bottom.map(sum_batch, fields), task, log)["sums"])


def _sum_by_key(rows: pd.DataFrame, fields: Mapping[str, str]) -> pd.DataFrame:
    node = rows.groupby(["key", "model"], sort=False).ngroup().to_numpy()
    first = np.unique(node, return_index=True)[1]
    nodes = rows.iloc[first].copy()
    for name, kind in fields.items():
        if kind == "array<double>":
            nodes[name] = unstack(group_sum(stack(rows[name]), node))
        elif kind == "double":
            nodes[name] = group_sum(rows[name].to_numpy(), node)
    methods = np.array(rows["reconcile"].to_list(), dtype=object)
    mixed = group_sum(methods != methods[first][node], node) > 0
    return nodes.assign(reconcile=unstack(np.where(mixed, "mixed", methods[first])))
