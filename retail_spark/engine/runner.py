"""The one way that work reaches executors: a pandas function, with many groups in each call.

A call costs milliseconds before it does anything, so groups are hashed into buckets and the work
handles a bucket at once. Work must give each group the same result whatever shares its bucket.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark import problems
from retail_spark.arrays import Array
from retail_spark.engine import batches, parcels, worker
from retail_spark.engine.frames import Tables, fields, from_pandas, to_pandas
from retail_spark.engine.keep import keep
from retail_spark.engine.log import Log
from retail_spark.engine.placement import BUCKET, bucket_labels, each_alone, in_buckets
from retail_spark.errors import InputError, RetailSparkError
from retail_spark.problems import Notes

Results = Mapping[str, pd.DataFrame]
Work = Callable[[pd.DataFrame, Notes], Results]

# On tiny inputs one odd group is a large share, and is no sign of a general fault.
FAILURES_ALWAYS_ALLOWED = 2
_SIDE_TABLES = {"problems": problems.SCHEMA, "tally": "kind string, count long, detail string"}


@dataclass(frozen=True)
class Task:
    name: str
    keys: Sequence[str]
    work: Work
    schemas: Mapping[str, str]
    # Further columns that fix the order of rows within a group.
    order: Sequence[str] = ()
    # Without a fallback a failing group stops the run, since its rows would otherwise vanish.
    fallback: Work | None = None
    max_failed: float = 0.2


def no_result(rows: pd.DataFrame, notes: Notes) -> Results:
    """The fallback of an analysis that can leave a group out; `problems` names the group."""
    return {}


def run_batched(frame: DataFrame, task: Task, log: Log, cells: int = 0) -> Tables:
    """Run many light groups. `cells` is about how many numbers they hold in all."""
    return _run(*in_buckets(frame, task.keys, cells), task, log)


def run_long(frame: DataFrame, task: Task, log: Log, cells: int) -> Tables:
    """As `run_batched`, for very many narrow rows. The work gets its keys as categoricals."""
    buckets, partitions = bucket_labels(frame.sparkSession, cells)
    return _run(parcels.wrap(frame, task.keys, buckets), partitions, task, log, parcels.unwrap)


def run_each(frame: DataFrame, task: Task, log: Log, groups: int) -> Tables:
    """Run a few heavy groups, each in a call of its own."""
    return _run(*each_alone(frame, task.keys, groups), task, log)


def run_here(frame: DataFrame, task: Task, log: Log) -> Tables:
    """Run the same work on the driver, for a table that is known to be small."""
    results = defaultdict(pd.DataFrame, merge(_process(to_pandas(frame), task)))
    _check(results["tally"].itertuples(index=False), task)
    log.rows += [problems.Problem(*row) for row in results["problems"].itertuples(index=False)]
    return {
        name: from_pandas(frame.sparkSession, results[name], ddl)
        for name, ddl in task.schemas.items()
    }


def merge(results: Iterable[Results]) -> Results:
    """Several results as one, table by table."""
    parts = defaultdict(list)
    for result in results:
        for name, frame in result.items():
            parts[name].append(frame)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}


def _plain(bucket: pa.Table) -> pd.DataFrame:
    return bucket.to_pandas(use_threads=False)


def _run(
    frame: DataFrame,
    partitions: int,
    task: Task,
    log: Log,
    read: Callable[[pa.Table], pd.DataFrame] = _plain,
) -> Tables:
    schemas = {name: fields(ddl) for name, ddl in {**task.schemas, **_SIDE_TABLES}.items()}

    def call(given: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for bucket in batches.split_runs(given, BUCKET):
            for result in _process(read(bucket), task):
                filled = {name: rows for name, rows in result.items() if len(rows)}
                yield from (batches.to_wide(name, rows, schemas) for name, rows in filled.items())
        worker.settle()

    ddl = ", ".join(f"{name} {kind}" for name, kind in batches.wide_columns(schemas).items())
    # A stated count stops adaptive execution from merging costly groups into one task.
    result = (
        frame.repartition(partitions, BUCKET).sortWithinPartitions(BUCKET).mapInArrow(call, ddl)
    )
    # Every table reads this result, and it would be fitted again for each.
    result = keep(result)
    tables = {
        table: result.filter(f"{batches.TABLE} = '{table}'").selectExpr(
            *(f"{table}__{name} AS `{name}`" for name in columns)
        )
        for table, columns in schemas.items()
    }
    totals = _check(tables.pop("tally").collect(), task)
    found = tables.pop("problems")
    if totals.get("problems"):
        log.frames.append(found)
    return tables


def _check(tally: Iterable[Any], task: Task) -> dict[str, int]:
    totals: dict[str, int] = {}
    details: dict[str, str] = {}
    for kind, count, detail in sorted(tally):
        totals[kind] = totals.get(kind, 0) + count
        details.setdefault(kind, detail)
    if "refused" in totals:
        raise InputError(details["refused"])
    failed, groups = totals.get("failed", 0), totals.get("groups", 0)
    allowed = max(task.max_failed * groups, FAILURES_ALWAYS_ALLOWED) if task.fallback else 0
    if failed > allowed or 0 < failed == groups > 1:
        raise RetailSparkError(
            f"{task.name} failed for {failed:,} of {groups:,} groups. One said: {details['failed']}"
        )
    return totals


def _process(rows: pd.DataFrame, task: Task) -> list[Results]:
    group = _number_groups(rows, task.keys)
    within = [pd.factorize(rows[name], sort=True)[0] for name in reversed(task.order)]
    order = np.lexsort([*within, group])
    rows, group = rows.take(order), group[order]
    with worker.one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [*_attempt(rows, group, task), _tally("groups", int(group[-1]) + 1)]


def _number_groups(rows: pd.DataFrame, keys: Sequence[str]) -> Array:
    """From 0, in the smallest type that holds them, which NumPy then sorts by radix."""
    group = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        codes, values = pd.factorize(rows[key], sort=True, use_na_sentinel=False)
        group = pd.factorize(group * len(values) + codes, sort=True)[0]
    return group.astype(np.min_scalar_type(group.max()))


def _attempt(rows: pd.DataFrame, group: Array, task: Task) -> list[Results]:
    """Run the batch; if it raises, halve it until the groups at fault stand alone."""
    notes = Notes()
    try:
        return [task.work(rows.reset_index(drop=True), notes), *_noted(notes)]
    except InputError as error:
        return [_tally("refused", 1, str(error))]
    except ModuleNotFoundError as error:
        return [_tally("refused", 1, missing_on_workers(str(error.name)))]
    except Exception as error:
        if group[0] == group[-1]:
            return _fall_back(rows.reset_index(drop=True), task, error)
    first = group <= (int(group[0]) + int(group[-1])) // 2
    return _attempt(rows[first], group[first], task) + _attempt(rows[~first], group[~first], task)


def _fall_back(rows: pd.DataFrame, task: Task, error: Exception) -> list[Results]:
    key = "/".join(str(rows[name].iloc[0]) for name in task.keys)
    reason = f"{type(error).__name__}: {error}"[:300]
    notes = Notes()
    outcome = "was left out" if task.fallback is no_result else "fell back to a simpler rule"
    notes.warn(task.name, key, f"Failed and {outcome}. {reason}")
    result = task.fallback(rows, notes) if task.fallback else {}
    return [result, *_noted(notes), _tally("failed", 1, f"{key}: {reason}")]


def _tally(kind: str, count: int, detail: str = "") -> Results:
    return {"tally": pd.DataFrame({"kind": [kind], "count": [count], "detail": [detail]})}


def _noted(notes: Notes) -> list[Results]:
    if not notes.rows:
        return []
    return [{"problems": pd.DataFrame(notes.rows)}, _tally("problems", len(notes.rows))]


def missing_on_workers(module: str) -> str:
    return (
        f"The workers' Python has no module '{module}'. Install retail-spark there and point "
        "PYSPARK_PYTHON at it, or build an environment with scripts/package and pass it to "
        "spark-submit with --archives (see docs/deployment.md)."
    )
