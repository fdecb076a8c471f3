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
    """Set up a job whose inputs are DataFrames, and whose tables are returned and not written.

    `frames` has the DataFrame for each section of the config, or None. `panel` replaces the sales.
    """
    given = {section: frame for section, frame in frames.items() if frame is not None}
    # A section counts as given only if it names a source, so each frame gets a placeholder name.
    placeholders = {f"{section}.table": section for section in given if section != ARCHIVE}
    config = validate_config({"output": "", **settings}, "Options", placeholders)
    optional_modules(job, config)
    if panel:
        engine = panel.series.engine
    else:
        any_frame = next(iter(given.values()))
        engine = Engine.of(any_frame.sparkSession)
    return Run(engine, config, job, frames=given, panel=panel)


def finish_run(run: Run) -> dict[str, DataFrame]:
    """Run the job, and return its tables with `problems`."""
    tables = {**run_job_tables(run), "problems": run.log.table(run.engine)}
    return {name: rows.frame() for name, rows in tables.items()}
