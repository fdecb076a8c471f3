"""What a release stored still opens. `release/` holds what fdb2499 wrote for its sales.csv."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from retail_spark.outputs.publish import Output

RELEASE = Path(__file__).with_name("release")


@pytest.fixture(params=["parquet", "csv"])
def table_format(request, workspace):
    shutil.unpack_archive(RELEASE / f"{request.param}.zip", workspace.output)
    return request.param


def tables(folder):
    return json.loads((folder / "manifest.json").read_text())["tables"]


def test_every_table_opens_whole_and_the_report_is_drawn_again(workspace, table_format):
    before = (workspace.output / "report.html").read_text()
    with Output(workspace.engine, str(workspace.output)) as output:
        for name, facts in tables(workspace.output).items():
            assert len(output.read(name).collect()) == facts["rows"]
    workspace.run("report")
    figures = re.findall(r"<b>[\d,.]+[^<]*</b>", before)
    assert len(figures) >= 4
    assert all(figure in (workspace.output / "report.html").read_text() for figure in figures)


def test_a_new_run_replaces_its_own_tables_and_loses_no_other(workspace, table_format):
    before, sales = tables(workspace.output), {"path": str(RELEASE / "sales.csv")}
    workspace.run("forecast", sales=sales, output_format=table_format)
    after = tables(workspace.output)
    assert after["orders"] == before["orders"]
    assert after["forecasts"]["run"] != before["forecasts"]["run"]
    workspace.run("run", sales=sales, output_format=table_format)
    assert set(before) <= set(tables(workspace.output))


def test_the_forecasts_of_a_release_start_the_archive_and_are_scored(workspace, table_format):
    with Output(workspace.engine, str(workspace.output)) as output:
        published = output.read("forecasts").collect()
    sales = pd.read_csv(RELEASE / "sales.csv", dtype=str)
    last = sales[sales["date"] == sales["date"].max()]
    workspace.plan(
        pd.concat([sales, last.assign(date=str(published["date"].min()))]), hierarchy=None
    )
    archive = workspace.table("forecast_archive")
    kept = archive[archive["origin"] == archive["origin"].min()]
    assert sorted(kept["forecast"]) == sorted(published["forecast"])
    assert set(workspace.table("live_accuracy")["model"]) == {"published", "unadjusted"}
