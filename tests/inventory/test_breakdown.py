"""The columns of `orders`, and the lines that the pages make of them, add up to the order."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.inventory.tables import ORDERS
from retail_spark.report.order_sum import order_sum
from tests import made
from tests.conftest import Workspace
from tests.offline import Offline

DAYS = made.dates(120, "2025-09-25", "day")
ITEMS = [f"i{number}" for number in range(150)]
ADJUSTMENTS = [name for name in ORDERS if name.endswith("_adjustment")]
# Each item draws each of its terms from these.
CHOICES = {
    "on_hand": [0, 5, 60, 900],
    "on_order": [0, 0, 40],
    "lead_time": [0, 1, 3],
    "review": [1, 2, 4],
    "case_pack": [np.nan, 6],
    "min_order": [np.nan, np.nan, 20],
    "min_display": [np.nan, np.nan, 30],
    "max_stock": [np.nan, np.nan, 50],
    "shelf_life": [np.nan, np.nan, 1, 3],
    "order_days": [None, None, "Mon, Thu", "Fri"],
}
CASES = {
    "quantile": {},
    "fill_rate": {"target": "fill_rate"},
    "rmse": {"policy": "rmse"},
    "no_stock_file": {},
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def mixed(case, tmp_path_factory):
    """A workspace after ordering fast, slow and weighed items on mixed `terms`."""
    rng = np.random.default_rng(1)
    sales = pd.concat(
        made.series(DAYS, item, rng.poisson(rng.choice([0.3, 4, 30]), 120) * rng.choice([1, 0.37]))
        for item in ITEMS
    )
    terms = pd.DataFrame({name: rng.choice(each, len(ITEMS)) for name, each in CHOICES.items()})
    terms["item"] = ITEMS
    deliveries = pd.DataFrame({"item": ITEMS[::3], "units": 25})
    deliveries["date"] = DAYS[-1] + pd.to_timedelta(rng.integers(1, 9, len(deliveries)), "D")

    workspace = Workspace(Offline(), tmp_path_factory.mktemp(case))
    options = {**CASES[case], "curve": []}
    if case == "no_stock_file":
        options["terms"] = workspace.source("terms", terms.drop(columns=["on_hand", "on_order"]))
    else:
        options["stock"] = workspace.source("stock", terms)
        options["deliveries"] = workspace.source("deliveries", deliveries)
    forecast = {"model": "moving_average", "horizon": 7}
    workspace.plan(sales, "inventory", forecast=forecast, inventory=options)
    workspace.terms = terms.set_index("item")
    return workspace


@pytest.fixture
def orders(mixed):
    return mixed.table("orders").set_index("item")


def assert_equal(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-4)


def assert_lines_add_up(row):
    shown = order_sum(row)
    for lines, column in ((shown.stock, "stock_at_arrival"), (shown.order, "order")):
        total = 0
        for line in lines:
            assert line.units == round(line.units, shown.digits)
            if line.is_total:
                assert line.units == pytest.approx(total, abs=1e-9)
            else:
                total += line.units
        assert total == pytest.approx(row[column], abs=0.501 * 10**-shown.digits)


def test_the_sums_in_the_docs_give_every_order(orders):
    assert len(orders) == len(ITEMS)
    stock_at_arrival = orders.eval(
        "on_hand + due_by_arrival - demand_before_arrival + lost_before_arrival"
        " - expiring_before_arrival"
    )
    net_need = orders.eval(
        "cycle_demand + lead_time_cover + target_safety_stock - stock_at_arrival - due_in_cycle"
        " + expiring_in_cycle"
    )
    assert_equal(orders["stock_at_arrival"], stock_at_arrival)
    assert_equal(orders["net_need"], net_need)
    assert_equal(orders["order"], net_need + orders[ADJUSTMENTS].sum(axis=1))
    assert_equal(orders["forecast"], orders["demand_before_arrival"] + orders["cycle_demand"])


def test_the_lines_on_the_pages_add_up_as_they_are_rounded(orders):
    for row in orders.to_dict("records"):
        assert_lines_add_up(row)


@pytest.mark.parametrize(
    ("term", "sign"),
    [("min_display", 1), ("min_order", 1), ("max_stock", -1), ("shelf_life", -1)],
)
def test_a_term_adjusts_only_the_orders_that_have_it(case, mixed, orders, term, sign):
    adjustment = sign * orders[f"{term}_adjustment"]
    assert_equal(adjustment[mixed.terms[term].isna()], 0)
    assert adjustment.min() >= 0
    assert (adjustment.max() > 0) == ((case, term) != ("rmse", "shelf_life"))


def test_the_stock_at_arrival_is_that_of_the_order_plan(case, mixed, orders):
    if case == "rmse":
        orders = orders[mixed.terms["shelf_life"].isna().reindex(orders.index)]
    plan = mixed.table("order_plan").sort_values("date").groupby("item")
    for item, row in orders.query("lead_time > 0").iterrows():
        waiting = plan.get_group(item).head(row["lead_time"])
        assert_equal(row["lost_before_arrival"], waiting["projected_lost"].sum())
        assert_equal(row["expiring_before_arrival"], waiting["projected_waste"].sum())
        assert row["stock_at_arrival"] >= waiting["projected_on_hand"].iloc[-1] - 1e-4
    assert orders["lost_before_arrival"].max() > 0


def test_without_shelf_life_or_display_the_two_safety_stocks_agree(case, mixed, orders):
    is_plain = mixed.terms[["shelf_life", "min_display"]].isna().all(axis=1)
    plain = orders[is_plain.reindex(orders.index)].query("order_up_to > 0")
    assert len(plain) > 20
    assert_equal(plain["target_safety_stock"], plain["safety_stock"])
    covers_lead_time = case in ("rmse", "no_stock_file")
    assert_equal(orders["lead_time_cover"], orders["lost_before_arrival"] * covers_lead_time)


def test_what_the_guard_takes_off_is_a_line_of_the_sum(workspace, monkeypatch):
    monkeypatch.setattr("retail_spark.inventory.proposal._guard_limit", lambda *_: 10.0)
    workspace.plan(made.steady(made.dates()), "inventory", forecast={"model": "moving_average"})
    orders = workspace.table("orders")
    assert_equal(orders["order"], 10)
    assert_equal(orders["guard_adjustment"], 10 - orders["net_need"])
    held = workspace.table("exceptions").query("kind == 'order_held'")
    assert_equal(held["units"].sum(), -orders["guard_adjustment"].sum())
    for row in orders.to_dict("records"):
        assert_lines_add_up(row)
        assert any("guard" in line.label for line in order_sum(row).order)
