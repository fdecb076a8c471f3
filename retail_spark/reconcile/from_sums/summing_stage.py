"""One pass over the bottom series that brings sums, and little else, to the driver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, exactly_summable, group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.parcels import gathered, text_hash
from retail_spark.engine.runner import run_batched, run_scan
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.problems import Notes
from retail_spark.reconcile.from_sums.nodes import ParentFinder
from retail_spark.reconcile.from_sums.sample import Sampler
from retail_spark.reconcile.from_sums.solvers import Statistics
from retail_spark.reconcile.tables import BATCH_STATISTICS, NODE_SUMS

# From a batch's rows, and their parents (series x upper levels), to what is wanted of them.
Describe = Callable[[pd.DataFrame, Array], Statistics]


@dataclass(frozen=True)
class Summer:
    bottom: Dataset
    finder: ParentFinder
    # About the largest value that any node has.
    scale: float
    # About how many numbers the upper nodes hold.
    upper_cells: int
    log: Log

    def gather(
        self, describe: Describe, sampler: Sampler | None = None
    ) -> tuple[Statistics, pd.DataFrame]:
        """The statistics of all series, and the rows that `sampler` chose.

        Nothing depends on how the series were divided into batches: sums are exact, and series are
        put in the order of their keys' hashes.
        """
        finder = self.finder
        scale = self.scale

        def describe_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
            for table in gathered(batches):
                rows = table.to_pandas()
                parents = finder.parents(rows)
                found = describe(rows, parents)
                batch = {
                    "hashes": [text_hash(rows["key"]).tobytes()],
                    "by_series": [found.by_series.tobytes()],
                    "type": [found.by_series.dtype.str],
                    "overall": [found.overall.tobytes()],
                }
                yield {
                    "sums": _node_sums(exactly_summable(found.summed, scale), parents),
                    "batches": pd.DataFrame(batch),
                    "sample": rows[sampler.chosen(rows)] if sampler else rows[:0],
                }

        schemas = {"sums": NODE_SUMS, "batches": BATCH_STATISTICS, "sample": self.bottom.fields}
        tables = run_scan(self.bottom, describe_batches, schemas)
        batches = tables["batches"].collect()
        hashes = np.frombuffer(b"".join(batches["hashes"]), np.uint64)
        by_series = np.frombuffer(b"".join(batches["by_series"]), batches["type"].iloc[0])
        statistics = Statistics(
            summed=self._added_up(tables["sums"]),
            by_series=by_series.reshape(len(hashes), len(by_series) // len(hashes))[
                hashes.argsort()
            ],
            overall=np.sum([np.frombuffer(each) for each in batches["overall"]], axis=0),
        )
        sample = tables["sample"].collect().sort_values("key") if sampler else pd.DataFrame()
        return statistics, sample

    def _added_up(self, partial_sums: Dataset) -> Array:
        """upper nodes x columns. A node's series may lie in every batch, so executors add those."""
        task = Task(name="reconcile", keys=["node"], work=_add_batches, schemas={"sums": NODE_SUMS})
        rows = run_batched(partial_sums, task, self.log, self.upper_cells)["sums"].collect()
        nodes = len(self.finder.upper_keys)
        if rows.empty:
            return np.empty((nodes, 0))
        return group_sum(stack(rows["sums"]), rows["node"].to_numpy(), nodes)


def _node_sums(values: Array, parents: Array) -> pd.DataFrame:
    """Rows of NODE_SUMS, from series x columns and series x upper levels."""
    if not values.shape[1]:
        return pd.DataFrame()
    frames = []
    for level in parents.T:
        nodes, group = np.unique(level, return_inverse=True)
        frames.append(pd.DataFrame({"node": nodes, "sums": unstack(group_sum(values, group))}))
    return pd.concat(frames).query("node >= 0")


def _add_batches(rows: pd.DataFrame, notes: Notes) -> Results:
    return {"sums": _node_sums(stack(rows["sums"]), rows[["node"]].to_numpy())}
