"""Changing anything after an origin, but its plan, changes nothing that is forecast from it."""

import numpy as np
import pandas as pd
import pytest

from tests import made

LENGTH = 70
HORIZON = 4


def retailer(rng, frequency):
    """Two stores with closures, promotions, a clearance, stock-outs, a launch and a level shift."""
    dates = made.dates(LENGTH, frequency=frequency)
    rows = []
    for store in "AB":
        is_open = rng.random(LENGTH) > 0.15
        is_open[-rng.integers(1, HORIZON + 1)] = False
        for number, rate in enumerate([40, 20, 8, 1, 30]):
            price = np.where(rng.random(LENGTH) < 0.15, 2.4, 3.0)
            price[-2] = 0.4 if number == 0 else price[-2]
            in_stock = np.where(rng.random(LENGTH) < 0.05, 0.3, 1.0)
            mean = rate * (np.maximum(price, 2) / 3) ** -2 * in_stock * is_open
            mean[-20:] *= 5 if number == 1 else 1
            columns = {"price": price, "Open": is_open * 1, "in_stock": in_stock}
            own = made.series(dates, f"i{number}", rng.poisson(mean), store, **columns)
            own["visits"] = rng.poisson(500, LENGTH)
            rows.append(own[50:] if number == 4 else own)
    return pd.concat(rows, ignore_index=True)


def with_another_future(sales, rng, origin):
    later = sales["date"] > origin
    count = later.sum()
    changed = sales.copy()
    changed.loc[later, "units"] = rng.choice([0, 1, 40, 300, 5000, -30], count)
    changed.loc[later, "in_stock"] = rng.choice([0, 0.5, 1], count)
    changed.loc[later, "visits"] = rng.poisson(50, count)
    return changed


@pytest.mark.parametrize(("seed", "frequency"), [(0, "week"), (1, "day"), (2, "month")])
def test_another_future_changes_no_forecast(workspace, seed, frequency):
    rng = np.random.default_rng(seed)
    sales = retailer(rng, frequency)
    origin = np.sort(sales["date"].unique())[-HORIZON - 1]

    def forecasts(rows):
        keys = {
            "drivers": ["Open"],
            "observed": ["visits"],
            "until": str(rows["date"].max().date()),
        }
        source = workspace.source("sales", rows, **keys)
        workspace.run(
            "backtest", sales=source, backtest={"folds": 1}, forecast={"horizon": HORIZON}
        )
        table = made.ordered(workspace.table("backtest"), "level", "node", "date")
        return table[["node", "date", "base", "forecast", "q10", "q50", "q90"]]

    before = forecasts(sales)
    assert (before["forecast"] > 0).mean() > 0.3
    pd.testing.assert_frame_equal(forecasts(with_another_future(sales, rng, origin)), before)
