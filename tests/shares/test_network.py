import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("torch")

from retail_spark.options.shares import SharesOptions
from retail_spark.problems import Notes
from retail_spark.series.nodes import latest_view, make_context
from retail_spark.shares import baselines, diagnostics, network, selection, trial
from retail_spark.shares.markets import fit_effects, future_markets, past_markets
from tests import made

OPTIONS = SharesOptions(horizon=2, architectures=[[16]])


def view_of(block):
    return latest_view(block, make_context(block.shape, 2))


@pytest.fixture(scope="module")
def trained():
    view = view_of(made.logit_block(stores=8, items=5)[0])
    effects = fit_effects(view, view.past)
    split = selection.split_by_time(past_markets(view, effects, horizon=2, max_slots=10**6))
    return view, effects, split, selection.train_networks(split, OPTIONS)


@pytest.mark.parametrize("name", selection.CONCURRENT_NETWORKS)
def test_listed_items_share_at_most_the_whole_and_beat_a_moving_average(trained, name):
    view, _, split, networks = trained
    shares = networks[name].predict(split.training)
    assert 0.9 < shares.sum(1).mean() <= shares.sum(1).max() <= 1
    assert not shares[~split.training.listed].any()
    assert replace(networks[name], scale=0.8).predict(split.training) == pytest.approx(
        0.8 * shares, abs=1e-6
    )
    network_error = selection.wape(networks[name].predict, split.validation)
    baseline_error = selection.wape(baselines.moving_average(view, weeks=26), split.validation)
    assert network_error < 0.7 * baseline_error


def test_the_order_of_items_does_not_matter(trained):
    view, effects, _, networks = trained
    order = np.arange(len(view))[::-1]
    listed = np.ones((len(view), 2), dtype=bool)
    shares = [
        networks["concurrent_l1"].predict(future_markets(each, effects, listed))
        for each in (view, view.take(order))
    ]
    assert shares[0] == pytest.approx(shares[1][:, ::-1], abs=1e-6)


def test_cutting_one_items_price_takes_share_from_all_the_others(trained):
    view, effects, _, networks = trained
    cut = copy.deepcopy(view)
    cut.price[0, -2:] = 1.4
    cut.cut[0, -2:] = np.log(1.4 / 2)
    cut.drivers[0, 0, -2:] = 1
    listed = np.ones((len(view), 2), dtype=bool)
    model = networks["concurrent_poisson"]
    before = model.predict(future_markets(view, effects, listed))[0]
    after = model.predict(future_markets(cut, effects, listed))[0]
    assert after[0] > 1.3 * before[0]
    assert (after[1:] < before[1:]).all()


def test_training_is_seeded_and_weight_rises_with_the_lift(trained):
    _, _, split, networks = trained
    model = networks["concurrent_l1"]
    assert np.array_equal(
        selection.best_network(split, "l1", OPTIONS).predict(split.validation),
        model.predict(split.validation),
    )
    points = diagnostics.partial_dependence(model, split.training, split.validation)
    lift = [point["weight"] for point in points if point["covariate"] == "lift"]
    assert lift[-1] > lift[0]
    assert diagnostics.steepest_slope(model, split.validation) > 0


def test_a_collapsed_network_is_detected_and_not_published(trained, monkeypatch):
    view, _, _, networks = trained
    dead = copy.deepcopy(networks)
    for model in dead.values():
        model.network.layers[-2].bias.data.fill_(-50)
    monkeypatch.setattr(selection, "train_networks", lambda *_: dead)
    notes = Notes()
    results = trial.run_trial(view, horizon=2, test_start=70, options=OPTIONS, notes=notes)
    assert list(results) == ["errors"]
    assert set(pd.DataFrame(results["errors"]).dropna()["model"]) == {
        "last_value",
        "moving_average",
        "forest",
        "scaled_forest",
    }
    assert sum("collapsed" in row.message for row in notes.rows) == 4


def test_the_next_best_network_is_published_if_the_best_collapses_late(trained, monkeypatch):
    view, _, _, networks = trained
    monkeypatch.setattr(selection, "train_networks", lambda *_: networks)
    monkeypatch.setattr(selection, "rank_networks", lambda *_: list(selection.CONCURRENT_NETWORKS))
    dead = copy.deepcopy(networks["concurrent_l1"])
    dead.network.layers[-2].bias.data.fill_(-50)
    updates = iter([dead, networks["concurrent_poisson"]])
    monkeypatch.setattr(network, "update", lambda *_: next(updates))
    notes = Notes()
    results = trial.run_trial(view, horizon=2, test_start=70, options=OPTIONS, notes=notes)
    assert [row["model"] for row in results["states"]] == ["concurrent_poisson"]
    assert [row.message.split()[0] for row in notes.rows] == ["concurrent_l1"]


def test_a_test_forecast_is_trained_on_nothing_after_its_origin(trained):
    view = trained[0]
    changed = copy.deepcopy(trained[0])
    changed.y[::2, 69:] *= 5
    original = trial.cut_history(view, horizon=2, start=70)
    altered = trial.cut_history(changed, horizon=2, start=70)
    assert np.array_equal(original.past.covariates, altered.past.covariates)
    assert np.array_equal(original.past.share, altered.past.share, equal_nan=True)
    first = original.later.period == 70
    assert np.array_equal(original.later.covariates[first], altered.later.covariates[first])
    assert not np.array_equal(original.later.covariates, altered.later.covariates)


def test_the_job_scores_every_model_and_gives_a_new_item_a_share(workspace):
    sales = made.sales(stores=4, weeks=50).assign(category="tea")
    items = pd.DataFrame({"item": [*sales["item"].unique(), "new"], "category": "tea", "cost": 1.0})
    plan = pd.DataFrame({"date": [made.week(50)], "item": "new", "price": 2.0, "listed": 1})
    inputs = {
        name: workspace.source(name, table)
        for name, table in {"sales": sales, "items": items, "plan": plan}.items()
    }
    workspace.run(
        "shares", **inputs, shares={"horizon": [1, 2], "test_periods": 8, "architectures": [[8]]}
    )
    shares = workspace.table("shares")
    accuracy = workspace.table("share_accuracy")
    assert accuracy.groupby(["category", "horizon"])["wape"].count().to_dict() == {
        (c, h): 8 for c in ("all", "tea") for h in (1, 2)
    }
    assert shares.groupby(["store", "date"])["share"].sum().between(0.9, 1).all()
    assert shares.query("item == 'new'")["share"].between(0.05, 0.6).sum() == 8
    assert "margin" in set(workspace.table("share_dependence")["covariate"])


def test_each_horizon_can_have_its_own_scale(workspace):
    options = {"horizon": [1, 3], "test_periods": 4, "architectures": [[4]], "scale": {3: 0.8}}
    workspace.run("shares", sales=workspace.source("sales", made.sales(weeks=50)), shares=options)
    by_date = workspace.table("shares").groupby("date")["share"].sum() / 2
    assert by_date.tolist() == pytest.approx([1, 1, 0.8], abs=0.03)
    network = workspace.table("share_accuracy").query("model == 'concurrent_l1'")
    wape = network.set_index("horizon")["wape"]
    assert wape[1] < 0.2 <= wape[3]
