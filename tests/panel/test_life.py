"""Who is being sold, through to the forecast and the order."""

import numpy as np
import pandas as pd
import pytest

from tests import made

WEEKS = made.dates()


def states(workspace):
    return workspace.by_node("life_cycle", "state").to_dict()


@pytest.mark.parametrize("frequency", ["day", "week"])
def test_zeros_written_out_and_rows_left_out_give_the_same_result(workspace, frequency):
    week = 7 if frequency == "day" else 1
    when = made.dates(40 * week, frequency=frequency)
    sales = made.steady(when, 3, "ABC")
    late = sales["date"] >= when[-10 * week]
    store = sales["store"]
    gone = late & ((store == "B") | ((store == "A") & (sales["item"] == "i0")))
    reopened = sales["date"].between(when[-9 * week], when[-2]) & (store == "C")
    sales.loc[gone | reopened, "units"] = 0
    written = workspace.plan(sales)
    left_out = workspace.plan(sales[sales["units"] > 0])
    pd.testing.assert_frame_equal(written, left_out)
    assert written.loc[["A/i0", "B/i1", "C/i0"]].mean(axis=1).tolist() == pytest.approx(
        [0, 0, 20], rel=0.2
    )
    assert [states(workspace)[node] for node in ("A/i0", "B/i1", "C/i0")] == [
        "stopped",
        "store_closed",
        "selling",
    ]
    assert set(workspace.by_node("exceptions", "kind").index) == {"A/i0", "B/i0", "B/i1", "B/i2"}


@pytest.mark.parametrize("units", [-1, 1])
def test_a_return_or_one_stray_sale_revives_nothing(workspace, units):
    sales = made.steady(WEEKS)
    sales = pd.concat(
        [
            sales[(sales["item"] != "i0") | (sales["date"] < WEEKS[-40])],
            made.series(WEEKS[-1:], "i0", units),
        ]
    )
    workspace.plan(sales, "inventory")
    assert sorted(workspace.table("orders")["item"]) == ["i1", "i2"]
    assert workspace.by_node("life_cycle", "since")["A/i0"] == WEEKS[-40].date()


def test_december_items_come_back_and_a_december_peak_is_drawn(workspace):
    when = made.dates(160, "2025-11-29")
    rng = np.random.default_rng(1)
    december = when.month == 12
    rows = [
        made.series(when, "only", rng.poisson(100 * december))[december],
        made.series(when, "only_with_zeros", rng.poisson(100 * december)),
        made.series(when, "peak", rng.poisson(20 + 80 * december)),
    ]
    found = workspace.plan(pd.concat([made.steady(when), *rows]), forecast={"horizon": 8})
    assert found.iloc[3:5, :4].to_numpy() == pytest.approx(100, rel=0.15)
    # By chance it sold 13 and 14 in its last two weeks, which the short memories half believe.
    assert found.loc["A/peak"].to_numpy()[:4] == pytest.approx(100, rel=0.25)
    assert found.iloc[:3].to_numpy() == pytest.approx(20, rel=0.15)
    assert found.iloc[3:, -2:].mean(axis=1).tolist() == pytest.approx([0, 0, 20], rel=0.15)
    assert states(workspace)["A/only"] == "out_of_season"


@pytest.mark.parametrize("shown_by", ["in_stock", "stock"])
def test_an_item_that_is_only_out_of_stock_keeps_being_ordered(workspace, shown_by):
    sales = made.steady(WEEKS)
    out = (sales["item"] == "i0") & (sales["date"] >= WEEKS[-60])
    sales.loc[out, "units"] = 0
    stock = workspace.source("stock", pd.DataFrame({"item": ["i0"], "on_hand": 0}))
    if shown_by == "in_stock":
        workspace.plan(sales.assign(in_stock=1 - out), "inventory", inventory={})
    else:
        workspace.plan(sales, "inventory", inventory={"stock": stock})
    assert 20 < workspace.by_node("orders", "order")["A/i0"] < 65
    assert "Out of stock" in workspace.by_node("life_cycle", "reason")["A/i0"]


def test_a_lumpy_series_alone_in_its_store_keeps_its_zeros(workspace):
    units = 50 * (np.random.default_rng(0).random((12, 110)) < 0.3)
    sales = pd.concat(made.series(WEEKS, "x", own, f"s{n}") for n, own in enumerate(units))
    found = workspace.plan(sales, forecast={"model": "moving_average", "window": 100})
    assert found.iloc[:, 0].mean() == pytest.approx(units.mean(), rel=0.15)
