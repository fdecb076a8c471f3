"""Threads on the driver that submit Spark jobs, and whose jobs end when the run fails."""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from retail_spark.engine.runtime import Engine

# Spark cancels only the jobs that are running, and a thread may go on to submit another.
CANCEL_EVERY_SECONDS = 0.1


@contextlib.contextmanager
def side_threads(engine: Engine, count: int) -> Iterator[Callable[..., Future[Any]]]:
    """Yield a function that runs `function(*arguments)` on one of `count` threads.

    No thread outlives the block, since it might write into a folder that a failed run is about to
    remove. If the block raises an error, the threads' Spark jobs are cancelled.
    """
    tag = f"retail-spark-{uuid.uuid4().hex}"
    futures: list[Future[Any]] = []

    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        futures.append(pool.submit(function, *arguments))
        return futures[-1]

    with ThreadPoolExecutor(count, initializer=_tag_jobs, initargs=(engine, tag)) as pool:
        try:
            yield submit
        except BaseException:
            running = {future for future in futures if not future.cancel()}
            while running:
                _cancel_jobs(engine, tag)
                running = wait(running, timeout=CANCEL_EVERY_SECONDS).not_done
            raise


def _tag_jobs(engine: Engine, tag: str) -> None:
    """Mark the jobs that this thread submits. Some platforms forbid it."""
    if engine.ready:
        with contextlib.suppress(Exception):
            add = engine.context.addJobTag if engine.context else engine.spark.addTag
            add(tag)


def _cancel_jobs(engine: Engine, tag: str) -> None:
    """A failure here, as when Spark has stopped, must not hide the error that led to it."""
    if engine.ready:
        with contextlib.suppress(Exception):
            context = engine.context
            cancel = context.cancelJobsWithTag if context else engine.spark.interruptTag
            cancel(tag)
