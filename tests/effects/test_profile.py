"""Calendar structure, through the default model."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.effects.profile import with_profile
from retail_spark.series.nodes import latest_view, make_context
from tests import made


def test_easter_moves_with_its_date_for_the_items_that_have_it(workspace):
    when = made.dates(210, "2025-03-29")
    rng = np.random.default_rng(6)
    peak = when.isin(pd.to_datetime(["2021-04-03", "2022-04-16", "2023-04-08", "2024-03-30"]))
    eggs = [
        made.series(when, f"eggs{n}", rng.poisson(20 + 80 * peak), s)
        for s in "AB"
        for n in range(4)
    ]
    found = workspace.plan(
        pd.concat([made.steady(when, 4, "AB"), *eggs]), forecast={"holidays": "DE"}
    )
    by_kind = found.groupby(found.index.str.contains("eggs")).mean()
    assert by_kind.to_numpy() == pytest.approx(
        np.array([[20, 20, 20, 20], [20, 20, 100, 20]]), rel=0.1
    )
    assert found.filter(like="eggs", axis=0).iloc[:, 2].to_numpy() == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("slope", [2, -1.5])
def test_a_steady_trend_goes_on_and_leaves_flat_items_flat(workspace, slope):
    when = made.dates()
    line = (20 if slope > 0 else 300) + slope * np.arange(123)
    found = workspace.plan(
        pd.concat([made.steady(when), made.series(when, "moves", line[:110])]),
        forecast={"horizon": 13},
    )
    assert found.loc["A/moves"].to_numpy() == pytest.approx(line[110:], rel=0.05)
    assert (np.sign(found.loc["A/moves"].diff().dropna()) == np.sign(slope)).all()
    assert found.iloc[:3].to_numpy() == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize(("frequency", "periods"), [("day", 800), ("week", 160), ("month", 40)])
def test_chance_is_not_taken_for_a_pattern(frequency, periods):
    block = made.block(
        np.random.default_rng(0).poisson(20, (40, periods)), stores=4, frequency=frequency
    )
    view = with_profile(latest_view(block, make_context(block.shape, 12, "US")))
    logs = np.log(view.lift)
    assert logs.std(1).mean() < 0.02


def test_weekdays_are_each_stores_own_and_paydays_are_shared(workspace):
    when = made.dates(200, frequency="day").union(made.dates(14, "2025-10-11", "day"))
    rng = np.random.default_rng(0)
    means = {
        s: 30 * (1 + (when.dayofweek == day)) * (1 + 0.5 * (when.day <= 3))
        for s, day in (("A", 5), ("B", 0))
    }
    rows = (
        made.series(when[:200], f"i{n}", rng.poisson(means[s][:200]), s)
        for s in "AB"
        for n in range(6)
    )
    found = workspace.plan(pd.concat(rows), forecast={"horizon": 14})
    for store, mean in means.items():
        assert found.loc[f"{store}/i0"].to_numpy() == pytest.approx(mean[200:], rel=0.15)


def test_an_event_lifts_its_own_stores_and_an_ignored_one_teaches_nothing(workspace):
    when = made.dates()
    sales = made.steady(when, 3, "AB", mean=50)
    sales.loc[sales["date"].isin(when[[20, 45, 85]]) & (sales["store"] == "A"), "units"] *= 2
    sales.loc[sales["date"].isin(when[-7:-1]), "units"] //= 3
    fairs = pd.DataFrame(
        {
            "date": [*when[[20, 45, 85]], when[-1] + pd.Timedelta(weeks=2)],
            "event": "fair",
            "store": "A",
        }
    )
    works = pd.DataFrame(
        {"date": [when[-7]], "until": when[-2], "event": "road works", "ignore": 1}
    )
    found = workspace.plan(sales, events=pd.concat([fairs, works]))
    assert found.loc[["A/i0", "B/i0"]].to_numpy() == pytest.approx(
        np.array([[50, 100, 50, 50], [50] * 4]), rel=0.15
    )


def test_sales_follow_the_days_open_and_a_shut_store_sells_nothing(workspace):
    when = made.dates()
    rng = np.random.default_rng(0)
    days = rng.choice([0, 4, 5, 6, 6, 6, 6, 6, 6], (3, 110))
    sales = pd.concat(
        made.series(when, "x", rng.poisson(100 * own), s, open=own)
        for s, own in zip("ABC", days, strict=True)
    )
    plan = pd.DataFrame({"date": made.dates(3, "2025-10-18"), "item": "x", "open": [0, 3, 6]})
    found = workspace.plan(sales, keys={"drivers": ["open"]}, plan=plan)
    assert found.to_numpy() == pytest.approx(np.tile([0, 300, 600, 600], (3, 1)), rel=0.06)


def test_a_forecasts_parts_sum_to_it_and_name_the_cause(workspace):
    plan = pd.DataFrame(
        {
            "date": made.dates(2, "2025-10-11"),
            "item": ["i0", "i1"],
            "price": [2.4, 3],
            "listed": [1, 0],
        }
    )
    found = workspace.plan(made.priced(made.dates()), plan=plan, forecast={"reconcile": "ols"})
    parts = workspace.table("explanations").pivot_table("units", ["item", "date"], "part").fillna(0)
    assert parts.sum(axis=1).to_numpy() == pytest.approx(found.to_numpy().ravel(), abs=1e-5)
    assert parts.iloc[0][["base level", "price"]].tolist() == pytest.approx([20, 15], rel=0.2)
    assert parts.loc["i1", "range change"].iloc[-1] == pytest.approx(-20, rel=0.2)
