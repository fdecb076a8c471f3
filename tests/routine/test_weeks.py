"""Runs that follow each other into one folder."""

import json

import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.forecast.models.boosting import Boosting
from retail_spark.options.routine import GateOptions
from retail_spark.outputs.journal import Journal
from retail_spark.routine import gate
from tests import made

WEEKS = made.dates(40)
NAIVE = {"model": "naive", "horizon": 2, "window": 2}


class Killed(BaseException):
    pass


def test_eight_weeks_with_an_override_a_rerun_a_killed_run_and_restated_history(
    workspace, monkeypatch
):
    """Week n sells 100 + n. So the last value misses by 1 one week ahead and by 2 two weeks ahead,
    and the mean of two by half a unit more."""
    sales = made.series(WEEKS[:20], "x", 100.0 + np.arange(20))
    override = pd.DataFrame({"date": [WEEKS[14]], "units": [120]})

    def play(weeks, **more):
        workspace.plan(sales[:weeks], forecast=NAIVE, archive={"keep": 7}, **more)

    def die(*_):
        raise Killed

    for weeks in range(10, 18):
        if weeks == 15:
            with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
                patch.setattr(Journal, "_mark", die)
                play(weeks)
            assert workspace.table("forecast_archive")["origin"].nunique() == 5
        if weeks == 17:
            sales.loc[12, "units"] = 109
        play(weeks)
        if weeks == 14:
            play(weeks, overrides=override)

    archive = workspace.table("forecast_archive").query("level == 'total'")
    found = archive.pivot(index="origin", columns="step", values="forecast")
    assert found.index.tolist() == WEEKS[10:17].date.tolist()
    assert found[1].tolist() == pytest.approx([110, 111, 112, 120, 114, 115, 116])
    assert found[2].tolist() == [110, 111, 112, 113, 114, 115, 116]
    scores = workspace.table("live_accuracy").query("level == 'total'").set_index(["step", "model"])
    # Weeks 11 to 16 sold 111, 109, 113, 114, 115 and 116.
    by_hand = {
        (1, "published"): ((1 + 2 + 1 + 6 + 1 + 1) / 678, (-4 + 2 + 6) / 678, 6),
        (1, "unadjusted"): (7 / 678, -3 / 678, 6),
        (1, "moving_average"): (9 / 678, -6 / 678, 6),
        (2, "published"): ((1 + 4 * 2) / 567, (1 - 8) / 567, 5),
    }
    for key, figures in by_hand.items():
        assert tuple(scores.loc[key, ["wape", "bias", "points"]]) == pytest.approx(figures)
    assert 0 <= scores.loc[(1, "published"), "coverage"] <= 1


def test_a_forecast_that_keeps_missing_and_one_that_jumped_are_exceptions(anywhere):
    sales = made.steady(WEEKS, mean=100).assign(price=2.0)
    sales.loc[(sales["item"] == "i0") & (sales["date"] > WEEKS[-4]), "units"] = 40
    forecast = {"model": "moving_average", "quantiles": []}
    anywhere.plan(sales[sales["date"] <= WEEKS[-4]], forecast=forecast)
    override = pd.DataFrame(
        {"date": [WEEKS[-1] + pd.Timedelta(weeks=1)], "item": "i1", "factor": 5}
    )
    anywhere.plan(sales, forecast=forecast, overrides=override)
    found = anywhere.table("exceptions").query("kind != 'level_shift'")
    assert found[["item", "kind"]].values.tolist() == [
        ["i1", "forecast_changed"],
        ["i0", "running_high"],
    ]
    assert found["value"].tolist() == pytest.approx([800, 360], rel=0.1)


def test_stock_that_will_run_out_or_lies_idle_is_an_exception(workspace):
    sales = made.steady(WEEKS, 4)
    sales.loc[(sales["item"] == "i2") & (sales["date"] > WEEKS[-3]), "units"] = 0
    stock = pd.DataFrame({"item": ["i0", "i1", "i2", "i3"], "on_hand": [5, 900, 50, 50]})
    workspace.plan(sales, "run", inventory={"stock": workspace.source("stock", stock)})
    found = workspace.table("exceptions")
    assert found["kind"].tolist() == ["excess_stock", "stock_not_selling", "likely_stockout"]
    assert found["units"].tolist() == pytest.approx([740, 50, 15], rel=0.2)


SALES = made.steady(WEEKS, 4, "ABC")


@pytest.mark.parametrize(
    ("sales", "key"),
    [
        (SALES[SALES["date"] < WEEKS[-2]], "max_age_days"),
        (SALES[SALES["store"] != "C"], "max_lost_stores"),
        (SALES[SALES["item"] < "i2"], "max_lost_rows"),
        (SALES.assign(units=SALES["units"] * 12), "max_order_change"),
    ],
)
def test_the_gate_stops_a_run_if_asked_to_and_otherwise_warns(workspace, sales, key):
    sections = {"forecast": NAIVE, "gate": {"enforce": True}}
    for _ in range(2):
        workspace.plan(SALES[SALES["date"] < WEEKS[-1]], "inventory", **sections)
    before = (workspace.output / "manifest.json").read_text()
    with pytest.raises(InputError, match=f"Nothing was published.*gate.{key}"):
        workspace.plan(sales, "inventory", **sections)
    assert (workspace.output / "manifest.json").read_text() == before
    workspace.plan(sales, "inventory", forecast=NAIVE)
    assert workspace.summary[0].startswith("CHECK BEFORE ORDERING")


def test_a_rerun_becomes_stale_once_another_period_has_ended():
    last = {"origin": "2025-09-27", "day": "2025-09-29", "period": "week"}
    last |= dict.fromkeys(["stores", "rows", "selling"], 9)

    def objections_on(day):
        return list(gate.input_objections({**last, "day": day}, [last], GateOptions()))

    assert objections_on("2025-10-02") == []
    assert len(objections_on("2025-10-06")) == 1


def test_an_update_reuses_the_fits_until_they_are_old_or_the_past_or_config_changes(
    workspace, monkeypatch
):
    sales = made.sales(stores=3, weeks=60)
    fits = []
    fit = Boosting.fit
    sales["in_stock"] = np.where(np.arange(len(sales)) % 17, 1, 0.5)
    monkeypatch.setattr(Boosting, "fit", lambda *given: fits.append(1) or fit(*given))

    def play(weeks, **more):
        fits.clear()
        own = sales[sales["date"] < made.week(weeks)]
        found = workspace.plan(
            own, "run", **{"update": {"enabled": True, "refit_every": 3}, **more}
        )
        summary = " ".join(workspace.summary)
        assert bool(fits) != ("Updated" in summary)
        return found, workspace.by_node("orders", "order"), summary

    full, orders, summary = play(54)
    assert "no fits are stored" in summary
    again, same, summary = play(54)
    assert "Updated" in summary
    assert again.to_numpy() == pytest.approx(full.to_numpy(), rel=1e-4)
    assert same.to_numpy() == pytest.approx(orders.to_numpy(), rel=0.05)
    assert all("Updated" in play(weeks)[2] for weeks in (55, 57))
    assert "How published forecasts did" in (workspace.output / "report.html").read_text()
    assert "over 3 week(s) old" in play(58)[2]
    sales.loc[5, "units"] += 1
    assert "past sales have changed" in play(59)[2]
    assert "config or the package" in play(60, forecast={"horizon": 3})[2]
    stored = workspace.table("stored_fits").set_index("name")["json"].map(json.loads)
    assert stored["format_version"] == 1
    assert len(stored["states"]) == 2
