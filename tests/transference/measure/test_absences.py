"""Walk-off measured from absences, and what is learnt from it."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.transference.measure.absences import measure_absences
from retail_spark.transference.model.listings import to_listings
from tests import made


def stock_outs(transfer, stores=30, days=84, out=None):
    """Three items of 20 a day, with busy days shared by a store's items and by an item's stores."""
    rng = np.random.default_rng(0)
    size = (stores, 3, days)
    usual = 20 * rng.lognormal(0, 0.1, (stores, 1, days)) * rng.lognormal(0, 0.2, (1, 3, days))
    out = rng.random(size) < 0.1 if out is None else out
    missed = (usual * out).sum(1, keepdims=True)
    left = (usual * ~out).sum(1, keepdims=True)
    units = rng.poisson(usual * ~out * (1 + transfer * missed / np.maximum(left, 1)))
    when = made.dates(days, frequency="day")
    return pd.concat(
        made.series(when, f"i{i}", units[s, i], f"s{s}", in_stock=1.0 - out[s, i])
        for s, i in np.ndindex(stores, 3)
    )


def measured(workspace):
    return workspace.table("measured_walkoff").query("source == 'stock_outs'")


@pytest.mark.parametrize("transfer", [0.0, 0.2, 0.6])
def test_stock_outs_show_the_true_rate_and_set_the_models(workspace, transfer):
    """With no transfer they are placebos."""
    workspace.run("transference", sales=workspace.source("sales", stock_outs(transfer)))
    [row] = measured(workspace).to_dict("records")
    assert (row["source"], row["verdict"]) == ("stock_outs", "agrees")
    assert row["walkoff_low"] - 0.01 < 1 - transfer < row["walkoff_high"] + 0.01
    assert row["walkoff_high"] - row["walkoff_low"] < 0.1
    walkoff = workspace.table("walkoff")
    assert walkoff["walkoff"].mean() == pytest.approx(1 - transfer, abs=0.04)
    assert set(walkoff["evidence"]) == {"stock_outs"}


def test_delistings_show_the_rate_of_simulated_shoppers():
    block, true = made.logit_block(stores=60)
    shelves = to_listings(block).to_shelves(np.unique(block.item))
    measurements = measure_absences(shelves, np.zeros((60, 80)), window=8, level_periods=13)
    found = {measurement.source: measurement for measurement in measurements}
    assert 1 - found["delistings"].transfer == pytest.approx(true.mean(), abs=0.025)


def test_few_events_and_changes_in_all_stores_at_once_tell_nothing(workspace):
    everywhere = np.zeros((30, 3, 84), dtype=bool)
    everywhere[:, 0, 20:40:2] = True
    for sales in (stock_outs(0.5, stores=3), stock_outs(0.5, out=everywhere)):
        workspace.run("transference", sales=workspace.source("sales", sales))
        rows = measured(workspace)
        assert rows["verdict"].item() == "too few events"
        assert rows["walkoff"].isna().all()
        assert workspace.table("problems")["message"].str.contains("Too few events").any()


def test_a_model_that_the_measurement_contradicts_is_warned_of(workspace):
    sales = workspace.source("sales", stock_outs(0.6))
    summary = workspace.run("transference", sales=sales, transference={"method": "loglog"})
    assert measured(workspace)["predicted"].item() > 0.6
    assert any("disagree beyond" in line for line in summary)


def test_what_a_substitute_sold_in_a_stock_out_is_not_forecast_twice(workspace):
    out = np.random.default_rng(1).random((30, 3, 84)) < [[0.4], [0], [0]]
    sales = stock_outs(0.6, out=out)
    model = {"model": "moving_average", "window": 70}
    plain = workspace.plan(sales, forecast={**model, "substitution": False})
    found = workspace.plan(sales, forecast=model)
    assert plain.filter(like="i1", axis=0).mean(axis=None) > 22
    assert found.filter(like="i1", axis=0).mean(axis=None) == pytest.approx(20.4, rel=0.04)
