import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from retail_spark.errors import InputError, RetailSparkError
from retail_spark.forecast.steps.predict import check_failures
from tests import made


def test_changing_what_follows_a_folds_origin_changes_none_of_its_forecasts(workspace):
    """Through every stage: repairs, shelf, stock-outs, sums, profile, blend, MinT and quantiles."""
    rng = np.random.default_rng(0)
    origin = made.week(51)
    sales = made.sales(stores=3, weeks=60)
    signal = pd.DataFrame({"date": map(made.week, range(60)), "interest": rng.uniform(3, 9, 60)})
    two_weeks_before = signal.set_index("date")["interest"].shift(2, fill_value=6)
    sales["units"] = (sales["units"] * sales["date"].map(two_weeks_before) / 6).round()
    sales = sales.assign(in_stock=rng.choice([1, 1, 1, 0.5], len(sales)), visits=sales["units"] + 3)
    sales = sales[(sales["item"] != "i000") | (sales["date"] != origin)]
    # Whether these last, or are reversed, shows only after the origin.
    sales.loc[(sales["date"] == origin) & (sales["store"] == "s001"), "units"] *= 30
    events = pd.DataFrame({"date": map(made.week, [10, 30, 53]), "event": "fair"})

    def first_fold():
        workspace.run(
            "backtest",
            sales=workspace.source("sales", sales, drivers=["promo"], observed=["visits"]),
            events=workspace.source("events", events),
            signals=workspace.source("signal", signal),
            hierarchy=[[], ["store"], ["item"]],
            forecast={"reconcile": "mint_shrink"},
            backtest={"folds": 2, "models": ["auto", "xgboost_thesis"]},
        )
        rows = made.ordered(workspace.table("backtest"), "origin", "model", "level", "node", "date")
        return [
            own[["node", "base", "forecast", "q10", "q90"]] for _, own in rows.groupby("origin")
        ]

    before = first_fold()
    assert set(workspace.table("kept_signals").query("lag == 2")["model"]) == {
        "auto",
        "xgboost_thesis",
    }
    later = sales["date"] > origin
    sales.loc[later, ["units", "visits"]] *= rng.integers(0, 9, (later.sum(), 2))
    sales.loc[later, "in_stock"] = 0.3
    signal.loc[52:, "interest"] = 100
    after = first_fold()
    pd.testing.assert_frame_equal(before[0], after[0], check_exact=True)
    assert not np.allclose(before[1]["forecast"], after[1]["forecast"])


def test_metrics_and_the_paired_test_equal_their_formulas(workspace):
    sales = made.sales(stores=3)
    testing = {
        "folds": 3,
        "refit": 2,
        "end": made.week(37),
        "models": ["naive", "xgboost"],
        "feature_sets": {"past": [], "plan": ["plan"]},
    }
    workspace.run(
        "backtest",
        sales=workspace.source("sales", sales),
        hierarchy=[[]],
        forecast={"horizon": 2, "reconcile": "none"},
        backtest=testing,
    )
    rows = workspace.table("backtest").query("level == 'store/item' and model == 'naive:past'")
    assert (rows["origin"].min(), rows["date"].max(), len(rows)) == (
        made.week(31),
        made.week(37),
        9 * 6,
    )
    by_date = sales.set_index(["store", "item", "date"])["units"]
    assert (
        rows["forecast"].tolist()
        == by_date[list(zip(rows["store"], rows["item"], rows["origin"], strict=True))].tolist()
    )
    error = rows["forecast"] - rows["actual"]
    actual = rows["actual"]
    scale = [by_date[r.store, r.item][: r.origin].diff().abs().mean() for r in rows.itertuples()]
    expected = {
        "wape": error.abs().sum() / actual.sum(),
        "bias": error.sum() / actual.sum(),
        "rmse": np.sqrt((error**2).mean()),
        "mape": (error.abs() / actual).mean(),
        "r2": 1 - (error**2).mean() / actual.var(ddof=0),
        "mase": (error.abs() / scale).mean(),
    }
    accuracy = workspace.table("accuracy").query("level == 'store/item'").set_index("model")
    assert accuracy.loc["naive:past", list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert accuracy.loc["xgboost:plan", "wape"] < accuracy.loc["xgboost:past", "wape"]
    scores = (
        workspace.table("series_accuracy")
        .query("level == 'store/item'")
        .pivot(index="node", columns="model", values="rmsse")
    )
    test = workspace.table("model_tests").query(
        "level == 'store/item' and metric == 'rmsse' and model == 'xgboost:past'"
    )
    assert test["p_value"].item() == pytest.approx(
        ttest_rel(scores["xgboost:past"], scores["xgboost:plan"]).pvalue
    )
    assert workspace.table("feature_importance").groupby("model")[
        "importance"
    ].sum().tolist() == pytest.approx([1, 1])


def test_a_simpler_model_is_named_and_aggregates_see_the_plan(workspace):
    sales = made.sales(stores=2)
    sales = pd.concat([sales, sales.tail(1).assign(item="one row")])
    plan = pd.DataFrame({"date": made.week(41), "item": sales["item"].unique(), "price": 1.4})
    workspace.run(
        "forecast",
        sales=workspace.source("sales", sales),
        plan=workspace.source("plan", plan),
        hierarchy=[[]],
        forecast={"horizon": 2},
    )
    rows = made.ordered(workspace.table("forecasts"), "node", "date")
    assert set(rows.loc[rows["model"] == "moving_average", "node"]) == {"s001/one row"}
    usual, promoted = rows.loc[rows["node"] == "total", "base"]
    assert promoted > 1.1 * usual


def test_more_folds_than_history_are_refused(workspace):
    with pytest.raises(InputError, match=r"Lower backtest\.folds"):
        workspace.run("backtest", sales=workspace.source("sales", made.sales(weeks=8)))


def test_the_job_fails_only_beyond_the_allowed_share_of_series(workspace):
    failures = workspace.engine.rows([("ets", "singular")] * 5, "model string, reason string")
    check_failures(failures, 100, 0.05)
    with pytest.raises(RetailSparkError, match=r"5 of 100 series.*singular"):
        check_failures(failures, 100, 0.04)
