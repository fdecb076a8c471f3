"""Reconciling from sums gives what the whole solve gives, however the series are batched."""

import itertools

import numpy as np
import pandas as pd
import pytest

from retail_spark.engine.log import Log
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import stack, unstack
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.reconcile import constants, stage
from retail_spark.reconcile.from_sums import stage as from_sums
from retail_spark.reconcile.methods import METHODS
from retail_spark.reconcile.problem import Layout, Solve
from retail_spark.reconcile.tables import BASE_FORECASTS
from retail_spark.series.hierarchy import Hierarchy, describe_nodes, node_keys
from tests.offline import Offline

HIERARCHY = Hierarchy.of([[], ["store"], ["category"], ["store", "category"], ["item"]])
PERIODS = 24
LAYOUT = Layout(
    solves=[Solve(np.array([1, 2]), 16, 0), Solve(np.array([3, 4, 5]), PERIODS, 1)],
    first_error=2,
    window=20,
    year=12,
    zero_is_final=True,
)


def base_forecasts(stores=4, items=9):
    """The bottom forecasts miss a shock that all share, and that the upper ones foresee. Some
    series
    are young, have gaps, are off sale or are newcomers."""
    rng = np.random.default_rng(0)
    pairs = list(itertools.product(range(stores), range(items)))[1:]
    labels = pd.DataFrame(
        [(f"s{store}", f"i{item}", f"c{item % 3}") for store, item in pairs],
        columns=HIERARCHY.columns,
    )
    usual = rng.uniform(5, 50, (len(labels), 1)) * np.ones(PERIODS + 6)
    expected = usual * rng.uniform(0.7, 1.3, PERIODS + 6)
    actual = rng.poisson(expected) * 1.0
    frames = []
    for level in (*HIERARCHY.upper, HIERARCHY.bottom):
        keys = node_keys(labels, level)
        own = usual if level == HIERARCHY.bottom else expected
        base, sold = (
            pd.DataFrame(each).groupby(keys, sort=False).sum().to_numpy() for each in (own, actual)
        )
        base = base * rng.uniform(0.98, 1.02, base.shape)
        errors = (sold - base)[:, :PERIODS]
        active = np.ones((len(base), 2), dtype=bool)
        is_newcomer = np.zeros(len(base), dtype=bool)
        if level == HIERARCHY.bottom:
            errors[0, :-2] = errors[1, 5:9] = np.nan
            active[2, 1] = False
            base[2, PERIODS + 3 :] = 0
            is_newcomer[3] = True
        frame = describe_nodes(labels[~keys.duplicated()], level, HIERARCHY).assign(
            model="m",
            base=unstack(base[:, PERIODS:]),
            history=unstack(sold[:, :PERIODS]),
            errors=unstack(errors),
            active=unstack(active),
            is_newcomer=is_newcomer,
        )
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def reconciled(rows, method, place=lambda nodes: nodes, engine=None):
    options = ReconcileOptions(method=method, middle_level=["category"], non_negative=False)
    nodes = place((engine or Offline()).rows(rows, BASE_FORECASTS))
    result = stage.reconcile_bottom(
        nodes, count=len(rows), hierarchy=HIERARCHY, layout=LAYOUT, options=options, log=Log()
    )
    result = result.collect().sort_values("key")
    return stack(result["forecast"]), list(result["reconcile"].iloc[0])


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_every_method_equals_the_whole_solve(method, monkeypatch):
    rows = base_forecasts()
    expected, names = reconciled(rows, method)
    monkeypatch.setattr(stage, "MAX_COLLECTED_VALUES", 0)
    found, found_names = reconciled(rows, method)
    assert found_names == names
    assert ("bottom_up" in names) == (method == "bottom_up")
    assert found == pytest.approx(expected, abs=1e-6)


def test_auto_chooses_on_a_sample_and_collects_no_other_series(monkeypatch):
    rows = base_forecasts(stores=12, items=60)
    expected, _ = reconciled(rows, "auto")
    monkeypatch.setattr(stage, "MAX_COLLECTED_VALUES", 0)
    monkeypatch.setattr(constants, "SAMPLE_SERIES", 150)
    monkeypatch.setattr(constants, "MIN_SAMPLE_ITEMS", 10)
    sizes = []
    choose = from_sums._choose
    monkeypatch.setattr(
        from_sums,
        "_choose",
        lambda *args, **keys: sizes.append(len(args[1])) or choose(*args, **keys),
    )
    found, names = reconciled(rows, "auto")
    base, _ = reconciled(rows, "bottom_up")
    assert 50 < sizes[0] < 300
    assert "bottom_up" not in names
    assert np.abs(found - expected).mean() < 0.3 * np.abs(base - expected).mean()


@pytest.mark.parametrize("method", ["mint_shrink", "top_down_average"])
def test_partitions_and_joins_change_no_bit_of_the_result(spark, method, monkeypatch):
    rows = base_forecasts()
    monkeypatch.setattr(stage, "MAX_COLLECTED_VALUES", 0)
    expected, _ = reconciled(rows, method)
    monkeypatch.setattr(from_sums, "MAX_SENT_BYTES", 450)
    engine = Engine.of(spark)
    found, _ = reconciled(
        rows, method, lambda nodes: engine.in_spark(nodes.frame().repartition(5)), engine
    )
    assert np.array_equal(found, expected)
