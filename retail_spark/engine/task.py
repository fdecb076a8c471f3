"""Work on groups of rows, and what happens when it fails for some. The same in any process."""

import logging
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine import worker
from retail_spark.engine.schema import Column, Fields, Schema
from retail_spark.errors import InputError, RetailSparkError
from retail_spark.problems import Notes
from retail_spark.redact import redact

logger = logging.getLogger(__name__)

Results = Mapping[str, pd.DataFrame]
Work = Callable[[pd.DataFrame, Notes], Results]

# On tiny inputs one odd group is a large share, and is no sign of a general fault.
FAILURES_ALWAYS_ALLOWED = 2
PROBLEMS = Schema(
    name="problems",
    about=(
        "Something that was set aside, repaired or assumed, or that fell back to a simpler rule. "
        "Every job but `report` writes it."
    ),
    key=[],
    columns=[
        Column("severity", "string", "`warning` if it may need action, and otherwise `info`."),
        Column("table", "string", "The input or the stage that it concerns."),
        Column("key", "string", "The column, series or setting that it concerns."),
        Column("message", "string", "What happened, and what to do about it."),
        Column("units", "double", "Units that are in the sales file but were not used, if any."),
    ],
)
# Every pass returns these beside its own tables. `tally` counts groups, failures and refusals, and
# carries tracebacks.
SIDE_TABLES: dict[str, str | Fields] = {
    "problems": PROBLEMS,
    "tally": "kind string, count long, detail string",
}


def _plain(bucket: pa.Table) -> pd.DataFrame:
    return bucket.to_pandas(use_threads=False)


@dataclass(frozen=True)
class Task:
    """`work` gets many groups at once, and must give each the same result whatever the others."""

    # For messages.
    name: str
    # The columns whose values make a group.
    keys: Sequence[str]
    work: Work
    # The tables that `work` returns, by name.
    schemas: Mapping[str, str | Fields]
    # Further columns that fix the order of rows within a group.
    order: Sequence[str] = ()
    # Without a fallback a failing group stops the run, since its rows would otherwise vanish.
    fallback: Work | None = None
    # The share of groups that may fall back before the run stops.
    max_failed: float = 0.2
    # The most groups in one call of `work`; 0 for a whole bucket.
    at_once: int = 0
    # A column that numbers the buckets from 0, and how many there are. Otherwise keys are hashed.
    numbered: tuple[str, int] | None = None
    # Turns a bucket into the rows that `work` takes.
    read: Callable[[pa.Table], pd.DataFrame] = _plain


def no_result(rows: pd.DataFrame, notes: Notes) -> Results:
    """The fallback of an analysis that can leave a group out; `problems` names the group."""
    return {}


def merge(results: Iterable[Results]) -> Results:
    """Several results as one, table by table."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for result in results:
        for name, frame in result.items():
            if len(frame):
                parts[name].append(frame)
    return {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}


def process(rows: pd.DataFrame, task: Task) -> Iterator[Results]:
    """Sort one bucket into its groups, and hand them to the task's work in batches."""
    if rows.empty:
        return
    worker.reuse_memory()
    group = _number_groups(rows, task.keys)
    within = [pd.factorize(rows[name], sort=True)[0] for name in reversed(task.order)]
    order = np.lexsort([*within, group])
    count = int(group.max()) + 1
    group = group[order]
    rows = rows.take(order)
    starts = np.searchsorted(group, np.arange(0, count, task.at_once or count))
    tracebacks: dict[str, str] = {}
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        with worker.one_thread(), worker.no_warnings():
            results = _attempt(rows.iloc[start:end], group[start:end], task, tracebacks)
        yield from results
    for failure, text in tracebacks.items():
        yield _tally("traceback", 1, f"{failure}\n{text}")
    yield _tally("groups", count)


def check_tally(tally: pd.DataFrame, task: Task | None) -> dict[str, int]:
    """Raise what the workers could not. Returns the counts by kind."""
    totals = tally.groupby("kind")["count"].sum().to_dict()
    details = tally.groupby("kind")["detail"].min()
    if task:
        _log_tracebacks(tally.loc[tally["kind"] == "traceback", "detail"], task)
    if "refused" in totals:
        raise InputError(details["refused"])
    failed = totals.get("failed", 0)
    groups = totals.get("groups", 0)
    if task:
        allowed = max(task.max_failed * groups, FAILURES_ALWAYS_ALLOWED) if task.fallback else 0
        if failed > allowed or 0 < failed == groups > 1:
            raise RetailSparkError(
                f"{task.name} failed for {failed:,} of {groups:,} groups. "
                f"One said: {details['failed']}"
            )
    return dict(totals)


def _log_tracebacks(details: Iterable[str], task: Task) -> None:
    """Log one for each kind of failure, which a detail's first line names. They are redacted here,
    since only the driver knows the config's secrets."""
    by_failure = {detail.partition("\n")[0]: detail for detail in sorted(details)}
    for detail in by_failure.values():
        logger.warning("%s failed with %s", task.name, redact(detail))


def refusal(error: InputError | ModuleNotFoundError) -> Results:
    """An error as a result, since Spark would bury its message in a stack trace."""
    missing = isinstance(error, ModuleNotFoundError) and missing_on_workers(str(error.name))
    return _tally("refused", 1, missing or str(error))


def _number_groups(rows: pd.DataFrame, keys: Sequence[str]) -> Array:
    """From 0, in the smallest type that holds them, which NumPy then sorts by radix."""
    group = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        codes, values = pd.factorize(rows[key], sort=True, use_na_sentinel=False)
        group = pd.factorize(group * len(values) + codes, sort=True)[0]
    return group.astype(np.min_scalar_type(group.max()))


def _attempt(
    rows: pd.DataFrame, group: Array, task: Task, tracebacks: dict[str, str]
) -> list[Results]:
    """Run the batch; if it raises, halve it until the groups at fault stand alone. `group` numbers
    each row's group, in order. `tracebacks` gains the first of each kind of failure."""
    notes = Notes()
    try:
        return [task.work(rows.reset_index(drop=True), notes), *_noted(notes)]
    except (InputError, ModuleNotFoundError) as error:
        return [refusal(error)]
    except Exception as error:
        if group[0] == group[-1]:
            if (failure := _kind_of_failure(error)) not in tracebacks:
                tracebacks[failure] = traceback.format_exc().rstrip()
            return _fall_back(rows.reset_index(drop=True), task, error)
    first = group <= (int(group[0]) + int(group[-1])) // 2
    return [
        *_attempt(rows[first], group[first], task, tracebacks),
        *_attempt(rows[~first], group[~first], task, tracebacks),
    ]


def _kind_of_failure(error: Exception) -> str:
    """The error's class and where it was raised. A file's path would differ between executors."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    return f"{type(error).__name__} in {frame.f_globals.get('__name__')}, line {line}"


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
