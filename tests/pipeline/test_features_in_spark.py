"""Features that other tests run without Spark. Each runs on it once here, with the same results."""

import shutil

import pytest

from retail_spark.engine.runtime import Engine
from retail_spark.forecast.models.registry import MODELS
from retail_spark.panel.stage import panel_rows
from tests import made
from tests.conftest import Workspace
from tests.offline import Offline
from tests.pipeline import mixed_chain


@pytest.fixture
def compare(spark, request, tmp_path_factory):
    """A workspace with no Spark, and a function that runs a job both there and on Spark, from the
    same earlier output. It returns the summary from Spark."""
    offline = Workspace(Offline(), tmp_path_factory.mktemp("offline"))

    def run_both(job, **config):
        if offline.output.exists():
            shutil.copytree(offline.output, request.getfixturevalue("tmp_path") / "out")
        offline.run(job, **config)
        # Only now, since this fixture makes every input count as a large one.
        in_spark = request.getfixturevalue("in_spark")
        summary = in_spark.run(job, **config)
        assert mixed_chain.differences(offline.output, in_spark.output) == []
        assert not in_spark.table("problems")["message"].str.startswith("Failed").any()
        return summary

    return offline, run_both


def test_a_weekly_update_with_signals_lineage_and_reconcile_by(compare):
    offline, run_both = compare
    config = mixed_chain.sections(offline)
    config["update"] = {"enabled": True}
    config["forecast"] = {"reconcile": "wls_struct", "reconcile_by": "store"}
    last_week = {**config["sales"], "until": made.week(mixed_chain.WEEKS - 2)}
    offline.run("run", **config | {"sales": last_week})
    assert "Updated, with the stored fits." in run_both("run", **config)
    assert len(offline.table("live_accuracy"))


def test_loglog_with_validation(compare):
    offline, run_both = compare
    sales = made.rows_of(made.logit_block(stores=4, items=4, weeks=70)[0])
    options = {"method": "loglog", "validation": True}
    run_both("transference", sales=offline.source("sales", sales), transference=options)
    assert len(offline.table("validation"))


def test_every_model(compare):
    pytest.importorskip("torch")
    pytest.importorskip("prophet")
    pytest.importorskip("chronos")
    offline, run_both = compare
    run_both(
        "backtest",
        sales=offline.source("sales", made.sales(stores=1, items=2, weeks=40)),
        hierarchy=[[]],
        forecast={"horizon": 1, "reconcile": "bottom_up", "checkpoint": made.TINY_CHECKPOINT},
        backtest={"folds": 1, "models": list(MODELS)},
    )
    assert set(offline.table("accuracy")["model"]) >= set(MODELS)


@pytest.mark.parametrize(("most_cells", "on_driver"), [(10**6, True), (1_000, False)])
def test_a_small_file_of_many_series_is_packed_on_executors(
    spark, workspace, monkeypatch, most_cells, on_driver
):
    monkeypatch.setattr("retail_spark.inputs.sales.clean.MAX_DRIVER_PANEL_CELLS", most_cells)
    sales = made.sales(stores=4, weeks=30)
    workspace.engine = Engine.of(spark)
    panel = workspace.start(sales=workspace.source("sales", sales)).panel
    assert panel.series.is_local == on_driver
    assert panel_rows(panel).aggregate(units="sum(units)")["units"] == sales["units"].sum()
