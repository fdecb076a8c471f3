import numpy as np
import pytest

from retail_spark.demand.stockouts import estimate_demand, suspected_stockouts
from tests import made


def censored(seed=0, stores=8, items=5, days=112):
    rng = np.random.default_rng(seed)
    size = stores * items, days
    promo = rng.random(size) < 0.15
    rate = rng.uniform(4, 20, (size[0], 1)) * (1 + 0.5 * (np.arange(days) % 7 == 5)) * (1 + promo)
    in_stock = np.where(rng.random(size) < 0.3, rng.choice([0, 0.2, 0.5, 0.8], size), 1.0)
    demand = rng.poisson(rate)
    sales = rng.binomial(demand, in_stock)
    return made.block(
        sales, np.ones(size), promo, stores=stores, frequency="day", in_stock=in_stock
    ), demand


@pytest.mark.parametrize("hindsight", [True, False])
def test_known_demand_is_recovered_and_is_never_below_sales(hindsight):
    block, truth = censored()
    demand = estimate_demand(block, hindsight=hindsight)
    short = block.in_stock < 1
    assert (demand >= block.units).all()
    assert (demand[~short] == block.units[~short]).all()
    assert demand[short].sum() == pytest.approx(truth[short].sum(), rel=0.04)
    assert np.abs(demand - truth)[short].sum() < 0.4 * np.abs(block.units - truth)[short].sum()


def test_without_hindsight_later_periods_change_nothing():
    block, _ = censored()
    other, _ = censored()
    other.units[:, 60:] *= 5
    other.in_stock[:, 60:] = 0.5
    before = estimate_demand(block, hindsight=False)
    after = estimate_demand(other, hindsight=False)
    assert np.array_equal(before[:, :60], after[:, :60])


def test_a_run_of_zeros_is_suspect_only_for_an_item_that_sells_steadily():
    block = made.block([[12] * 20 + [0] * 4 + [12], [1, 0, 0, 0, 0] * 5])
    assert suspected_stockouts(block.sales()).sum(1).tolist() == [4, 0]


def test_forecasts_from_raw_sales_run_low_and_corrected_ones_do_not(workspace):
    block, truth = censored(1)
    sales = made.rows_of(block)
    totals = {}
    for name, rows in {"raw": sales.drop(columns="in_stock"), "corrected": sales}.items():
        forecast = {"model": "moving_average", "horizon": 14, "quantiles": []}
        workspace.run(
            "backtest",
            sales=workspace.source(name, rows, drivers=["promo"]),
            hierarchy=[],
            forecast=forecast,
            backtest={"folds": 2},
        )
        totals[name] = workspace.table("backtest")["forecast"].sum() / truth[:, -28:].sum()
    assert totals["raw"] < 0.87
    assert totals["corrected"] == pytest.approx(1, abs=0.03)
    assert workspace.table("backtest")["censored"].sum() == (block.in_stock[:, -28:] < 1).sum()


@pytest.mark.parametrize("hindsight", [True, False])
@pytest.mark.parametrize("share", [0, 1e-9, 0.001])
def test_a_sale_with_next_to_no_stock_cannot_explode(hindsight, share):
    in_stock = np.array([[share, 0, share, 0, 1, 1, 0, 1]])
    block = made.block([[0.4, 0, 1.2, 0, 0.8, 1, 0, 1]], frequency="day", in_stock=in_stock * 1.0)
    assert estimate_demand(block, hindsight=hindsight).max() < 5
