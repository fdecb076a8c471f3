"""Run one job from start to finish."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyspark
from pydantic import BaseModel

from retail_spark.config import Config
from retail_spark.engine.dataset import Tables
from retail_spark.engine.runtime import Engine
from retail_spark.engine.session import task_progress
from retail_spark.files.source import Source
from retail_spark.outputs.publish import Output
from retail_spark.pipeline.findings import run_job_tables
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.run import Run, read_inputs
from retail_spark.progress import Progress
from retail_spark.redact import redact, redact_settings

REPORT = "report.html"
WARNINGS_SHOWN, WRITERS = 5, 3


def execute(engine: Engine, job: str, config: Config, show_progress: bool = False) -> list[str]:
    """Run the job, publish its tables, and return the lines of its summary."""
    started = time.monotonic()
    progress = Progress(show_progress, lambda: task_progress(engine))
    run = Run(engine, config, job, progress)
    output = Output(engine, config.output, config.output_format)
    with output, progress.watching():
        _choose_scratch(engine, output)
        inputs = list(_input_paths(config))
        output.check_free([*JOBS[job].tables, "problems"], inputs)
        tables = run_job_tables(run)
        with progress.step("Writing tables"):
            _write(run, tables, output, inputs)
        if REPORT in JOBS[job].tables:
            from retail_spark.pipeline.report import draw_report

            with progress.step("Drawing the report"):
                output.write_text(REPORT, draw_report(output))
        problems = _describe_problems(output, job)
        output.commit(_facts(run, time.monotonic() - started))
    return [redact(line) for line in (*run.summary, *problems, *_written(output))]


def _choose_scratch(engine: Engine, output: Output) -> None:
    """On a cluster, results between stages are written down, so a lost executor loses nothing."""
    on_cluster = not engine.master.startswith(("local", "connect"))
    engine.scratch = f"{output.claim.folder}/scratch" if on_cluster else ""


def _input_paths(section: BaseModel) -> Iterator[str]:
    if isinstance(section, Source) and section.path:
        yield section.path
    for _, value in section:
        if isinstance(value, BaseModel):
            yield from _input_paths(value)


def _write(run: Run, tables: Tables, output: Output, inputs: list[str]) -> None:
    if run.job == "report":
        return
    period = run.panel.shape.calendar.name if run.has(read_inputs) else None
    if run.job != "check" and run.has(read_inputs):
        names = run.panel.catalogue.items.reset_index()
        schema = "item string, category string, name string"
        tables = {**tables, "item_names": run.engine.rows(names, schema)}
    output.check_free(tables, inputs)
    tables = {**tables, "problems": run.log.table(run.engine)}
    # Planning a small table takes longer than writing it, and uses one core.
    with ThreadPoolExecutor(WRITERS) as writers:
        list(writers.map(lambda name: output.write(name, tables[name], run.job, period), tables))
    output.tables = {name: output.tables[name] for name in tables}
    if "orders" in tables and run.config.inventory.orders_csv:
        output.write_csv(
            "orders.csv", output.read("orders", tables["orders"].is_local).ordered("store", "item")
        )


def _facts(run: Run, seconds: float) -> dict[str, Any]:
    timings = {**run.progress.seconds, "total": seconds}
    return {
        "job": run.job,
        "spark_version": run.engine.spark.version if run.engine.started else pyspark.__version__,
        "spark_master": redact(run.engine.master),
        "config": redact_settings(run.config.model_dump(mode="json")),
        "timings": {step: round(spent, 2) for step, spent in timings.items()},
    }


def _describe_problems(output: Output, job: str) -> list[str]:
    if not output.tables.get("problems", {}).get("rows"):
        return []
    warnings = output.read("problems").where("severity = 'warning'")
    count = warnings.count()
    notes = output.tables["problems"]["rows"] - count
    # `check` has listed them all already.
    first = (
        warnings.ordered("`table`", "`key`", most=WARNINGS_SHOWN).records()
        if count and job != "check"
        else []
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
