"""Run one job from start to finish."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from retail_spark.config import Config
from retail_spark.engine.frames import Tables, from_pandas
from retail_spark.engine.keep import SCRATCH
from retail_spark.engine.session import is_local, task_progress
from retail_spark.files.source import Source
from retail_spark.outputs.publish import Output
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.run import Run, read_inputs
from retail_spark.progress import Progress
from retail_spark.redact import redact, redact_settings

REPORT = "report.html"
WARNINGS_SHOWN, WRITERS = 5, 3


def execute(
    spark: SparkSession, job: str, config: Config, show_progress: bool = False
) -> list[str]:
    """Run the job, publish its tables, and return the lines of its summary."""
    started = time.monotonic()
    progress = Progress(show_progress, lambda: task_progress(spark))
    run = Run(spark, config, job, progress)
    output = Output(spark, config.output, config.output_format)
    with output, _scratch(spark, output), progress.watching():
        inputs = list(_input_paths(config))
        output.check_free([*JOBS[job].tables, "problems"], inputs)
        tables = JOBS[job].load()(run)
        with progress.step("Writing tables"):
            _write(run, tables, output, inputs)
        if REPORT in JOBS[job].tables:
            from retail_spark.pipeline.report import draw_report

            with progress.step("Drawing the report"):
                output.write_text(REPORT, draw_report(output))
        problems = _describe_problems(output, job)
        output.commit(_facts(run, time.monotonic() - started))
    return [redact(line) for line in (*run.summary, *problems, *_written(output))]


@contextmanager
def _scratch(spark: SparkSession, output: Output) -> Iterator[None]:
    """On a cluster, results between stages are written down, so a lost executor loses nothing."""
    needed = not is_local(spark) and not spark.conf.get(SCRATCH, "")
    if needed:
        spark.conf.set(SCRATCH, f"{output.claim.folder}/scratch")
    try:
        yield
    finally:
        if needed:
            spark.conf.unset(SCRATCH)


def _input_paths(section: BaseModel) -> Iterator[str]:
    if isinstance(section, Source) and section.path:
        yield section.path
    for _, value in section:
        if isinstance(value, BaseModel):
            yield from _input_paths(value)


def _write(run: Run, tables: Tables, output: Output, inputs: list[str]) -> None:
    if run.job == "report":
        return
    period = run.panel.shape.calendar.frequency if run.has(read_inputs) else None
    if run.job != "check" and run.has(read_inputs):
        names = run.panel.catalogue.items.reset_index()
        schema = "item string, category string, name string"
        tables = {**tables, "item_names": from_pandas(run.spark, names, schema)}
    output.check_free(tables, inputs)
    tables = {**tables, "problems": run.log.table(run.spark)}
    # Planning a small table takes longer than writing it, and uses one core.
    with ThreadPoolExecutor(WRITERS) as writers:
        list(writers.map(lambda name: output.write(name, tables[name], run.job, period), tables))
    output.tables = {name: output.tables[name] for name in tables}
    if "orders" in tables and run.config.inventory.orders_csv:
        output.write_csv("orders.csv", output.read("orders").orderBy("store", "item"))


def _facts(run: Run, seconds: float) -> dict[str, Any]:
    timings = {**run.progress.seconds, "total": seconds}
    return {
        "job": run.job,
        "spark_version": run.spark.version,
        "spark_master": redact(str(run.spark.sparkContext.master)),
        "config": redact_settings(run.config.model_dump(mode="json")),
        "timings": {step: round(spent, 2) for step, spent in timings.items()},
    }


def _describe_problems(output: Output, job: str) -> list[str]:
    if not output.tables.get("problems", {}).get("rows"):
        return []
    warnings = output.read("problems").filter(F.col("severity") == "warning")
    count = warnings.count()
    notes = output.tables["problems"]["rows"] - count
    # `check` has listed them all already.
    first = (
        warnings.orderBy("table", "key").take(WARNINGS_SHOWN) if count and job != "check" else []
    )
    return [
        f"Problems: {count:,} warning(s) and {notes:,} note(s), in the table problems.",
        *(f"  {row['table']}, {row['key']}: {row['message']}" for row in first),
    ]


def _written(output: Output) -> list[str]:
    tables = ", ".join(f"{name} ({facts['rows']:,})" for name, facts in output.tables.items())
    lines = [f"Wrote to {output.label}, with row counts: {tables}"] if tables else []
    folder = output.root.removeprefix("file:")
    return lines + [f"{name.split('.')[0].title()}: {folder}/{name}" for name in output.files]
