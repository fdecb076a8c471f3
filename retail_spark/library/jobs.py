"""Run whole jobs from notebooks and schedulers."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from retail_spark.config import Config, read_settings, validate_config
from retail_spark.errors import InputError, suggest
from retail_spark.pipeline.execute import JobResult
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.launch import launch


def run_job(
    job: str,
    config: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
) -> JobResult:
    """Run a job as the command line does. It returns or raises, and never exits.

    A running Spark session is used, and left running. Otherwise one is started and stopped.

    Args:
        job: The job's name, such as `run`, `forecast` or `check`.
        config: A YAML file, or its keys and values.
        overrides: Values that replace the config's, by dotted key, as with `--set`.
        progress: Whether to print progress to standard error.

    Returns:
        The `run`'s id, its `output` folder, its `summary` as lines, and each table's `rows`.

    Raises:
        InputError: The input or the config must change. Any other error may be worth a retry.

    Example:
        >>> result = rs.run_job("forecast", "chain.yaml", {"forecast.horizon": 8})
        >>> print(*result.summary, sep="\\n")
    """
    if job not in JOBS:
        raise InputError(f"The jobs are {', '.join(JOBS)}, not '{job}'.{suggest(job, JOBS)}")

    def load() -> Config:
        if isinstance(config, Mapping):
            return validate_config(dict(config), "Config", overrides or {})
        return validate_config(read_settings(Path(config)), str(config), overrides or {})

    return launch(job, load, progress)
