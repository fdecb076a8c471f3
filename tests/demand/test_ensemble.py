import numpy as np
import pandas as pd
import pytest

from retail_spark.demand.price_response.elasticity import item_elasticities
from retail_spark.demand.price_response.ensemble import FORMS, fit_ensembles, simplex_weights
from retail_spark.demand.price_response.evaluation import Evaluation
from retail_spark.demand.price_response.learners import PAPER
from retail_spark.demand.price_response.training_rows import TEST, TRAIN, VALIDATION, price_rows
from retail_spark.series.nodes import latest_view, make_context
from tests import made

EFFECT = -4.0


def view_of(block):
    return latest_view(block, make_context(block.shape, horizon=1))


def tobit_rows(by_time=False):
    rng = np.random.default_rng(0)
    log_price = rng.normal(0, 0.3, (40, 100))
    units = np.maximum(
        rng.normal(-0.4, 0.6, (40, 1)) + EFFECT * log_price + rng.normal(0, 0.6, log_price.shape), 0
    )
    view = view_of(made.block(units, np.exp(log_price)))
    return price_rows(view, attributes=[], by_time=by_time, max_rows=10_000, rng=rng)


def test_with_60_per_cent_zeros_the_censored_estimate_is_nearer_the_true_effect():
    rows = tobit_rows()
    assert 0.55 < (rows.y == 0).mean() < 0.65
    ensembles = fit_ensembles(
        rows.of(TRAIN), rows.of(VALIDATION), names=[*PAPER, "xgboost"], forms=FORMS, seed=0
    )
    evaluation = Evaluation(rows, draws=200, rng=np.random.default_rng(0))
    results = {(result.model, result.form): result for result in evaluation.results(ensembles)}
    for model in (*PAPER, "ensemble"):
        plain = results[model, "plain"]
        censored = results[model, "censored"]
        assert abs(censored.marginal_effect - EFFECT) < abs(plain.marginal_effect - EFFECT)
        assert 0 < censored.marginal_effect_error < 0.5
    assert results["ols", "censored"].rmse_gain > 0
    assert results["ols", "censored"].p_value < 0.01


def test_the_plain_form_is_floored_at_zero_so_the_floor_is_not_credited_to_censoring():
    rows = tobit_rows()
    ensembles = fit_ensembles(
        rows.of(TRAIN), rows.of(VALIDATION), names=["ols"], forms=["plain"], seed=0
    )
    x, _ = rows.of(TEST)
    unfloored = ensembles["plain"].members["ols"].regressor.predict(x)
    assert unfloored.min() < 0
    assert ensembles["plain"].predict(x) == pytest.approx(np.maximum(unfloored, 0))


def test_the_type_of_store_is_a_control(workspace, monkeypatch):
    controls = set()

    def spy(view, attributes, **options):
        controls.update((each.name, *each.values) for each in attributes)
        return price_rows(view, attributes, **options)

    monkeypatch.setattr("retail_spark.demand.price_response.stage.price_rows", spy)
    stores = pd.DataFrame({"store": ["s000", "s001"], "format": ["corner", "hyper"]})
    workspace.run(
        "price-response",
        sales=workspace.source("sales", made.sales(items=2)),
        stores=workspace.source("stores", stores, attributes=["format"]),
        price_response={"bootstrap": 20},
    )
    assert controls == {("format", 0, 0, 1, 1)}


def test_either_split_is_60_15_25():
    for rows in (tobit_rows(), tobit_rows(by_time=True)):
        assert [
            (rows.split == split).mean() for split in (TRAIN, VALIDATION, TEST)
        ] == pytest.approx([0.6, 0.15, 0.25], abs=0.011)


def test_weights_are_the_best_that_are_non_negative_and_sum_to_one():
    members = np.random.default_rng(0).normal(size=(200, 3))
    assert simplex_weights(members, members @ [0.3, 0.7, 0]) == pytest.approx(
        [0.3, 0.7, 0], abs=1e-6
    )
    assert simplex_weights(members, members @ [2, -1, 0]) == pytest.approx([1, 0, 0], abs=1e-6)


def test_each_items_elasticity_is_recovered():
    rng = np.random.default_rng(0)
    true = np.array([-1.0, -3.0])
    price = rng.choice([0.7, 0.85, 1.0], (20, 100))
    units = rng.poisson(3 * price ** np.tile(true, 10)[:, None])
    found = item_elasticities(view_of(made.block(units, price, stores=10)))
    assert found["elasticity"] == pytest.approx(true, abs=0.25)
    assert set(found["evidence"]) == {"own_prices"}


def test_categories_with_no_zeros_only_zeros_or_one_price(workspace):
    sales = made.sales()
    odd = {"full": sales, "dead": sales.assign(units=0), "flat": sales.assign(price=2.0)}
    rows = pd.concat(
        each.assign(category=name, item=name + each["item"]) for name, each in odd.items()
    )
    workspace.run("price-response", sales=workspace.source("sales", rows))
    results = workspace.table("price_response").groupby("category")
    assert results["rmse"].count().to_dict() == {"flat": 15, "full": 15}
    assert results["marginal_effect"].count().to_dict() == {"flat": 0, "full": 15}
    said = workspace.table("problems").groupby("key")["message"].sum()
    assert "no sales" in said["dead"]
    assert "price ever changed" in said["flat"]
    assert "No zero sales" in said["full"]
