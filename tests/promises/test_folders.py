"""What a release stored still opens. `releases/` holds what each wrote for sales.csv."""

import itertools
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from retail_spark.outputs.publish import Output
from tests.promises.record import weekly_config

RELEASES = Path(__file__).with_name("releases")
FORMATS = ["parquet", "csv"]
EVERY_FOLDER = pytest.mark.parametrize(
    ("release", "table_format"), list(itertools.product(["fdb2499", "102d4f6"], FORMATS))
)


def unpack(workspace, release, table_format):
    shutil.unpack_archive(RELEASES / release / f"{table_format}.zip", workspace.output)


def read(workspace, name):
    with Output(workspace.engine, str(workspace.output)) as output:
        return output.read(name).collect()


def tables(folder):
    return json.loads((folder / "manifest.json").read_text())["tables"]


@EVERY_FOLDER
def test_every_table_opens_whole_and_the_report_is_drawn_again(workspace, release, table_format):
    unpack(workspace, release, table_format)
    before = (workspace.output / "report.html").read_text()
    with Output(workspace.engine, str(workspace.output)) as output:
        for name, facts in tables(workspace.output).items():
            assert len(output.read(name).collect()) == facts["rows"]
    workspace.run("report")
    figures = re.findall(r"<b>[\d,.]+[^<]*</b>", before)
    assert len(figures) >= 4
    assert all(figure in (workspace.output / "report.html").read_text() for figure in figures)


@EVERY_FOLDER
def test_a_new_run_replaces_its_own_tables_and_loses_no_other(workspace, release, table_format):
    unpack(workspace, release, table_format)
    before = tables(workspace.output)
    sales = {"path": str(RELEASES / "sales.csv")}
    workspace.run("forecast", sales=sales, output_format=table_format)
    after = tables(workspace.output)
    assert after["orders"] == before["orders"]
    assert after["forecasts"]["run"] != before["forecasts"]["run"]
    workspace.run("run", sales=sales, output_format=table_format)
    assert set(before) <= set(tables(workspace.output))


@pytest.mark.parametrize("table_format", FORMATS)
def test_the_forecasts_of_a_release_start_the_archive_and_are_scored(workspace, table_format):
    unpack(workspace, "fdb2499", table_format)
    published = read(workspace, "forecasts")
    sales = pd.read_csv(RELEASES / "sales.csv", dtype=str)
    last = sales[sales["date"] == sales["date"].max()]
    workspace.plan(
        pd.concat([sales, last.assign(date=str(published["date"].min()))]), hierarchy=None
    )
    archive = workspace.table("forecast_archive")
    kept = archive[archive["origin"] == archive["origin"].min()]
    assert sorted(kept["forecast"]) == sorted(published["forecast"])
    assert set(workspace.table("live_accuracy")["model"]) == {"published", "unadjusted"}


def next_week(workspace, table_format):
    """The run that follows the two which wrote the release's folder. Returns its summary."""
    return workspace.run("run", **weekly_config(table_format, weeks_ago=0))


@pytest.mark.parametrize("table_format", FORMATS)
def test_a_released_archive_is_carried_on_whole_and_scored(workspace, table_format):
    unpack(workspace, "102d4f6", table_format)
    before = read(workspace, "forecast_archive")
    next_week(workspace, table_format)
    after = read(workspace, "forecast_archive")
    kept = after[after["origin"] < after["origin"].max()]
    key = ["origin", "level", "node", "date"]
    assert before["origin"].nunique() == 2
    pd.testing.assert_frame_equal(
        kept[before.columns].sort_values(key, ignore_index=True),
        before.sort_values(key, ignore_index=True),
    )
    assert set(read(workspace, "live_accuracy")["step"]) == {1, 2}


@pytest.mark.parametrize("table_format", FORMATS)
def test_fits_of_an_earlier_version_are_replaced_and_the_summary_says_why(workspace, table_format):
    unpack(workspace, "102d4f6", table_format)
    summary = next_week(workspace, table_format)
    assert "Fitted afresh, since the config or the package has changed." in summary


@pytest.mark.parametrize("table_format", FORMATS)
def test_released_fits_can_still_be_read_and_forecast_from(workspace, table_format, monkeypatch):
    unpack(workspace, "102d4f6", table_format)
    before = read(workspace, "forecasts").query("level == 'total'")["forecast"].mean()
    monkeypatch.setattr("retail_spark.routine.fits.Fingerprint.reason_to_refit", lambda *_: None)
    assert "Updated, with the stored fits." in next_week(workspace, table_format)
    after = read(workspace, "forecasts").query("level == 'total'")["forecast"].mean()
    assert after == pytest.approx(before, rel=0.1)
