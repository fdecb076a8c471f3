"""A level that moves for good is followed, and whatever passes is not."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.effects.level_shifts import find_level_shifts
from retail_spark.panel.calendar import Calendar
from retail_spark.series.view import plain_view
from tests import made


def shifts_of(rates, frequency="week"):
    sales = np.random.default_rng(0).poisson(np.tile(rates, (50, 1))) * 1.0
    return find_level_shifts(plain_view(sales, Calendar(frequency, 0, len(rates)), horizon=1))


def test_a_shift_is_dated_to_the_day():
    found = shifts_of([10] * 183 + [50] * 17, "day")
    assert np.mean(found.start == 183) > 0.9
    assert found.ratio.mean() == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize(
    "rates",
    [
        [20] * 100,
        [20] * 98 + [100] * 2,
        [20] * 90 + [100] * 4 + [20] * 6,
        [20] * 95 + [0] * 5,
        ([20] * 9 + [100] * 3) * 8,
        [0.3] * 100,
        np.linspace(20, 400, 100),
    ],
    ids=["steady", "too soon", "it passed", "sold out", "it recurs", "slow", "a trend"],
)
def test_these_are_no_shifts(rates):
    assert not shifts_of(rates).start.any()


def shop(frequency, neighbours, weeks_ago):
    per_week = 7 if frequency == "day" else 1
    dates = made.dates(210 if frequency == "day" else 110, frequency=frequency)
    rng = np.random.default_rng(1)
    rates = {f"steady{n}": (20, 20, 0) for n in range(neighbours)} | {"busy": (100, 100, 0)}
    for ago in weeks_ago:
        rates |= {f"up{ago}": (20, 100, ago), f"down{ago}": (100, 20, ago)}
    rows = []
    for item, (before, after, ago) in rates.items():
        is_after = np.arange(len(dates))[::-1] < ago * per_week
        rows.append(made.series(dates, item, rng.poisson(np.where(is_after, after, before))))
    return pd.concat(rows)


def planned(workspace, sales):
    stock = pd.DataFrame({"store": "A", "item": sales["item"].unique(), "on_hand": 0})
    inventory = {"stock": workspace.source("stock", stock), "lead_time": 0, "review": 2}
    forecasts = workspace.plan(sales, job="run", inventory=inventory)
    orders = workspace.table("orders").set_index("item")["order"]
    return forecasts.mean(axis=1).rename(lambda node: node[2:]), orders


@pytest.mark.parametrize(
    ("frequency", "neighbours", "weeks_ago"),
    [("week", 100, (4, 8, 13)), ("week", 12, (4, 8, 13, 40)), ("day", 12, (2, 3, 8))],
)
def test_a_fivefold_step_is_followed_and_spoils_no_neighbour(
    workspace, frequency, neighbours, weeks_ago
):
    _, undisturbed = planned(workspace, shop(frequency, neighbours, ()))
    forecasts, orders = planned(workspace, shop(frequency, neighbours, weeks_ago))
    steady = undisturbed.filter(like="steady")
    for ago in weeks_ago:
        assert forecasts[f"up{ago}"] == pytest.approx(100, rel=0.25)
        assert forecasts[f"down{ago}"] == pytest.approx(20, rel=0.25)
        assert orders[f"up{ago}"] == pytest.approx(undisturbed["busy"], rel=0.4)
        assert orders[f"down{ago}"] == pytest.approx(steady.mean(), rel=0.4)
    assert orders[steady.index].to_numpy() == pytest.approx(steady.to_numpy(), rel=0.1)
    reported = workspace.table("exceptions").query("kind == 'level_shift'")
    recent = [ago for ago in weeks_ago if ago <= 13]
    assert set(reported["item"]) == {f"{way}{ago}" for way in ("up", "down") for ago in recent}


def test_a_long_promotion_is_no_shift(workspace):
    dates = made.dates(110)
    promo = (np.arange(110) % 26 >= 22) | (np.arange(110) >= 105)
    rng = np.random.default_rng(0)
    rows = [
        made.series(dates, f"i{n}", rng.poisson(20 + 60 * promo), promo=promo * 1) for n in range(8)
    ]
    forecasts = workspace.plan(pd.concat(rows), keys={"drivers": ["promo"]})
    assert forecasts.mean().mean() == pytest.approx(20, rel=0.15)
    assert "level_shift" not in set(workspace.table("exceptions")["kind"])


FOLLOWED_SLOWLY = pytest.mark.xfail(
    strict=True, reason="five weeks on, only a third of the fall is followed"
)


@pytest.mark.parametrize("factor", [pytest.param(0.6, marks=FOLLOWED_SLOWLY), 1.5])
def test_a_chain_of_slow_movers_is_followed_when_all_its_trade_moves(workspace, factor):
    rng = np.random.default_rng(0)
    rate = 2 * np.where(np.arange(110) >= 105, factor, 1)
    rows = [made.series(made.dates(110), f"i{n}", rng.poisson(rate)) for n in range(200)]
    assert workspace.plan(pd.concat(rows)).mean().mean() == pytest.approx(2 * factor, rel=0.1)
