"""Run one job from start to finish."""

import time
from collections.abc import Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyspark

from retail_spark.config import Config, sources
from retail_spark.engine.dataset import Tables
from retail_spark.engine.runtime import Engine
from retail_spark.engine.session import label_jobs, task_progress
from retail_spark.engine.threads import side_threads
from retail_spark.engine.worker import reuse_memory
from retail_spark.outputs.catalog import Namespace
from retail_spark.outputs.publish import Output
from retail_spark.outputs.status import recording_status
from retail_spark.pipeline.cost import step_shares
from retail_spark.pipeline.findings import run_job_tables
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.run import Run, read_inputs
from retail_spark.pipeline.tables import ITEM_NAMES
from retail_spark.progress import Progress
from retail_spark.redact import redact, redact_settings
from retail_spark.routine.fits import STORED_TABLES
from retail_spark.routine.gate import metrics_to_keep

REPORT = "report.html"
WARNINGS_SHOWN = 5
WRITERS = 3


@dataclass(frozen=True)
class JobResult:
    run: str
    output: str
    summary: list[str]
    # The number of rows in each table that the job wrote.
    rows: dict[str, int]


def execute(engine: Engine, job: str, config: Config, show_progress: bool = False) -> list[str]:
    """The lines of the job's summary."""
    return execute_job(engine, job, config, show_progress).summary


def execute_job(engine: Engine, job: str, config: Config, show_progress: bool) -> JobResult:
    reuse_memory()
    output = Output(engine, config.output, config.output_format)
    progress = Progress(show_progress, lambda: task_progress(engine), partial(label_jobs, engine))
    progress.completion.expect(step_shares(job))
    run = Run(engine, config, job, progress, output=output)
    output.check_apart(_input_paths(config))
    status = recording_status(output.storage, output.root, job, output.run)
    with status, output, run.progress.watching():
        problems = _run_and_publish(run, output)
    lines = (*run.alarms, *run.summary, *problems, *_describe_output(output, config))
    summary = [redact(line) for line in lines]
    rows = {name: facts["rows"] for name, facts in output.tables.items()}
    return JobResult(output.run, redact(config.output), summary, rows)


def _run_and_publish(run: Run, output: Output) -> list[str]:
    """Returns the summary's lines on problems."""
    started = time.monotonic()
    expected = JOBS[run.job].tables
    run.engine.scratch = f"{output.claim.folder}/scratch"
    _check_free(run, output, [*expected, "problems"])
    tables = run_job_tables(run)
    with run.progress.step("Writing tables"):
        _write(run, tables, output)
    vitals = metrics_to_keep(run.vitals, run.earlier_vitals) if run.vitals else run.earlier_vitals
    if REPORT in expected:
        from retail_spark.pipeline.report import draw_report

        with run.progress.step("Drawing the report"):
            output.write_text(REPORT, draw_report(output, vitals))
    problems = _describe_problems(output, run.job)
    output.commit(_manifest_entries(run, time.monotonic() - started), {"vitals": vitals})
    if namespace := run.config.output_catalog:
        with run.progress.step("Publishing to the catalog"):
            frames = {
                name: output.read(name, local=False).frame()
                for name in output.tables
                if name not in STORED_TABLES
            }
            Namespace(run.engine.spark, namespace).publish(frames, output.run)
    return problems


def _check_free(run: Run, output: Output, names: Sequence[str]) -> None:
    output.check_free(names, _input_paths(run.config))
    if namespace := run.config.output_catalog:
        read = [each.table for each in sources(run.config) if each.table]
        Namespace(run.engine.spark, namespace).check_free(names, read)


def _input_paths(config: Config) -> list[str]:
    return [each.path for each in sources(config) if each.path]


def _write(run: Run, tables: Tables, output: Output) -> None:
    if run.job == "report":
        return
    period = run.panel.shape.calendar.name if run.has(read_inputs) else None
    if run.job != "check" and run.has(read_inputs):
        names = run.panel.catalogue.items.reset_index()
        tables = {**tables, "item_names": run.engine.rows(names, ITEM_NAMES)}
    _check_free(run, output, list(tables))
    tables = {**tables, "problems": run.log.table(run.engine)}

    def write(name: str) -> None:
        label_jobs(run.engine, f"Writing {name}")
        if name in run.parts:
            output.write_parts(name, run.parts[name], run.job, period)
        else:
            output.write(name, tables[name], run.job, period)

    # Planning a small table takes longer than writing it, and uses one core.
    with side_threads(run.engine, count=WRITERS) as submit:
        for written in as_completed([submit(write, name) for name in tables]):
            written.result()
    output.tables = {name: output.tables[name] for name in tables}
    if "orders" in tables and run.config.inventory.orders_csv:
        output.write_csv(
            "orders.csv", output.read("orders", tables["orders"].is_local).order_by("store", "item")
        )


def _manifest_entries(run: Run, seconds: float) -> dict[str, Any]:
    timings = {**run.progress.seconds, "total": seconds}
    size = None
    if run.has(read_inputs):
        panel, sales = read_inputs(run)
        size = {"series": panel.count, "cells": panel.cells, "rows": sales.count}
    return {
        "job": run.job,
        "spark_version": run.engine.spark.version if run.engine.started else pyspark.__version__,
        "spark_master": redact(run.engine.master),
        "config": redact_settings(run.config.model_dump(mode="json")),
        "inputs": {t.section: {"version": t.version} for t in run.inputs if t.version},
        "size": size,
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
        warnings.order_by("`table`", "`key`", limit=WARNINGS_SHOWN).records()
        if count and job != "check"
        else []
    )
    return [
        f"Problems: {count:,} warning(s) and {notes:,} note(s), in the table problems.",
        *(f"  {row['table']}, {row['key']}: {row['message']}" for row in first),
    ]


def _describe_output(output: Output, config: Config) -> list[str]:
    tables = ", ".join(f"{name} ({facts['rows']:,})" for name, facts in output.tables.items())
    where = " and ".join(filter(None, [output.label, config.output_catalog]))
    lines = [f"Wrote to {where}, with row counts: {tables}"] if tables else []
    folder = output.root.removeprefix("file:")
    return lines + [f"{name.split('.')[0].title()}: {folder}/{name}" for name in output.files]
