import numpy as np
import pandas as pd
import pytest

from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.inventory import stage
from retail_spark.pipeline.supply import supply
from tests import made

STOCK = pd.DataFrame(
    {
        "store": "s000",
        "item": ["i000", "i001", "ghost"],
        "on_hand": [20, 9000, 1],
        "on_order": [30, None, 0],
    }
)


@pytest.fixture
def inputs(workspace):
    return {
        "sales": workspace.source("sales", made.sales(stores=3, weeks=60)),
        "hierarchy": [],
        "forecast": {"model": "smoothing"},
    }


def test_orders_use_stock_and_terms_and_the_driver_agrees_with_executors(
    workspace, inputs, monkeypatch, spark
):
    terms = pd.DataFrame(
        {
            "item": ["i000", "i002"],
            "case_pack": [12, None],
            "lead_time": [None, 4],
            "review": [None, 2],
        }
    )
    options = {
        "stock": workspace.source("stock", STOCK),
        "terms": workspace.source("terms", terms),
        "service": 0.7,
        "holding_cost": 0.1,
        "orders_csv": True,
        "compare": {"models": ["naive"], "policies": ["rmse"], "cycles": [[3, 4]]},
    }
    summary = workspace.run("inventory", **inputs, inventory=options)
    orders = pd.read_csv(workspace.output / "orders.csv").set_index(["store", "item"]).loc["s000"]
    assert orders.loc["i000", "order"] % 12 == 0
    assert 0 <= orders.loc["i000", "order"] - (orders.loc["i000", "order_up_to"] - 50) < 12
    assert orders.loc["i001", "order"] == 0
    assert orders[["review", "lead_time"]].to_numpy().tolist() == [[1, 1], [1, 1], [2, 4]]
    assert any("ghost" in line and "Unknown item" in line for line in summary)
    assert len(workspace.table("inventory_comparison")) == 9 * 8
    totals = (
        workspace.table("inventory_summary")
        .query("chosen")
        .groupby("level")[["demand", "lost_units", "net_lost_units", "cost"]]
        .sum()
    )
    assert totals.round(6).nunique().max() == 1
    assert 0 < totals.loc["total", "net_lost_units"] < totals.loc["total", "lost_units"]
    curve = workspace.table("service_curve").query("chosen").sort_values("target")
    assert curve["fill_rate"].is_monotonic_increasing
    assert curve["average_on_hand"].is_monotonic_increasing

    on_driver = made.ordered(workspace.table("inventory"), "store", "item")
    monkeypatch.setattr(stage, "REPLAYED_ON_DRIVER", 0)
    monkeypatch.setattr("retail_spark.inputs.table.SMALL_ROWS", 0)
    workspace.engine = Engine.of(spark)
    workspace.run("inventory", **inputs, inventory=options)
    pd.testing.assert_frame_equal(
        on_driver, made.ordered(workspace.table("inventory"), "store", "item")
    )


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        (STOCK.assign(lead_time=-2), "lead_time -2"),
        (STOCK.tail(1), "only unknown items: ghost"),
        (STOCK.drop(columns="store"), "no column 'store'"),
    ],
)
def test_a_stock_file_that_makes_no_sense_is_refused(workspace, inputs, stock, message):
    with pytest.raises(InputError, match=message):
        supply(workspace.start(**inputs, inventory={"stock": workspace.source("stock", stock)}))


def test_the_rows_of_unknown_stores_are_dropped_before_they_are_merged_or_checked(
    workspace, inputs
):
    elsewhere = pd.DataFrame({"store": "far", "item": "i000", "on_hand": [1, 2], "on_order": -1})
    stock = workspace.source("stock", pd.concat([STOCK, elsewhere]))
    rows = supply(workspace.start(**inputs, inventory={"stock": stock}))
    assert rows.aggregate(units="sum(on_hand)")["units"] == 9020


def test_items_that_hardly_sell_do_not_lower_the_orders_of_those_that_do(workspace):
    rng = np.random.default_rng(0)
    rates = np.r_[np.full(40, 1.0), np.full(1500, 0.04)]
    # Lumpy sales, so that the sellers are as erratic as the rest and share their class.
    units = rng.poisson(rates[:, None] * rng.gamma(0.7, 1 / 0.7, (len(rates), 70)))
    sales = made.rows_of(made.block(np.where(units > 0, units, np.nan), stores=4))
    workspace.plan(sales, job="inventory", hierarchy=[], forecast={"model": "smoothing"})
    replayed = workspace.table("inventory").query("store == 's000' and item < 'i040'")
    assert replayed["cycle_service"].mean() > 0.9
