import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.pipeline.alongside import alongside
from retail_spark.pipeline.run import once
from retail_spark.progress import Progress
from tests.offline import Offline


def run_in_spark(engine=None):
    panel = SimpleNamespace(series=SimpleNamespace(is_local=False))
    return SimpleNamespace(
        engine=engine or Offline(), panel=panel, summary=["before"], progress=Progress()
    )


def test_work_that_ends_last_still_comes_first_in_the_summary():
    run = run_in_spark()
    ended = threading.Event()

    def work(own):
        with own.progress.step("Aside"):
            assert ended.wait(60)
        own.summary.append("aside")
        return {"table": 1}

    with alongside(run, work) as tables:
        run.summary.append("block")
        ended.set()
    assert (tables, run.summary) == ({"table": 1}, ["before", "aside", "block"])
    assert list(run.progress.seconds) == ["Aside"]


def test_its_error_reaches_the_caller_as_it_is():
    def work(own):
        raise InputError("Correct it.")

    with pytest.raises(InputError, match="Correct it"), alongside(run_in_spark(), work):
        pass


def test_a_failure_cancels_the_side_threads_jobs_and_no_others(spark):
    def endless(own):
        own.engine.in_spark(spark.range(0, 10**14, 1, 1)).aggregate(most="max(hash(id))")

    def fail_once_it_runs():
        while not spark.sparkContext.statusTracker().getActiveJobsIds():
            time.sleep(0.05)
        raise InputError("Correct it.")

    started = time.monotonic()
    run = run_in_spark(Engine.of(spark))
    with pytest.raises(InputError, match="Correct it"), alongside(run, endless):
        fail_once_it_runs()
    assert time.monotonic() - started < 60
    assert spark.range(3).count() == 3


def test_a_step_that_two_threads_need_at_once_is_done_once(workspace):
    calls = []

    @once()
    def slow(run):
        calls.append(run)
        time.sleep(0.2)
        return object()

    run = workspace.start()
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(slow, [run, run])
    assert first is second
    assert len(calls) == 1
