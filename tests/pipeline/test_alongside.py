import threading
from types import SimpleNamespace

import pytest

from retail_spark.errors import InputError
from retail_spark.pipeline.alongside import alongside
from retail_spark.progress import Progress


def run_in_spark():
    panel = SimpleNamespace(series=SimpleNamespace(is_local=False))
    return SimpleNamespace(panel=panel, summary=["before"], progress=Progress())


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
