"""Wrong quantities and prices, through to the forecast and the order."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.demand.repair.outliers import judge_units
from retail_spark.errors import InputError
from retail_spark.panel.calendar import Calendar
from tests import made


@pytest.mark.parametrize("frequency", ["day", "week", "month"])
@pytest.mark.parametrize(
    ("units", "ago"), [(2000, 8), (4_000_000_000_017, 1), (4_000_000_000_017, 48)]
)
def test_a_bulk_order_or_barcode_is_repaired_and_named_and_stored_sales_keep_it(
    workspace, frequency, units, ago
):
    sales = made.steady(made.dates(48, frequency=frequency), 6)
    sales.loc[made.cell(sales, ago), "units"] = units
    assert workspace.plan(sales).to_numpy() == pytest.approx(20, rel=0.25)
    [row] = workspace.table("adjustments").to_dict("records")
    assert (row["item"], row["column"], row["original"]) == ("i0", "units", units)
    # A first sale is judged by the next one alone.
    assert row["used"] == pytest.approx(20, abs=12 if ago == 48 else 6)
    assert ago == 48 or workspace.table("history")["actual"].max() >= units


def test_orders_are_ordinary_beside_a_barcode_and_scores_still_count_it(workspace):
    sales = made.steady(made.dates(), 6)
    sales.loc[made.cell(sales, 8), "units"] = 4_000_000_000_017
    workspace.plan(sales, "run")
    assert workspace.table("orders")["order"].between(42, 60).all()
    assert workspace.table("demand")["units"].max() == 4_000_000_000_017
    assert workspace.table("accuracy")["wape"].min() > 0.99
    assert workspace.table("exceptions").empty


@pytest.mark.parametrize(("price", "ago"), [(300.0, 1), (0.03, 1), (30.0, 6)])
def test_a_mistyped_price_changes_nothing_and_is_warned_of(workspace, price, ago):
    sales = made.priced(made.dates())
    sales.loc[made.cell(sales, ago), "price"] = price
    assert workspace.plan(sales).to_numpy() == pytest.approx(20, rel=0.15)
    assert workspace.table("adjustments")[["column", "original", "used"]].values.tolist() == [
        ["price", price, 3]
    ]
    assert any("price look wrong" in line for line in workspace.summary)


def test_outliers_can_be_kept_and_are_still_named(workspace):
    sales = made.steady(made.dates())
    sales.loc[made.cell(sales, 2), "units"] = 2000
    found = workspace.plan(sales, keys={"outliers": "keep"}, forecast={"model": "moving_average"})
    assert found.loc["A/i0"].min() > 90
    assert workspace.table("adjustments")["used"].tolist() == [2000]


def test_a_planned_rise_lowers_the_forecast_and_a_plan_in_cents_is_refused(workspace):
    prices = pd.DataFrame({"item": ["i0", "i1", "i2"], "price": [3.9, 2.4, 3.0]})
    plan = pd.DataFrame({"date": made.dates(13, "2025-12-27")}).merge(prices, how="cross")
    found = workspace.plan(made.priced(made.dates()), plan=plan, forecast={"horizon": 13})
    assert found.iloc[:, :4].mean(axis=1).tolist() == pytest.approx([10.4, 35, 20], rel=0.15)
    assert found.loc["A/i0"].max() < 15
    with pytest.raises(InputError, match="same units"):
        workspace.plan(made.priced(made.dates()), plan=plan.assign(price=plan["price"] * 100))


def judged(rows, excused=False, stores=1):
    net = np.array(rows, dtype=float, ndmin=2)
    item = np.arange(len(net)) % (len(net) // stores)
    calendar = Calendar("week", first=0, length=net.shape[1])
    return judge_units(net, item, np.zeros(net.shape, dtype=bool) | excused, calendar)


def test_a_booking_and_its_reversal_cancel_once_the_reversal_is_known():
    found = judged([20] * 10 + [65, 20, 20, -25, 20])
    assert found.final[0, 10:].tolist() == [20] * 5
    assert found.first_seen[0, 10] == 65
    assert found.revised_in[0, 10] == 13


def test_a_promotion_or_a_peak_that_other_stores_share_is_no_outlier():
    peak = [20] * 10 + [300]
    flat = [20] * 11
    assert judged(peak).reasons
    assert not judged(peak, np.arange(11) == 10).reasons
    assert not judged([peak, peak, flat], stores=3).reasons


@pytest.mark.parametrize("units", [[20] * 10 + [300] * 4, [20] * 10 + [300] + [20] * 51 + [320]])
def test_a_peak_that_lasts_or_comes_back_a_year_later_was_real(units):
    found = judged(units)
    assert found.final[0].tolist() == units
    assert found.first_seen[0, 10] == 20
    assert found.reasons == {}


def test_an_unfinished_last_week_is_set_aside_but_a_slump_of_every_year_is_not(workspace):
    when = made.dates(80, "2025-09-29")
    sales = made.steady(when, items=30, mean=70)
    last = sales["date"] == when[-1]
    year_ago = sales["date"] == when[-53]
    sales.loc[last, "units"] //= 7
    assert workspace.plan(sales).to_numpy() == pytest.approx(70, rel=0.15)
    assert any("looks unfinished" in line for line in workspace.summary)
    sales.loc[year_ago, "units"] //= 7
    assert str(workspace.plan(sales).columns[0]) == "2025-10-06"
