"""A series' orders and replay are the same, to the last bit, whichever others share its batch."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from retail_spark.inventory import batch, stage
from retail_spark.inventory.rule import Rule
from retail_spark.pipeline import inventory
from tests import made

DAYS = made.dates(120, frequency="day")
ITEMS = [f"i{number}" for number in range(9)]
TERMS = pd.DataFrame(
    {
        "item": ITEMS,
        "lead_time": [0, 1, 2, 9, 7, 3, 1, 12, 2],
        "review": [1, 2, 1, 3, 1, 1, 7, 1, 1],
        "shelf_life": [None, 2, None, None, 5, 12, None, None, 3],
        "order_days": [None, None, "Mon, Thu", None, None, "Mon-Fri", None, None, None],
        "min_display": [0, 0, 2, 0, 0, 0, 0, 3, 0],
    }
)


def mixed_sales():
    """Weighed goods in three categories, with short histories and two items that have died."""
    rng = np.random.default_rng(0)
    parts = []
    for store in "AB":
        for number, item in enumerate(ITEMS):
            days = DAYS[:30] if number in (2, 8) else DAYS[rng.integers(0, 90) * (number % 2) :]
            units = rng.gamma(3, 2 + number, len(days))
            parts.append(made.series(days, item, units, store, category=f"c{number // 3}"))
    return pd.concat(parts)


@pytest.fixture
def order(workspace):
    """Forecasts once. Returns a function that orders from those forecasts, and collects."""

    def prepare(**options):
        stock = pd.DataFrame({"store": "A", "item": ITEMS, "on_hand": np.arange(9) * 20.0})
        due = pd.DataFrame({"store": "B", "item": ITEMS, "units": 30})
        due["date"] = DAYS[-1] + pd.to_timedelta([1, 2, 25, 4, 5, 6, 7, 8, 30], unit="D")
        files = {"terms": TERMS, "stock": stock, "deliveries": due}
        options |= {name: workspace.source(name, rows) for name, rows in files.items()}
        run = workspace.start(
            "inventory",
            sales=workspace.source("sales", mixed_sales()),
            hierarchy=[],
            forecast={"model": "smoothing", "horizon": 7},
            inventory={"periods": 28, "curve": [0.9], "holding_cost": 0.1, **options},
        )
        adjusted = inventory.forecast_for_orders(run)
        rates = [("A", "i1", ["i0", "i2"], [0.3, 0.2]), ("A", "i3", ["i4", "i5"], [0.7, 0.6])]
        schema = "store string, item string, to_item array<string>, rate array<double>"

        def tables():
            found = inventory.order_tables(
                run, adjusted, run.engine.rows(rates, schema).assign(gain="rate")
            )
            frames = {name: rows.collect() for name, rows in found.items()}
            return {name: made.ordered(rows, *rows.columns) for name, rows in frames.items()}

        return tables

    return prepare


def assert_identical(first, second):
    assert first.keys() == second.keys()
    for name, rows in first.items():
        pd.testing.assert_frame_equal(rows, second[name], check_exact=True, obj=name)


@pytest.mark.parametrize("target", ["cycle_service", "fill_rate"])
def test_every_table_is_the_same_with_one_group_to_a_call(order, monkeypatch, target):
    monkeypatch.setattr(stage, "_SERIES_PER_SHARD", 9)
    tables = order(target=target, compare={"policies": ["rmse"]})
    together = tables()
    run = stage._run
    monkeypatch.setattr(batch, "SERIES_AT_ONCE", 1)
    monkeypatch.setattr(
        stage, "_run", lambda rows, task, *more: run(rows, replace(task, at_once=1), *more)
    )
    assert_identical(together, tables())
    replays = together["inventory"]
    assert (replays["net_lost_units"] < replays["lost_units"]).any()


def test_dead_series_skip_the_rule_and_get_the_rows_that_it_would_give(order, monkeypatch):
    tables = order(curve=[])
    dead_in_batch = []
    is_live = batch.Ordering._is_live
    decide = Rule.decide

    def count_dead(self, rows):
        dead_in_batch.append((~is_live(self, rows)).sum())
        return is_live(self, rows)

    def count_decisions(self, review, stock):
        without_forecast.append(not review.forecast.any())
        return decide(self, review, stock)

    without_forecast = []
    monkeypatch.setattr(batch.Ordering, "_is_live", count_dead)
    monkeypatch.setattr(Rule, "decide", count_decisions)
    apart = tables()
    assert dead_in_batch == [4]
    # Only today's order is worked out for them, for its breakdown and the stock exceptions.
    assert sum(without_forecast) == 1
    monkeypatch.setattr(batch.Ordering, "_is_live", lambda self, rows: np.ones(len(rows), bool))
    assert_identical(apart, tables())
