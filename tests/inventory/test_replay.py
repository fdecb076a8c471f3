import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from retail_spark.forecast.record.schedule import make_schedule
from retail_spark.forecast.record.track_record import latest_errors
from retail_spark.forecast.uncertainty.spread import fit_spreads
from retail_spark.inventory import policy
from retail_spark.inventory.planner import Planner, Series
from retail_spark.inventory.simulate import Terms, order_size, simulate, tally
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar

NAN = np.nan


def terms(count, review=1, lead_time=0, case_pack=0, min_order=0):
    return Terms(
        *(np.zeros(count, dtype=int) + each for each in (review, lead_time, case_pack, min_order))
    )


def test_a_hand_worked_example_period_by_period():
    """Review 2, lead time 1, up to 10, opening with 10.

    period    0   1   2   3   4   5   6
    arrives   -   -   -   7   -   10  -
    orders    0   -   7   -   10  -   5
    demand    3   4   5   8   2   5   1
    lost      0   0   2   1   2   0   0
    closes    7   3   0   0   0   5   4
    """
    demand, levels = np.c_[[3.0, 4, 5, 8, 2, 5, 1]], np.c_[[10, NAN, 10, NAN, 10, NAN, 10]]
    replay = simulate(demand, levels, terms(1, 2, 1), np.array([10]))
    assert replay.ordered.ravel().tolist() == [0, 0, 7, 0, 10, 0, 5]
    assert replay.lost.ravel().tolist() == [0, 0, 2, 1, 2, 0, 0]
    assert replay.on_hand.ravel().tolist() == [7, 3, 0, 0, 0, 5, 4]
    # Periods 0 to 2 are warm-up; the cycles are 3 and 4, then 5 and 6.
    sums = {
        name: value.item()
        for name, value in tally(
            replay, demand, levels, terms(1, 2, 1), np.ones((7, 1), dtype=bool)
        ).items()
    }
    assert sums == {
        "periods": 4,
        "demand": 16,
        "lost_units": 3,
        "net_lost_units": 3,
        "stock": 9,
        "cycles": 2,
        "cycles_served": 1,
        "orders_placed": 3,
    }


@given(st.integers(0, 10**6), st.booleans())
def test_units_are_conserved_and_stock_is_never_negative(seed, switch):
    rng = np.random.default_rng(seed)
    demand, opening = rng.poisson(4, (20, 6)) * 1.0, rng.integers(0, 9, 6)
    levels = np.where(rng.random(demand.shape) < 0.5, rng.uniform(0, 25, demand.shape), NAN)
    own = terms(6, 1, rng.integers(0, 4, 6), rng.integers(0, 4, 6), rng.integers(0, 5, 6))
    replay = simulate(
        demand, levels, own, opening, sparse.csr_array((1 - np.eye(6)) / 7) if switch else None
    )
    received = (replay.ordered * (np.arange(20)[:, None] + own.lead_time < 20)).sum()
    sold = (demand - replay.lost).sum() + (replay.recovered.sum() if switch else 0)
    assert opening.sum() + received == pytest.approx(sold + replay.on_hand[-1].sum())
    assert replay.on_hand.min() >= 0


def test_unmet_demand_moves_to_a_substitute_as_far_as_its_stock_goes():
    switching = sparse.csr_array([[0, 0.5], [0, 0]])
    replay = simulate(
        np.array([[10.0, 1], [10, 1]]), np.full((2, 2), NAN), terms(2), np.array([0, 9]), switching
    )
    assert replay.recovered[:, 0].tolist() == [5, 2]


def test_orders_meet_the_minimum_in_whole_cases():
    sizes = order_size(
        np.array([10, 10, 10, 10.0]),
        np.array([9, 3, 12, 9.5]),
        terms(4, 1, 0, np.array([6, 6, 6, 0]), np.array([8, 0, 8, 0])),
    )
    assert sizes.tolist() == [12, 12, 0, 0.5]


def test_the_safety_stock_of_the_thesis_table_17():
    assert round(float(policy.safety_stock(69.04, 1.96, 5))) == 303
    assert policy.rmse_levels(
        np.array([500.0]), np.array([69.04]), 5, policy.Goal(0.95), 0.4
    ) == pytest.approx(500 + 254, abs=0.5)


def test_costs_set_the_newsvendors_service():
    assert (
        policy.goal_of(InventoryOptions(target="cost", holding_cost=1, shortage_cost=18), 2).level
        == 0.9
    )


def achieved(demand, mean, rule, review, lead_time, **target):
    count, length = demand.shape
    reviews, periods = range(40, length, review), review + lead_time
    schedule = make_schedule(Calendar("week", 0, length), periods, [length], reviews=reviews)
    kept = demand[:, schedule.start :]
    outcome = schedule.at_targets(kept)
    forecast = np.full(outcome.shape, mean)
    places = [schedule.origins.index(origin) for origin in [*reviews, length]]
    spreads = {
        periods: fit_spreads(policy.protection_record(forecast, outcome, schedule, periods), places)
    }
    series = Series(
        forecast,
        outcome,
        forecast[:, -1],
        np.ones(outcome.shape[:2], dtype=bool),
        kept,
        latest_errors(forecast, outcome, schedule),
        terms(count, review, lead_time),
    )
    planner = Planner(series, schedule, places, spreads, InventoryOptions(**target), rule)
    sums = {name: values.sum() for name, values in planner.replay(planner.levels()).items()}
    return sums["cycles_served"] / sums["cycles"], 1 - sums["lost_units"] / sums["demand"]


@pytest.mark.parametrize("rule", ["rmse", "quantile"])
def test_with_normal_demand_the_service_achieved_is_that_of_theory(rule):
    demand = np.random.default_rng(0).normal(100, 20, (600, 80))
    assert achieved(demand, 100.0, rule, 2, 0, service=0.9)[0] == pytest.approx(0.9, abs=0.012)
    assert achieved(demand, 100.0, rule, 2, 0, service=0.98, target="fill_rate")[
        1
    ] == pytest.approx(0.98, abs=0.003)
    # Sales lost earlier leave stock that backorders would have taken, so service runs higher.
    assert 0.945 < achieved(demand, 100.0, rule, 2, 3, service=0.95)[0] < 0.975


def test_with_correlated_errors_only_the_quantile_policy_keeps_its_promise():
    rng = np.random.default_rng(0)
    demand = 100 + 8 * np.lib.stride_tricks.sliding_window_view(
        rng.normal(size=(600, 85)), 6, axis=1
    ).sum(-1)
    assert achieved(demand, 100.0, "rmse", 4, 0)[0] < 0.87
    assert achieved(demand, 100.0, "quantile", 4, 0)[0] == pytest.approx(0.95, abs=0.02)
