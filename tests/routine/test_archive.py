"""An update touches only what is new in the archive, and scores as if it had read it all."""

import json
import shutil

import pandas as pd
import pytest

from retail_spark.files.hadoop_storage import HadoopStorage
from retail_spark.routine import score_stage
from tests import made

WEEKS = made.dates(20)
SALES = made.steady(WEEKS, items=2)
NAIVE = {"model": "naive", "horizon": 3, "window": 2}


def play(workspace, weeks, sales=SALES, forecast=NAIVE, **sections):
    source = workspace.source("sales", sales[sales["date"] < WEEKS[weeks]])
    workspace.run("forecast", sales=source, hierarchy=[[]], forecast=forecast, **sections)


def files_of(workspace):
    return {path.name: path.stat() for path in workspace.output.glob("forecast_archive/part-*")}


@pytest.fixture
def scored_dates(monkeypatch):
    """The dates that each run has scored."""
    runs = []
    score_sums = score_stage.score_sums

    def record(scored, checksums):
        runs.append(list(checksums))
        return score_sums(scored, checksums)

    monkeypatch.setattr(score_stage, "score_sums", record)
    return runs


def test_a_date_is_scored_once_and_again_only_if_its_sales_are_restated(workspace, scored_dates):
    for weeks in range(10, 14):
        play(workspace, weeks)
    assert scored_dates == [[date] for date in WEEKS[10:13].date]
    restated = SALES.copy()
    # The total stays the same.
    restated.loc[restated["date"] == WEEKS[10], "units"] += [3, -3]
    play(workspace, 14, restated)
    assert scored_dates[-1] == [WEEKS[10].date(), WEEKS[13].date()]

    in_steps = made.ordered(workspace.table("live_accuracy"), "level", "step", "model")
    shutil.rmtree(workspace.output / "archive_scores")
    play(workspace, 14, restated)
    assert scored_dates[-1] == list(WEEKS[10:14].date)
    at_once = made.ordered(workspace.table("live_accuracy"), "level", "step", "model")
    pd.testing.assert_frame_equal(in_steps, at_once)


def test_scores_go_with_their_origin_and_with_sales_that_are_taken_back(workspace):
    for weeks in (10, 11, 12, 13, 14, 13):
        play(workspace, weeks, archive={"keep": 3})
    scores = workspace.table("archive_scores")
    assert set(scores["origin"]) == {WEEKS[11].date()}
    assert set(scores["date"]) == {WEEKS[12].date()}


def test_earlier_origins_keep_their_files(anywhere):
    play(anywhere, 10)
    first = files_of(anywhere)
    play(anywhere, 11)
    assert all(files_of(anywhere)[name].st_ino == file.st_ino for name, file in first.items())
    manifest = json.loads((anywhere.output / "manifest.json").read_text())
    assert manifest["tables"]["forecast_archive"]["rows"] == len(anywhere.table("forecast_archive"))
    assert anywhere.table("live_accuracy")["points"].sum() == 3 * 3


def test_earlier_origins_are_rewritten_when_the_quantiles_or_the_format_change(workspace):
    play(workspace, 10, output_format="csv")
    play(workspace, 11, output_format="csv")
    play(workspace, 12)
    play(workspace, 13, forecast={**NAIVE, "quantiles": [0.25]})
    archive = workspace.table("forecast_archive")
    assert archive.groupby("origin")["q25"].count().tolist() == [0, 0, 0, 9]
    assert archive.groupby("origin")["q90"].count().tolist() == [9, 9, 9, 0]


def test_hadoop_copies_a_file(spark, tmp_path):
    (tmp_path / "a").write_text("rows")
    HadoopStorage(spark).copy(f"file:{tmp_path}/a", f"file:{tmp_path}/b")
    assert [(tmp_path / name).read_text() for name in "ab"] == ["rows", "rows"]
