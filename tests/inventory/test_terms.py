"""Real terms, through the job."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.inputs.weekdays import weekday_bits
from tests import made

WEEKS = made.dates()
DAYS = made.dates(120, "2025-09-25", "day")


def order(
    workspace, *, when=WEEKS, on_hand=20, terms=None, due=None, horizon=4, plan=None, **options
):
    """Three items that sell 20 a period. Returns the first's order."""
    stock = pd.DataFrame({"item": ["i0", "i1", "i2"], "on_hand": on_hand, **(terms or {})})
    options |= {"stock": workspace.source("stock", stock), "curve": []}
    if due:
        rows = [
            (item, when[-1] + (when[1] - when[0]) * (step + 1), units) for item, step, units in due
        ]
        options["deliveries"] = workspace.source(
            "due", pd.DataFrame(rows, columns=["item", "date", "units"])
        )
    sections = {"forecast": {"model": "moving_average", "horizon": horizon}, "inventory": options}
    if plan is not None:
        sections["plan"] = plan
    workspace.plan(made.steady(when), "inventory", **sections)
    return workspace.by_node("orders", "order").get("A/i0", 0)


def test_sales_lost_before_an_order_arrives_are_not_ordered(workspace):
    assert order(workspace, on_hand=0, lead_time=3) == pytest.approx(28, abs=4)


def test_a_delivery_counts_only_from_its_date(workspace):
    plain = order(workspace)
    assert order(workspace, due=[("i0", 10, 500)]) == plain > 15
    assert workspace.by_node("orders", "on_order")["A/i0"] == 500
    assert order(workspace, due=[("i0", 1, 500)]) == 0


def test_a_late_delivery_or_an_unknown_item_is_warned_of_and_nothing_is_lost(workspace):
    assert order(workspace, due=[("i0", -3, 500), ("ghost", 0, 5)]) == 0
    summary = " ".join(workspace.summary)
    assert "500 units, are dated in the past" in summary
    assert "ghost: Unknown item" in summary
    assert workspace.table("order_plan")["arriving"].max() == 500


def test_a_friday_order_covers_the_weekend_and_none_is_placed_on_it(workspace):
    assert order(
        workspace, when=DAYS, on_hand=0, terms={"order_days": "Mon-Fri"}, lead_time=0
    ) == pytest.approx(73, abs=8)
    plan = workspace.table("order_plan").query("item == 'i0'").sort_values("date")
    assert (plan["order"] > 0).tolist() == [True, False, False, True]


def test_service_and_costs_are_each_items_own(workspace):
    order(workspace, terms={"service": [0.5, 0.99, None]})
    safety = workspace.by_node("orders", "safety_stock")
    assert safety["A/i0"] + 3 < safety["A/i2"] < safety["A/i1"]
    order(workspace, terms={"shortage_cost": [1, 50, 5], "holding_cost": 1}, target="cost")
    safety = workspace.by_node("orders", "safety_stock")
    assert safety["A/i0"] < safety["A/i2"] < safety["A/i1"]
    with pytest.raises(InputError, match="shortage_cost for item i1"):
        order(workspace, terms={"shortage_cost": [1, None, 5], "holding_cost": 1}, target="cost")


def test_the_display_is_kept_and_the_most_stock_is_not_passed(workspace):
    order(
        workspace,
        terms={
            "min_display": [60, None, None],
            "max_stock": [None, 15, None],
            "case_pack": [1, 6, 1],
        },
    )
    plan = (
        workspace.table("order_plan").sort_values("date").groupby("item").tail(3).set_index("item")
    )
    assert plan.loc["i0", "projected_on_hand"].min() >= 57
    assert set(plan.loc["i1", "arriving"]) == {12}


def test_stock_that_will_spoil_is_not_counted_on_and_its_waste_is_costed(workspace):
    assert order(
        workspace, when=DAYS, on_hand=200, terms={"shelf_life": 1}, holding_cost=0.01, waste_cost=1
    ) == pytest.approx(20, abs=3)
    assert workspace.table("order_plan")["projected_waste"].max() == pytest.approx(180, abs=3)
    replay = workspace.table("inventory")
    assert replay["cost"].tolist() == pytest.approx(replay["wasted_units"].tolist())
    assert replay["wasted_units"].min() > 0


def test_nothing_arrives_after_a_delisting_and_the_plan_balances_and_sums(workspace):
    plan = pd.DataFrame({"date": [WEEKS[-1] + pd.Timedelta(weeks=3)], "item": "i0", "listed": 0})
    assert order(workspace, lead_time=2, plan=plan, horizon=6) == 0
    rows = workspace.table("order_plan").query("item == 'i1'").sort_values("date")
    assert rows["arriving"].tolist() == [0, 0, *rows["order"][:4]]
    assert rows["order"].min() > 10
    sold = rows["arriving"] - np.diff(rows["projected_on_hand"], prepend=20)
    assert (sold + rows["projected_lost"]).to_numpy() == pytest.approx(25, rel=0.3)
    assert (
        workspace.table("chain_order_plan")["order"].sum()
        == workspace.table("order_plan")["order"].sum()
    )


@pytest.mark.parametrize(
    ("text", "bits"), [("Mon, Thu", 9), ("fri-mon", 113), ("1 7", 65), ("Tuesday/Friday", 18)]
)
def test_weekdays_as_people_list_them(text, bits):
    assert weekday_bits(text, "terms") == bits
    with pytest.raises(InputError, match="List weekdays"):
        weekday_bits("T", "terms")
