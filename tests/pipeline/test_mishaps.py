"""Untidy data, followed through to forecasts and orders."""

import itertools

import numpy as np
import pandas as pd
import pytest

from retail_spark.forecast.models.simple import Naive
from tests import made


def generated(rng, frequency):
    when = made.dates({"day": 120, "week": 110, "month": 48}[frequency], frequency=frequency)
    whole = rng.random() < 0.5
    rows = []
    for store, item in itertools.product("ABC", range(6)):
        promoted = rng.random(len(when)) < 0.1
        in_stock = np.where(rng.random(len(when)) < 0.1, rng.choice([0, 0.3, 0.7], len(when)), 1)
        units = rng.poisson(rng.uniform(15, 80) * (1 + promoted) * in_stock) / (1 if whole else 13)
        rows.append(
            made.series(when, f"i{item}", units, store, price=3 - 0.6 * promoted, in_stock=in_stock)
        )
    return pd.concat(rows, ignore_index=True)


def spoilt(sales, rng):
    """Each of store A's first five items has a mishap of its own."""
    sales = sales.copy()
    ago = rng.integers(2, 20, 5)
    sales.loc[made.cell(sales, ago[0], "i0"), "units"] = rng.choice([5e3, 4e12])
    sales.loc[made.cell(sales, ago[1], "i1"), "price"] *= rng.choice([100, 0.01])
    sales.loc[made.cell(sales, ago[2], "i2"), "units"] += 900
    sales.loc[made.cell(sales, ago[2] - 1, "i2"), "units"] -= 900
    sales.loc[made.cell(sales, ago[3], "i3"), "in_stock"] = rng.choice([0, 1e-6])
    sales.loc[made.cell(sales, ago[4], "i4"), "units"] = -1e6
    return sales


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("frequency", ["day", "week", "month"])
def test_mishaps_hardly_move_clean_series_and_every_order_is_bounded(workspace, frequency, seed):
    rng = np.random.default_rng([seed, len(frequency)])
    clean = generated(rng, frequency)
    sections = {"hierarchy": [[], ["store"], ["item"]], "forecast": {"guard": False}}
    untidy = spoilt(clean, rng)
    before, after = (workspace.plan(each, **sections) for each in (clean, untidy))
    others = ~before.index.isin([f"A/i{n}" for n in range(5)])
    assert (after / before)[others].to_numpy() == pytest.approx(1, abs=0.05)
    workspace.plan(untidy, "inventory", **sections)
    best = clean.groupby(clean["store"] + "/" + clean["item"])["units"].max()
    assert (workspace.by_node("orders", "order") / (2 * best)).between(0.1, 1.5).sum() == len(best)


def test_the_guard_holds_what_nothing_supports_and_the_summary_and_report_lead_with_it(
    workspace, monkeypatch
):
    def wild(self, state, view):
        return np.where(view.item[:, None] == "i0", 1e7, 20.0) + np.zeros(view.horizon)

    monkeypatch.setattr(Naive, "predict", wild)
    found = workspace.plan(made.steady(made.dates()), "run", forecast={"model": "naive"})
    assert 20 < found.loc["A/i0"].max() < 200
    assert workspace.table("orders")["order"].max() < 400
    parts = workspace.table("explanations").query("item == 'i0'").groupby("part")["units"].mean()
    assert parts["guard"] == pytest.approx(-1e7, rel=0.01)
    assert parts.sum() == pytest.approx(found.loc["A/i0"].mean(), abs=1)
    assert workspace.table("exceptions").iloc[0][["item", "kind"]].tolist() == [
        "i0",
        "forecast_held",
    ]
    assert workspace.summary[0].startswith("CHECK BEFORE ORDERING")
    page = (workspace.output / "report.html").read_text()
    assert page.index("Check before ordering") < page.index("To order")
    unguarded = workspace.plan(
        made.steady(made.dates()), forecast={"model": "naive", "guard": False}
    )
    assert unguarded.loc["A/i0"].max() > 1e6


def test_fiscal_periods_are_forecast_by_their_length(workspace):
    weeks = np.array([4, 4, 5] * 12)
    starts = pd.Timestamp("2021-01-03") + pd.to_timedelta(7 * (np.cumsum(weeks) - weeks), unit="D")
    found = workspace.plan(made.series(starts, "x", 100 * weeks), forecast={"horizon": 3})
    assert {str(day): round(units) for day, units in found.iloc[0].items()} == {
        "2023-12-31": 400,
        "2024-01-28": 400,
        "2024-02-25": 500,
    }
