import datetime

import numpy as np
import pandas as pd
import pytest

from retail_spark.pipeline.forecast_inputs import signals
from retail_spark.series.signals import chain_exports
from tests import made

GERMAN = (
    "Kategorie: Alle Kategorien\n\nWoche,tee: (Ohio),kaffee: "
    "(Ohio)\n2023-01-01,<1,40\n2023-01-08,10,80\n"
)


def test_exports_as_downloaded_are_matched_and_used_only_once_their_week_has_ended(workspace):
    folder = workspace.folder / "trends" / "hot_drinks"
    folder.mkdir(parents=True)
    (folder / "a.csv").write_text(GERMAN, encoding="utf-8-sig")
    (folder / "b.csv").write_text(
        "Kategorie: Alle Kategorien\n\nWoche,tee: (Ohio)\n2023-01-08,50\n2023-01-15,100\n"
    )
    sales = made.sales(weeks=4).assign(category="HOT DRINKS")
    sales["date"] += datetime.timedelta(4)
    sales["state"] = sales["store"].map({"s000": "OH", "s001": "TX"})
    found = signals(
        workspace.start(
            sales=workspace.source("sales", sales),
            signals={"path": str(folder.parent), "region": "state"},
        )
    )
    # The sales' weeks end on Wednesdays from 11 January, and Google's on Saturdays from the 7th.
    assert found.values[0, :3].tolist() == [0.5, 10, 20]
    categories = np.array(["HOT DRINKS", "HOT DRINKS", "x"])
    regions = np.array(["OH", "TX", "OH"])
    assert found.matches(categories, regions)[:, 0].tolist() == [True, False, False]


def test_any_dated_table_will_do(workspace):
    weather = workspace.source(
        "weather",
        pd.DataFrame({"date": pd.date_range("2023-01-01", periods=14).date, "heat": range(14)}),
    )
    found = signals(
        workspace.start(sales=workspace.source("sales", made.sales(weeks=2)), signals=weather)
    )
    assert found.names == ["heat"]
    assert found.values.tolist() == [[3, 10]]


def test_chaining_recovers_one_scale_and_leaves_the_past_alone():
    true = pd.Series(np.arange(1.0, 31))
    chained, linked = chain_exports([true[15:] * 3, true[:20] * 5])
    assert linked
    assert chained.tolist() == pytest.approx((true * 5).tolist())
    assert not chain_exports([true[:5], true[10:]])[1]


def test_the_newer_export_is_also_used_only_once_its_week_has_ended(workspace):
    (workspace.folder / "tea.csv").write_text(
        '"Time","tea"\n"2023-01-01",5\n"2023-01-08",10\n"2023-01-15",90\n'
    )
    sales = made.sales(weeks=3)
    sales["date"] += datetime.timedelta(4)
    run = workspace.start(
        sales=workspace.source("sales", sales), signals={"path": str(workspace.folder / "tea.csv")}
    )
    assert signals(run).values.tolist() == [[5, 10, 90]]
