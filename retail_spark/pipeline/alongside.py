"""Run stages that do not need each other at the same time.

While the driver plans or solves for one, executors work for another.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from retail_spark.engine.dataset import Tables
from retail_spark.engine.threads import side_threads
from retail_spark.pipeline.run import Run


@contextmanager
def alongside(run: Run, stage: Callable[[Run], Tables], *, last: bool = False) -> Iterator[Tables]:
    """Run `stage` while the block runs. Its tables are there once the block has ended.

    The summary reads as if the stage had come before the block, or after it if `last`. If the block
    fails, the stage's Spark jobs are cancelled.
    """
    tables: Tables = {}
    place = len(run.summary)
    branch = copy.copy(run)
    branch.summary = []
    if run.panel.series.is_local:
        # On the driver, two threads would only take turns.
        tables |= stage(branch)
        yield tables
    else:
        branch.progress = run.progress.branch()
        with side_threads(run.engine, count=1) as submit:
            result = submit(stage, branch)
            yield tables
            tables |= result.result()
        run.progress.seconds |= branch.progress.seconds
    place = len(run.summary) if last else place
    run.summary[place:place] = branch.summary
