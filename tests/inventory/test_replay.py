import importlib
from functools import partial
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from retail_spark.forecast.record.schedule import ReplayRequest, make_schedule
from retail_spark.forecast.record.track_record import latest_errors
from retail_spark.forecast.uncertainty.error_model import ErrorHistory, ErrorModel, fit_error_models
from retail_spark.inventory.calibration import SHIFTS, TALLIES, choose_shifts, tallies
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.policy import asked_score, rmse_level, safety_stock
from retail_spark.inventory.rule import CLASSES, Review, Rule
from retail_spark.inventory.simulate import Replay, play_all, running_cost
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, order_size
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar


def terms(count, review=1, lead_time=0, **own):
    return Terms.of(count, InventoryOptions(), review=review, lead_time=lead_time, **own)


def up_to(levels, demand, own, opening, switching=None):
    """The thesis's rule with no errors orders up to its forecast."""
    count = len(opening)
    steps = int((own.review + own.lead_time).max())
    replay = Replay(
        Rule("rmse", "cycle_service"),
        Stock(opening, len(demand) + steps, own),
        len(demand),
        switching,
    )
    spread = ErrorModel(np.empty(0), np.empty(0), np.empty(0), 0)
    each = levels / (own.review + own.lead_time)
    reviews = (
        Review(
            t,
            own.review * (t % own.review == 0),
            np.tile(np.c_[each[t]], steps),
            np.zeros((count, steps)),
            np.zeros(count),
            spread,
            np.ones(count, dtype=bool),
        )
        for t in range(len(demand))
    )
    play_all([replay], reviews, demand)
    return replay


def test_a_hand_worked_example_period_by_period():
    """Review 2, lead time 1, up to 10, opening with 10.

    period    0   1   2   3   4   5   6
    arrives   -   -   -   7   -   10  -
    orders    0   -   7   -   10  -   5
    demand    3   4   5   8   2   5   1
    lost      0   0   2   1   2   0   0
    closes    7   3   0   0   0   5   4
    """
    replay = up_to(
        np.full((7, 1), 10.0),
        np.c_[[3.0, 4, 5, 8, 2, 5, 1]],
        terms(1, 2, 1, case_pack=1),
        np.array([10]),
    )
    assert replay.ordered.ravel().tolist() == [0, 0, 7, 0, 10, 0, 5]
    assert replay.lost.ravel().tolist() == [0, 0, 2, 1, 2, 0, 0]
    assert replay.on_hand.ravel().tolist() == [7, 3, 0, 0, 0, 5, 4]
    # Periods 0 to 2 are warm-up; the cycles are 3 and 4, then 5 and 6.
    expected = {
        "periods": 4,
        "demand": 16,
        "lost_units": 3,
        "net_lost_units": 3,
        "stock": 9,
        "cycles": 2,
        "cycles_served": 1,
        "orders_placed": 3,
    }
    assert {name: replay.totals()[name].item() for name in expected} == expected


def test_the_oldest_stock_is_sold_first_and_spoils_at_the_end_of_its_life():
    stock = Stock(np.array([10]), 4, terms(1, shelf_life=2))
    waste = []
    stock.receive(np.array([6]), np.array([1]))
    for period, demand in enumerate([3, 4, 1, 5]):
        stock.sell(np.array([demand]), period)
        waste.append(stock.spoil(period).item())
    assert waste == [0, 3, 5, 0]


@given(st.integers(0, 10**6), st.booleans())
def test_units_are_conserved_and_stock_is_never_negative(seed, switch):
    rng = np.random.default_rng(seed)
    demand = rng.poisson(4, (20, 6)) * 1.0
    opening = rng.integers(0, 9, 6)
    sizes = {name: rng.integers(0, 4, 6) for name in ("lead_time", "case_pack", "min_order")}
    own = terms(6, rng.integers(1, 3, 6), **sizes, shelf_life=rng.integers(1, 9, 6))
    replay = up_to(
        rng.uniform(0, 25, demand.shape),
        demand,
        own,
        opening,
        sparse.csr_array((1 - np.eye(6)) / 7) if switch else None,
    )
    received = (replay.ordered * (np.arange(20)[:, None] + own.lead_time < 20)).sum()
    gone = (demand - replay.lost + replay.recovered + replay.wasted).sum()
    assert opening.sum() + received == pytest.approx(gone + replay.on_hand[-1].sum())
    assert replay.on_hand.min() >= 0


def test_unmet_demand_moves_to_a_substitute_as_far_as_its_stock_goes():
    switching = sparse.csr_array([[0, 0.5], [0, 0]])
    replay = up_to(
        np.zeros((2, 2)), np.array([[10.0, 1], [10, 1]]), terms(2), np.array([0, 9]), switching
    )
    assert replay.recovered[:, 0].tolist() == [5, 2]


def test_orders_meet_the_minimum_in_whole_cases():
    own = terms(4, case_pack=np.array([6, 6, 6, 0]), min_order=np.array([8, 0, 8, 0]))
    assert order_size(np.array([1, 7, -2, 0.5]), own).tolist() == [12, 12, 0, 0.5]


