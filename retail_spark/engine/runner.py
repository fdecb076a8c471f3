"""The one way that work is run: a pandas function, with many groups in each call.

A call on an executor costs milliseconds before it does anything, so groups are hashed into buckets
and the work handles a bucket at once. Results stay where the input was.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.engine import worker
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.log import Log
from retail_spark.engine.packing import (
    UNPACKED_TYPES,
    element_name,
    from_binary,
    unpack,
)
from retail_spark.engine.pass_tables import PARCELLED, PassTables
from retail_spark.engine.placement import BUCKET, in_buckets
from retail_spark.engine.schema import Fields, to_arrow
from retail_spark.engine.task import Results, Task, check_tally, process, refusal
from retail_spark.errors import InputError

# Work on fewer numbers than this ends on the driver before Spark could have started it.
DRIVER_CELLS = 2_000_000
# A number in a heavy group, such as a pooled fit, costs about as much as this many elsewhere.
HEAVY = 40


def is_worth_distributing(cells: int) -> bool:
    """Whether heavy work on so many numbers would take longer than starting Spark's tasks."""
    return HEAVY * cells > DRIVER_CELLS


def run_fits(rows: Dataset, task: Task, log: Log, cells: int) -> Tables:
    """Fit models in a grouped pandas UDF, on executors, however small the input."""
    if not rows.engine.has_executors:
        return run_here(rows, task, log)
    outputs = PassTables(task.schemas)
    frame, packed = _with_bare_bytes(in_buckets(rows, task, cells))

    def fit(bucket: pd.DataFrame) -> pd.DataFrame:
        for name, kind in packed.items():
            cells = pa.array(bucket[name], pa.binary(), from_pandas=True)
            bucket[name] = from_binary(cells, kind).to_numpy(zero_copy_only=False)
        # As parcels, since Spark would turn each array that is returned into a Python list.
        result = outputs.parcelled(outputs.pieces(process(bucket.drop(columns=BUCKET), task)))
        worker.rest()
        return result

    fitted = frame.groupBy(BUCKET).applyInPandas(fit, PARCELLED)
    return _finish(_unparcelled(fitted, rows, outputs), task, log)


def _with_bare_bytes(frame: DataFrame) -> tuple[DataFrame, dict[str, str]]:
    """Take packed arrays out of their structs, of which pandas would make a dictionary for each
    row. Also returns the type of the array in each such column."""
    packed = {name: UNPACKED_TYPES[kind] for name, kind in frame.dtypes if kind in UNPACKED_TYPES}
    bare = {name: frame[name][element_name(kind)] for name, kind in packed.items()}
    return (frame.withColumns(bare) if bare else frame), packed


def run_batched(rows: Dataset, task: Task, log: Log, cells: int = 0, groups: int = 0) -> Tables:
    """Run many light groups. `cells` is about how many numbers they hold in all."""
    if rows.is_local and (cells <= DRIVER_CELLS or not rows.engine.has_executors):
        return run_here(rows, task, log)

    def process_bucket(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        if held := list(batches):
            yield from process(task.read(unpack(pa.Table.from_batches(held))), task)

    dealt = in_buckets(rows, task, cells, groups).drop(BUCKET)
    return _finish(_mapped(dealt, process_bucket, rows, PassTables(task.schemas)), task, log)


def run_each(rows: Dataset, task: Task, log: Log, groups: int, cells: int) -> Tables:
    """Run a few heavy groups, each in a call of its own unless the task says otherwise."""
    if rows.is_local and is_worth_distributing(cells):
        cells = max(cells, DRIVER_CELLS + 1)
    return run_batched(
        rows, task=replace(task, at_once=task.at_once or 1), log=log, cells=cells, groups=groups
    )


def run_here(rows: Dataset, task: Task, log: Log) -> Tables:
    """Run the same work on the driver, for a table that is known to be small."""
    outputs = PassTables(task.schemas)
    table = rows.arrow()
    results = process(task.read(table), task) if len(table) else []
    return _finish(outputs.on_driver(rows.engine, outputs.pieces(results)), task, log)


def run_scan(
    rows: Dataset,
    work: Callable[[Iterable[pa.RecordBatch]], Iterator[Results]],
    schemas: Mapping[str, str | Fields],
) -> Tables:
    """One pass over the rows where they lie, with no shuffle."""
    outputs = PassTables(schemas)

    def guarded(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        worker.reuse_memory()
        try:
            yield from work(batches)
        except (InputError, ModuleNotFoundError) as error:
            yield refusal(error)

    if rows.is_local:
        pieces = outputs.pieces(guarded(rows.arrow().to_batches()))
        return _finish(outputs.on_driver(rows.engine, pieces), None, Log())

    def on_executor(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        tables = (unpack(pa.Table.from_batches([batch])) for batch in batches)
        return guarded(batch for table in tables for batch in table.to_batches())

    return _finish(_mapped(rows.packed_frame(), on_executor, rows, outputs), None, Log())


def _mapped(
    frame: DataFrame,
    work: Callable[[Iterable[pa.RecordBatch]], Iterator[Results]],
    source: Dataset,
    outputs: PassTables,
) -> Tables:
    local = source.is_local

    def call(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        pieces = outputs.pieces(work(batches))
        if local:
            yield from to_arrow(outputs.parcelled(pieces), PARCELLED).to_batches()
        else:
            yield from outputs.widened(pieces)
        worker.rest()

    if local:
        return _unparcelled(frame.mapInArrow(call, PARCELLED), source, outputs)
    return outputs.in_spark(source.engine, frame.mapInArrow(call, outputs.wide_schema))


def _unparcelled(parcels: DataFrame, source: Dataset, outputs: PassTables) -> Tables:
    engine = source.engine
    if source.is_local:
        batches = engine.in_spark(parcels).arrow().to_batches()
        return outputs.on_driver(engine, outputs.opened(batches))
    wide = parcels.mapInArrow(lambda b: outputs.widened(outputs.opened(b)), outputs.wide_schema)
    return outputs.in_spark(engine, wide)


def _finish(tables: Tables, task: Task | None, log: Log) -> Tables:
    totals = check_tally(tables.pop("tally").collect(), task)
    found = tables.pop("problems")
    if totals.get("problems"):
        log.tables.append(found)
    return tables
