"""From a config to a finished job, for the command line and for `run_job`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from retail_spark.config import Config, sources
from retail_spark.errors import ConfigError, RetailSparkError
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.needs import optional_modules

if TYPE_CHECKING:
    from retail_spark.engine.runtime import Engine
    from retail_spark.pipeline.execute import JobResult

_WORKER_MODULES = ("retail_spark", "pandas", "pyarrow", "scipy", "threadpoolctl")


def launch(job: str, load: Callable[[], Config], show_progress: bool) -> "JobResult":
    with contextlib.ExitStack() as stack:
        engine = None
        try:
            config = load()
        except ConfigError as error:
            with _failing(engine, error.output, job):
                raise
        try:
            modules = optional_modules(job, config)
            from retail_spark.engine.session import check_workers, engine_for

            by_name = bool(config.output_catalog) or any(each.table for each in sources(config))
            engine = stack.enter_context(engine_for(job, config.spark, by_name))
            check_workers(engine, [*_WORKER_MODULES, *modules])
        except Exception:
            with _failing(engine, config.output, job):
                raise
        if JOBS[job].needs_spark:
            engine.warm()
        from retail_spark.pipeline.execute import execute_job

        return execute_job(engine, job, config, show_progress)


@contextlib.contextmanager
def _failing(engine: "Engine | None", output: str | None, job: str) -> Iterator[None]:
    """Record a failure that came before the run began, where its output can be reached."""
    with contextlib.ExitStack() as stack:
        if output:
            from retail_spark.engine.session import engine_for
            from retail_spark.files.locate import locate
            from retail_spark.outputs.status import recording_status

            with contextlib.suppress(RetailSparkError, OSError):
                storage, root = locate(engine or stack.enter_context(engine_for(job, {})), output)
                stack.enter_context(recording_status(storage, root, job, None))
        yield