def test_the_safety_stock_of_the_thesis_table_17():
    assert round(float(safety_stock(69.04, 1.96, 5))) == 303
    score = asked_score(terms(1), "cycle_service", 1)
    assert rmse_level(np.array([500.0]), np.array([69.04]), 5, score) == pytest.approx(
        500 + 254, abs=0.5
    )


def test_costs_set_the_newsvendors_service():
    score = asked_score(terms(1, holding_cost=1, shortage_cost=18), "cost", 2)
    assert NormalDist().cdf(score.item()) == pytest.approx(0.9)


@pytest.mark.parametrize(("lead", "shortage", "published"), [(1, 19, 6.68), (3, 4, 4.60)])
def test_given_the_true_distribution_the_rule_is_near_the_optimum(
    monkeypatch, lead, shortage, published
):
    """The optima are those of Zipkin, 'Old and New Methods for Lost-Sales Inventory Systems'."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts/benchmarks")
    problem = importlib.import_module("optimum").Problem(5, lead, shortage)
    assert problem.cost() == pytest.approx(published, abs=0.005)
    assert problem.rule_costs(SHIFTS).min() < 1.03 * published


def achieved(demand, mean, policy, review, lead_time, calibrated=False, whole=False, **target):
    count, length = demand.shape
    steps = review + lead_time
    options = InventoryOptions(review=review, lead_time=lead_time, **target)
    replayed = ReplayRequest(range(40, length, review), steps, steps)
    schedule = make_schedule(Calendar("week", 0, length), steps, [length], replayed=replayed)
    kept = demand[:, schedule.start :]
    outcome = schedule.at_targets(kept)
    record = ErrorHistory(np.full(outcome.shape, mean), outcome, schedule)
    facts = (
        np.ones((count, len(schedule.origins)), dtype=bool),
        kept,
        latest_errors(record.forecast, outcome, schedule),
    )
    planner = Planner(
        record,
        record.forecast,
        *facts,
        Terms.of(count, options, case_pack=whole),
        fit_error_models(record, schedule.reviews),
    )
    shifts = None
    if calibrated:
        trials = planner.replay(
            [Rule(policy, options.target, np.full((1, CLASSES), each)) for each in SHIFTS]
        )
        shifts = choose_shifts(
            np.array([tallies(each, options.target) for each in trials]), options.target
        )
    [replay] = planner.replay([Rule(policy, options.target, shifts)])
    totals = {name: values.sum() for name, values in replay.totals().items()}
    cost = running_cost(replay.totals(), planner.terms).sum()
    return (
        totals["cycles_served"] / totals["cycles"],
        1 - totals["lost_units"] / totals["demand"],
        cost,
    )


@pytest.mark.parametrize("policy", ["rmse", "quantile"])
def test_with_normal_demand_the_service_achieved_is_that_of_theory(policy):
    demand = np.random.default_rng(0).normal(100, 20, (600, 80))
    played = partial(achieved, demand, 100.0, policy, 2, calibrated=policy == "quantile")
    assert played(0, service=0.9)[0] == pytest.approx(0.9, abs=0.012)
    assert played(0, service=0.98, target="fill_rate")[1] == pytest.approx(0.98, abs=0.003)
    # Sales lost earlier leave stock that backorders would have taken, so `rmse` runs higher.
    assert 0.94 < played(3, service=0.95)[0] < 0.975


def test_with_correlated_errors_only_the_quantile_policy_keeps_its_promise():
    noise = np.random.default_rng(0).normal(size=(600, 85))
    demand = 100 + 8 * np.lib.stride_tricks.sliding_window_view(noise, 6, axis=1).sum(-1)
    assert achieved(demand, 100.0, "rmse", 4, 0)[0] < 0.87
    assert achieved(demand, 100.0, "quantile", 4, 0)[0] == pytest.approx(0.95, abs=0.02)


def test_calibration_meets_a_target_for_slow_movers_and_lowers_the_cost():
    demand = np.random.default_rng(0).poisson(1.5, (500, 80)) * 1.0
    assert achieved(demand, 1.5, "quantile", 1, 2, True, True, service=0.9)[0] == pytest.approx(
        0.9, abs=0.015
    )
    costs = {"target": "cost", "holding_cost": 0.2, "shortage_cost": 1}
    ours, newsvendor = (
        achieved(demand, 1.5, p, 1, 2, p == "quantile", True, **costs)[2]
        for p in ("quantile", "rmse")
    )
    assert ours < 0.9 * newsvendor


def test_a_shift_is_chosen_from_the_past_alone():
    trials = np.random.default_rng(0).uniform(50, 99, (len(SHIFTS), len(TALLIES), 9, CLASSES))
    before = choose_shifts(trials, "cost")
    trials[:, -1, 5:] *= np.arange(len(SHIFTS))[:, None, None]
    assert np.array_equal(choose_shifts(trials, "cost")[:5], before[:5])
    assert (choose_shifts(trials, "cost")[-1] < before[-1]).any()
