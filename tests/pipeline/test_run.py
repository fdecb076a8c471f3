import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from retail_spark.config import load_config
from retail_spark.engine.runtime import Engine
from retail_spark.engine.spark_dataset import SparkDataset
from retail_spark.pipeline.execute import execute
from tests import made

ROOT = Path(__file__).parents[2]
PROMISED = {
    "problems": "severity table key message",
    "demand": "store item date units demand",
    "communities": "category item community",
    "transference": "store item to_item rate units",
    "walkoff": "store item units walkoff walkoff_low walkoff_high evidence",
    "forecasts": "level node store item date base forecast model q10 q50 q90",
    "accuracy": "level model wape bias rmse mape r2 mase rmsse",
    "orders": "store item date order_up_to safety_stock order",
    "inventory": (
        "store item policy demand fill_rate cycle_service average_on_hand orders_placed turnover"
    ),
}


def test_the_tables_have_their_promised_columns_and_the_manifest_counts_them(demo):
    manifest = json.loads((demo / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["config"]["forecast"]["horizon"]) == (1, 4)
    assert manifest["timings"]["Forecasting"] > 0
    for name, columns in PROMISED.items():
        table = pd.read_parquet(demo / name)
        assert set(columns.split()) <= set(table.columns)
        assert len(table) == manifest["tables"][name]["rows"] >= (name != "problems")


def test_forecasts_are_sound_and_add_up_at_every_level(demo):
    rows = pd.read_parquet(demo / "forecasts")
    values = rows[["base", "forecast", "q10", "q50", "q90"]]
    assert (np.isfinite(values) & (values >= 0)).all(axis=None)
    assert rows.eval("q10 <= q50 <= q90").all()
    totals = rows.pivot_table("forecast", "date", "level", "sum")
    assert set(totals) == {"total", "region", "store", "category", "item", "store/item"}
    assert np.allclose(totals, totals[["total"]])
    by_item = rows[rows["item"].notna()].pivot_table("forecast", ["item", "date"], "level", "sum")
    assert np.allclose(by_item["item"], by_item["store/item"])
    assert ({day.weekday() for day in rows["date"]}, rows["item"].dropna().min()) == ({5}, "001001")


def test_each_items_flows_and_walk_off_sum_to_one(demo):
    walkoff = pd.read_parquet(demo / "walkoff").set_index(["store", "item"])
    flows = pd.read_parquet(demo / "transference").groupby(["store", "item"])["rate"].sum()
    assert walkoff.eval("0 <= walkoff_low <= walkoff <= walkoff_high <= 1").all()
    assert np.allclose(walkoff["walkoff"] + flows, 1)


def test_lost_sales_are_what_demand_adds(demo):
    demand = pd.read_parquet(demo / "demand")
    lost = pd.read_parquet(demo / "lost_sales")
    assert lost["lost_units"].sum() == pytest.approx((demand["demand"] - demand["units"]).sum())
    assert lost["lost_revenue"].sum() > lost["lost_units"].sum() > 0


def test_a_single_row_is_enough_and_the_run_says_what_it_skipped(workspace):
    summary = workspace.run(
        "run",
        sales=workspace.source("sales", made.sales().head(1)[["date", "item", "units"]]),
        output_format="csv",
    )
    assert sum(line.startswith("Skipped") for line in summary) == 3
    assert "To order" in (workspace.output / "report.html").read_text()


def test_spark_submit_on_one_core_in_another_zone_and_row_order_gives_the_same_results(
    demo, tmp_path
):
    sales = pd.read_csv(demo.parent / "input/sales.csv", dtype=str)
    sales.sample(frac=1, random_state=0).to_csv(tmp_path / "sales.csv", index=False)
    zone = "Pacific/Kiritimati"
    programs = Path(sys.executable).parent
    command = [
        programs / "spark-submit",
        "--master",
        "local[1]",
        f"--driver-java-options=-Duser.timezone={zone}",
        "--conf",
        "spark.ui.enabled=false",
    ]
    command += [
        ROOT / "jobs/run.py",
        "--config",
        demo.parent / "demo.yaml",
        "--set",
        "output=out",
        "--set",
        "sales.path=sales.csv",
        "--set",
        "spark.master=local[2]",
    ]
    environment = {**os.environ, "TZ": zone, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert json.loads((tmp_path / "out/manifest.json").read_text())["spark_master"] == "local[1]"
    made.assert_same_results(demo, tmp_path / "out")


def test_every_table_is_the_same_when_all_the_work_is_done_in_spark(demo, in_spark):
    config = load_config(demo.parent / "demo.yaml", [f"output={in_spark.output}"])
    execute(in_spark.engine, "run", config)
    made.assert_same_results(demo, in_spark.output)


@pytest.mark.parametrize("job", ["transference", "forecast"])
def test_the_fits_are_grouped_pandas_udfs(spark, workspace, monkeypatch, job):
    """Even for an input so small that all else stays on the driver."""
    plans = []
    collect = SparkDataset.arrow

    def watched(rows):
        plans.append(rows.frame()._jdf.queryExecution().executedPlan().toString())
        return collect(rows)

    monkeypatch.setattr(SparkDataset, "arrow", watched)
    workspace.engine = Engine.of(spark)
    workspace.run(job, sales=workspace.source("sales", made.sales()))
    assert plans
    assert all("FlatMapGroupsInPandas" in plan for plan in plans)


def test_checking_small_files_starts_no_spark(workspace):
    summary = workspace.run("check", sales=workspace.source("sales", made.sales()))
    assert any("series: 6" in line for line in summary)
    assert not workspace.engine.started
