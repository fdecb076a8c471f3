"""Run a job on DataFrames in place of files."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame

from retail_spark.config import validate_config
from retail_spark.engine.runtime import Engine
from retail_spark.panel.panel import SalesPanel
from retail_spark.pipeline.findings import run_job_tables
from retail_spark.pipeline.needs import optional_modules
from retail_spark.pipeline.routine import ARCHIVE
from retail_spark.pipeline.run import Run

Frames = Mapping[str, DataFrame | None]


def start_run(
    job: str, settings: Mapping[str, Any], frames: Frames, panel: SalesPanel | None = None
) -> Run:
    """`frames` stand in for the files of the config's sections."""
    given = {section: frame for section, frame in frames.items() if frame is not None}
    marks = {f"{section}.table": section for section in given if section != ARCHIVE}
    config = validate_config({"output": "", **settings}, "Options", marks)
    optional_modules(job, config)
    engine = panel.series.engine if panel else Engine.of(next(iter(given.values())).sparkSession)
    return Run(engine, config, job, frames=given, panel=panel)


def finish_run(run: Run) -> dict[str, DataFrame]:
    tables = {**run_job_tables(run), "problems": run.log.table(run.engine)}
    return {name: rows.frame() for name, rows in tables.items()}
