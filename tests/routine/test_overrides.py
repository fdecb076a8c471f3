import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from tests import made

SALES = made.steady(made.dates(40), 3, "AB")
NEXT = made.dates(4, "2025-10-25")
QUICK = {"hierarchy": [[], ["store"], ["item"]], "forecast": {"model": "moving_average"}}


def overridden(workspace, *rows, job="forecast", **sections):
    table = pd.DataFrame([{"date": NEXT[0], **row} for row in rows])
    workspace.plan(SALES, job, overrides=table, **{**QUICK, **sections})
    return workspace.table("forecasts").set_index(["date", "node"]).sort_index()


def test_overrides_at_crossing_levels_all_hold_and_everything_follows(anywhere):
    found = overridden(
        anywhere,
        {"units": 900, "reason": "fair"},
        {"store": "A", "factor": 10, "until": NEXT[1]},
        {"item": "i1", "units": 200},
        {"store": "A", "item": "i0", "units": 300},
        {"date": pd.Timestamp("2025-01-04"), "item": "gone", "factor": 2},
        job="run",
    )
    now = found.loc[NEXT[0].date()]
    then = found.loc[NEXT[1].date()]
    later = found.loc[NEXT[2].date()]
    wanted = [900, 10 * now.loc["A", "unadjusted"], 200, 300]
    assert now.loc[["total", "A", "i1", "A/i0"], "forecast"].tolist() == pytest.approx(wanted)
    assert now.groupby("level")["forecast"].sum().tolist() == pytest.approx([900] * 4)
    assert (then["forecast"] / then["unadjusted"])[["A/i2", "B/i2"]].tolist() == pytest.approx(
        [10, 1]
    )
    assert later["forecast"].equals(later["unadjusted"])
    assert now.loc["A/i0", "q10"] < 300 < now.loc["A/i0", "q90"]
    parts = anywhere.table("explanations").query("store == 'A' and item == 'i0'")
    parts = parts[parts["date"] == NEXT[0].date()].set_index("part")["units"]
    assert parts.sum() == pytest.approx(300, abs=3)
    assert parts["override"] == pytest.approx(280, abs=3)
    assert anywhere.by_node("orders", "order")["A/i0"] > 480
    assert "lie in the past" in " ".join(anywhere.table("problems")["message"])


def test_units_can_be_given_to_what_would_sell_nothing_and_taken_from_what_would(workspace):
    found = overridden(workspace, {"store": "A", "units": 0}, {"units": 30})
    assert found.loc[NEXT[0].date(), "forecast"][["A/i0", "B"]].tolist() == pytest.approx([0, 30])
    stopped = SALES[(SALES["item"] != "i0") | (SALES["date"] < "2025-05-01")]
    table = pd.DataFrame({"date": NEXT[:1], "item": "i0", "units": 8})
    found = workspace.plan(stopped, overrides=table, **QUICK)
    assert found.loc[["A/i0", "B/i0"]].to_numpy() == pytest.approx(np.array([[4, 0, 0, 0]] * 2))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"units": 50}, {"store": "A", "units": 60}], r"all hold: row 1 \(total.*row 2 \(store A"),
        ([{"item": "i0", "units": 5}, {"item": "i0", "units": 6}], "all hold: row 1.*row 2"),
        ([{"store": "A", "units": 9, "factor": 2}], "row 1.* either units or a factor"),
        ([{"store": "A", "factor": -1}], "below zero"),
        ([{"store": "C", "units": 9}], r"no series is forecast under row 1 \(store C"),
        ([{"region": "north", "units": 9}], "region, which name no node"),
    ],
)
def test_overrides_that_cannot_hold_are_refused_by_row(workspace, rows, message):
    with pytest.raises(InputError, match=message):
        overridden(workspace, *rows)


def test_the_job_reconcile_takes_them_too(workspace):
    base = pd.DataFrame({"date": NEXT[0], "store": [None, *"ABC"], "forecast": [66, 10, 20, 30]})
    table = pd.DataFrame({"date": NEXT[0], "store": [None, "A"], "units": [100, 50]})
    workspace.run(
        "reconcile",
        hierarchy=[[], ["store"]],
        reconcile={"base": workspace.source("base", base), "method": "bottom_up"},
        overrides=workspace.source("overrides", table),
    )
    found = workspace.table("forecasts").sort_values("node")
    assert found["forecast"].tolist() == pytest.approx([50, 20, 30, 100])
    assert found["unadjusted"].tolist() == [10, 20, 30, 60]
