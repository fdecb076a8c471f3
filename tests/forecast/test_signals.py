"""A planted signal among 20 useless ones, through the jobs."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.effects.profile import learn_profile
from retail_spark.forecast.base.rolling import forecast_once
from retail_spark.forecast.models.model import Settings
from tests import made
from tests.forecast.test_models import views

WEEKS = 156


def wandering(periods, seed, persistence=0.7):
    """21 signals x periods, around 50. Each remembers its past, as search interest does."""
    values = np.random.default_rng(seed).normal(size=(21, periods))
    for period in range(1, periods):
        values[:, period] *= np.sqrt(1 - persistence**2)
        values[:, period] += persistence * values[:, period - 1]
    return np.maximum(50 + 14 * values, 1)


def planted(lead, items=3):
    """The sales with their true mean, and the signals. With no lead, none of them is any use."""
    signals = wandering(WEEKS + 20, seed=lead)
    mean = 4 * signals[7, 20 - lead :][:WEEKS] if lead else np.full(WEEKS, 200.0)
    when = [made.week(number) for number in range(WEEKS)]
    rng = np.random.default_rng(lead)
    sales = pd.concat(
        made.series(when, f"i{n}", rng.poisson(mean), mean=mean) for n in range(items)
    )
    table = pd.DataFrame(signals[:, 20:].T).add_prefix("term ").assign(date=when)
    return sales, table


def errors(workspace, sales, signals, models):
    """By model and set of features, the WAPE of 26 forecasts one week ahead."""
    workspace.run(
        "backtest",
        sales=workspace.source("sales", sales),
        signals=workspace.source("signals", signals),
        hierarchy=[],
        forecast={"horizon": 1, "quantiles": []},
        backtest={
            "folds": 26,
            "refit": 13,
            "models": models,
            "feature_sets": {"without": ["calendar"], "with": ["calendar", "signals"]},
        },
    )
    return workspace.table("accuracy").set_index("model")["wape"]


@pytest.mark.parametrize("lead", [1, 4, 10])
def test_a_planted_signal_gives_most_of_what_knowing_the_true_mean_would(workspace, lead):
    sales, signals = planted(lead)
    wape = errors(workspace, sales, signals, ["auto", "xgboost_thesis"])
    scored = sales[sales["date"] >= made.week(WEEKS - 26)]
    best = (scored["mean"] - scored["units"]).abs().sum() / scored["units"].sum()
    for model in ("auto", "xgboost_thesis"):
        without = wape[f"{model}:without"]
        assert without - wape[f"{model}:with"] >= 0.8 * (without - best) > 0.05
    kept = workspace.table("kept_signals").query("series == 3")
    assert kept[["signal", "lag"]].to_numpy().tolist() == [["term 7", lead]] * 2


def test_useless_signals_cost_auto_at_most_one_per_cent(workspace):
    wape = errors(workspace, *planted(lead=0), ["auto"])
    assert wape["auto:with"] <= 1.01 * wape["auto:without"]


def test_a_forecast_names_its_signal_and_uses_it_as_far_as_it_leads(anywhere):
    sales, signals = planted(lead=2)
    signals.loc[WEEKS - 2 :, "term 7"] = [30, 75]
    anywhere.run(
        "forecast",
        sales=anywhere.source("sales", sales),
        signals=anywhere.source("signals", signals.rename(columns={"term 7": "<b>tea"})),
        hierarchy=[[]],
        forecast={"horizon": 12},
    )
    forecasts = anywhere.table("forecasts").query("node == 'A/i0'").sort_values("date")["forecast"]
    assert forecasts.iloc[:2].tolist() == pytest.approx([120, 300], rel=0.1)
    assert forecasts.iloc[2] > forecasts.iloc[-1] == pytest.approx(200, rel=0.2)
    parts = anywhere.table("explanations").query("item == 'i0' and part == 'signal'")
    assert parts.sort_values("date")["units"].iloc[:2].tolist() == pytest.approx([-80, 100], abs=25)
    assert anywhere.table("kept_signals")["effect"].item() == pytest.approx(0.3, abs=0.08)
    anywhere.run("report")
    page = (anywhere.output / "report.html").read_text()
    assert "&lt;b&gt;tea" in page.partition('id="signals"')[2]


def test_a_signal_that_moves_one_item_leaves_the_others_alone():
    signals = wandering(120, seed=0)
    mean = np.full((8, 120), 100.0)
    mean[3, 5:] = 2 * signals[2, :-5]
    block = made.block(np.random.default_rng(0).poisson(mean))
    [effect] = learn_profile(views(block, 4, signals).at(120), signals_kept=8).signals
    by_item = np.bincount(effect.rows, effect.coefficients, minlength=8)
    assert effect.pair == (2, 5)
    assert by_item[3] > 0.2
    assert np.abs(np.delete(by_item, 3)).max() < 0.03


def test_one_spike_in_both_is_no_evidence():
    signals = np.full((1, 120), 5.0)
    signals[0, 60] = 100
    units = np.random.default_rng(0).poisson(50 + 400 * (np.arange(120) == 63))
    assert not learn_profile(views(made.block(units), 4, signals).at(120), signals_kept=8).signals


def test_daily_sales_find_a_lead_of_weeks_beside_their_weekdays():
    signals = wandering(504, seed=1)
    mean = np.roll(signals[4], 30) * np.tile([1, 1, 1, 1, 2, 3, 1], 72)
    block = made.block(np.random.default_rng(0).poisson(mean[:490]), frequency="day")
    found = forecast_once(views(block, 14, signals[:, :490]).at(490), "auto", Settings(screen=8))
    assert found[0] == pytest.approx(mean[490:], rel=0.2)


@pytest.mark.parametrize("name", ["auto", "xgboost_thesis"])
def test_the_scale_of_an_export_does_not_matter(name):
    signals = wandering(120, seed=0)
    block = made.block(np.random.default_rng(0).poisson(np.roll(signals[0], 3)))
    found = [
        forecast_once(views(block, 4, each).at(120), name, Settings(screen=8))
        for each in (signals, signals / 4)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_without_screening_the_thesis_model_reads_twelve_lags_of_every_signal(workspace):
    sales, signals = planted(lead=4, items=1)
    workspace.run(
        "forecast",
        sales=workspace.source("sales", sales),
        signals=workspace.source("signals", signals, screen=None),
        hierarchy=[],
        forecast={"model": "xgboost_thesis", "quantiles": [], "search": 2},
    )
    assert len(workspace.table("kept_signals")) == 21 * 12
    importance = workspace.table("feature_importance").set_index("feature")["importance"]
    assert importance.idxmax() == "signal term 7 lag 4"
