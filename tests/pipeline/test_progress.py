import logging
import re
from pathlib import Path

import pytest

import retail_spark
from retail_spark.pipeline import cost
from retail_spark.progress import Completion
from tests import made


def test_the_time_left_follows_the_pace_and_grows_when_a_step_overruns():
    now = 0
    completion = Completion(lambda: now)
    completion.expect({"read": 1, "skipped": 5, "fit": 8, "write": 1})
    completion.leave_out("skipped")
    completion.start("read")
    now = 60
    assert completion.describe() == ""
    completion.end("read")
    completion.start("fit")
    assert completion.describe() == "10% done, about 9 min left"
    now = 300
    assert completion.describe() == "50% done, about 5 min left"
    now = 41_000
    assert completion.describe() == "82% done, about 2.5 h left"


def test_the_cost_model_names_steps_that_exist_and_their_shares_sum_to_one():
    source = "".join(path.read_text() for path in Path(retail_spark.__path__[0]).rglob("*.py"))
    assert set(cost.STEP_SHARES) <= set(re.findall(r'(?:step|once)\("(.+?)"\)', source))
    assert sum(cost.STEP_SHARES.values()) == pytest.approx(1, abs=0.01)


def test_a_job_logs_its_steps_with_the_share_done(workspace, caplog):
    with caplog.at_level(logging.INFO, "retail_spark"):
        workspace.run("demand", sales=workspace.source("sales", made.sales()))
    assert "Reading inputs ..." in caplog.messages
    assert re.search(r"Estimating demand: [\d.]+ s \(\d+% done, about \d+ s left\)", caplog.text)


def test_check_gives_the_size_and_an_estimate(workspace):
    summary = "\n".join(workspace.run("check", sales=workspace.source("sales", made.sales())))
    assert "6 series and 240 cells" in summary
    assert re.search(r"[\d.]+ core-hours\n.* GB for the driver.* GB for each core", summary)
