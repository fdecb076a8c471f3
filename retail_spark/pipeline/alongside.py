"""Run stages that do not need each other at the same time.

While the driver plans or solves for one, executors work for another.
"""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from retail_spark.engine.dataset import Tables
from retail_spark.pipeline.run import Run


@contextmanager
def alongside(run: Run, work: Callable[[Run], Tables]) -> Iterator[Tables]:
    """Do `work` while the block runs. Its tables are there once the block has ended, and the
    summary reads as if it had come first. Whatever is done `once` for both must be done already."""
    if run.panel.series.is_local:
        yield work(run)
        return
    branch = copy.copy(run)
    tables = Tables()
    place = len(run.summary)
    branch.summary = []
    branch.progress = run.progress.branch()
    thread = ThreadPoolExecutor(1)
    result = thread.submit(work, branch)
    try:
        yield tables
        tables |= result.result()
    except Exception:
        # It may be writing into the folder that the failed run is about to remove.
        thread.shutdown()
        raise
    finally:
        thread.shutdown(wait=False)
    run.summary[place:place] = branch.summary
    run.progress.seconds |= branch.progress.seconds
