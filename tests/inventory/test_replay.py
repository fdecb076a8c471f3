import importlib
from functools import partial
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from retail_spark.forecast.record.track_record import latest_errors
from retail_spark.forecast.schedule import ReplayRequest, make_schedule
from retail_spark.forecast.uncertainty.error_model import ErrorModel, fit_error_models
from retail_spark.inventory.calibration import TALLIES, choose_shifts, tally_cycles
from retail_spark.inventory.constants import CLASS_COUNT, TRIAL_SHIFTS
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.policy import rmse_order_up_to, safety_stock, service_z
from retail_spark.inventory.rule import Review, Rule
from retail_spark.inventory.simulate import Simulation, play_all, running_cost
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, order_size
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.transference.model.flows import Switching
from tests import made


def make_terms(count, review=1, lead_time=0, **given):
    return Terms.of(count, InventoryOptions(), review=review, lead_time=lead_time, **given)


def switching_of(shares, conversion=1):
    return Switching(sparse.csr_array(shares), conversion * sparse.csr_array(shares))


def replay_order_up_to(levels, demand, terms, opening, switching=None):
    """Order up to `levels`, period x series, as the policy `rmse` does when it has no errors."""
    count = len(opening)
    periods = len(demand)
    steps = int((terms.review + terms.lead_time).max())
    stock = Stock(opening, periods + steps, terms)
    replay = Simulation(Rule("rmse", "cycle_service"), stock, periods, switching)
    forecast = levels / (terms.review + terms.lead_time)
    reviews = (
        Review(
            period=period,
            cycle=terms.review * (period % terms.review == 0),
            steps=np.full(count, steps),
            forecast=np.tile(np.c_[forecast[period]], steps),
            error_size=np.zeros((count, steps)),
            recent_errors=np.zeros((count, 1)),
            error_model=ErrorModel(np.empty(0), np.empty(0), np.empty(0), 0),
            active=np.ones(count, dtype=bool),
        )
        for period in range(periods)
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
    replay = replay_order_up_to(
        levels=np.full((7, 1), 10.0),
        demand=np.c_[[3.0, 4, 5, 8, 2, 5, 1]],
        terms=make_terms(1, review=2, lead_time=1, case_pack=1),
        opening=np.array([10]),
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
    stock = Stock(np.array([10]), periods=4, terms=make_terms(1, shelf_life=2))
    stock.receive(units=np.array([6]), period=np.array([1]))
    waste = []
    for period, demand in enumerate([3, 4, 1, 5]):
        stock.sell(np.array([demand]), period)
        waste.append(stock.discard_expired(period).item())
    assert waste == [0, 3, 5, 0]


@given(st.integers(0, 10**6), st.booleans())
def test_units_are_conserved_and_stock_is_never_negative(seed, switch):
    rng = np.random.default_rng(seed)
    demand = rng.poisson(4, (20, 6)) * 1.0
    opening = rng.integers(0, 9, 6)
    sizes = {name: rng.integers(0, 4, 6) for name in ("lead_time", "case_pack", "min_order")}
    terms = make_terms(6, review=rng.integers(1, 3, 6), **sizes, shelf_life=rng.integers(1, 9, 6))
    replay = replay_order_up_to(
        levels=rng.uniform(0, 25, demand.shape),
        demand=demand,
        terms=terms,
        opening=opening,
        switching=switching_of((1 - np.eye(6)) / 7) if switch else None,
    )
    received = (replay.ordered * (np.arange(20)[:, None] + terms.lead_time < 20)).sum()
    gone = (demand - replay.lost + replay.recovered + replay.wasted).sum()
    assert opening.sum() + received == pytest.approx(gone + replay.on_hand[-1].sum())
    assert replay.on_hand.min() >= 0


def test_unmet_demand_moves_to_a_substitute_as_far_as_its_stock_goes():
    replay = replay_order_up_to(
        levels=np.zeros((2, 2)),
        demand=np.array([[10.0, 1], [10, 1]]),
        terms=make_terms(2),
        opening=np.array([0, 9]),
        switching=switching_of([[0, 0.5], [0, 0]]),
    )
    assert replay.recovered[:, 0].tolist() == [5, 2]


def test_a_shopper_who_misses_a_large_pack_takes_several_small_ones():
    replay = replay_order_up_to(
        levels=np.zeros((1, 2)),
        demand=np.array([[10.0, 0]]),
        terms=make_terms(2),
        opening=np.array([0, 100]),
        switching=switching_of([[0, 0.5], [0, 0]], conversion=6),
    )
    assert replay.recovered[0, 0] == 5
    assert replay.on_hand[0, 1] == 70


def test_orders_meet_the_minimum_in_whole_cases():
    terms = make_terms(4, case_pack=np.array([6, 6, 6, 0]), min_order=np.array([8, 0, 8, 0]))
    assert order_size(np.array([1, 7, -2, 0.5]), terms).tolist() == [12, 12, 0, 0.5]


def test_the_safety_stock_of_the_thesis_table_17():
    assert round(float(safety_stock(rmse=69.04, z=1.96, periods=5))) == 303
    z = service_z(make_terms(1), "cycle_service", cycle=1)
    level = rmse_order_up_to(np.array([500.0]), rmse=np.array([69.04]), periods=5, z=z)
    assert level == pytest.approx(500 + 254, abs=0.5)


def test_costs_set_the_newsvendors_service():
    z = service_z(make_terms(1, holding_cost=1, shortage_cost=18), "cost", cycle=2)
    assert NormalDist().cdf(z.item()) == pytest.approx(0.9)


@pytest.mark.parametrize(("lead_time", "shortage_cost", "published"), [(1, 19, 6.68), (3, 4, 4.60)])
def test_given_the_true_distribution_the_rule_is_near_the_optimum(
    monkeypatch, lead_time, shortage_cost, published
):
    """The optima are those of Zipkin, 'Old and New Methods for Lost-Sales Inventory Systems'."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts/benchmarks")
    optimum = importlib.import_module("optimum")
    problem = optimum.Problem(mean=5, lead_time=lead_time, shortage_cost=shortage_cost)
    assert problem.cost() == pytest.approx(published, abs=0.005)
    assert problem.rule_costs(TRIAL_SHIFTS).min() < 1.03 * published


class Achieved(NamedTuple):
    cycle_service: float
    fill_rate: float
    cost: float


def achieved(demand, *, mean, policy, calibrated=False, whole_units=False, **options):
    """Replay `demand`, series x week, from week 40, with `mean` as every forecast."""
    count, length = demand.shape
    options = InventoryOptions(**options)
    target = options.target
    steps = options.review + options.lead_time
    request = ReplayRequest(range(40, length, options.review), steps, steps)
    schedule = make_schedule(Calendar("week", 0, length), steps, [length], replayed=request)
    kept = demand[:, schedule.start :]
    outcome = schedule.at_targets(kept)
    history = made.error_history(np.full(outcome.shape, mean), outcome, schedule)
    planner = Planner(
        history=history,
        forecast=history.forecast,
        active=np.ones((count, len(schedule.origins)), dtype=bool),
        demand=kept,
        errors=latest_errors(history.forecast, outcome, schedule),
        terms=Terms.of(count, options, case_pack=whole_units),
        error_models=fit_error_models(history, schedule.reviews),
    )
    shifts = None
    if calibrated:
        rules = [Rule(policy, target, np.full((1, CLASS_COUNT), shift)) for shift in TRIAL_SHIFTS]
        trials = [tally_cycles(replay, target) for replay in planner.replay(rules)]
        shifts = choose_shifts(np.array(trials), target)
    [replay] = planner.replay([Rule(policy, target, shifts)])
    totals = {name: values.sum() for name, values in replay.totals().items()}
    return Achieved(
        cycle_service=totals["cycles_served"] / totals["cycles"],
        fill_rate=1 - totals["lost_units"] / totals["demand"],
        cost=running_cost(replay.totals(), planner.terms).sum(),
    )


@pytest.mark.parametrize("policy", ["rmse", "quantile"])
def test_with_normal_demand_the_service_achieved_is_that_of_theory(policy):
    demand = np.random.default_rng(0).normal(100, 20, (600, 80))
    calibrated = policy == "quantile"
    play = partial(achieved, demand, mean=100.0, policy=policy, review=2, calibrated=calibrated)
    assert play(lead_time=0, service=0.9).cycle_service == pytest.approx(0.9, abs=0.012)
    by_fill_rate = play(lead_time=0, service=0.98, target="fill_rate")
    assert by_fill_rate.fill_rate == pytest.approx(0.98, abs=0.003)
    # Sales lost earlier leave stock that backorders would have taken, so `rmse` runs higher.
    assert 0.94 < play(lead_time=3, service=0.95).cycle_service < 0.975


def test_with_correlated_errors_only_the_quantile_policy_keeps_its_promise():
    noise = np.random.default_rng(0).normal(size=(600, 85))
    demand = 100 + 8 * np.lib.stride_tricks.sliding_window_view(noise, 6, axis=1).sum(-1)
    play = partial(achieved, demand, mean=100.0, review=4, lead_time=0)
    assert play(policy="rmse").cycle_service < 0.87
    assert play(policy="quantile").cycle_service == pytest.approx(0.95, abs=0.02)


def test_calibration_meets_a_target_for_slow_movers_and_lowers_the_cost():
    demand = np.random.default_rng(0).poisson(1.5, (500, 80)) * 1.0
    play = partial(achieved, demand, mean=1.5, review=1, lead_time=2, whole_units=True)
    by_service = play(policy="quantile", calibrated=True, service=0.9)
    assert by_service.cycle_service == pytest.approx(0.9, abs=0.015)
    costs = {"target": "cost", "holding_cost": 0.2, "shortage_cost": 1}
    ours = play(policy="quantile", calibrated=True, **costs)
    newsvendor = play(policy="rmse", **costs)
    assert ours.cost < 0.9 * newsvendor.cost


def test_a_shift_is_chosen_from_the_past_alone():
    shape = (len(TRIAL_SHIFTS), len(TALLIES), 9, CLASS_COUNT)
    trials = np.random.default_rng(0).uniform(50, 99, shape)
    before = choose_shifts(trials, "cost")
    # From period 5 on, the larger shifts become dearer.
    trials[:, -1, 5:] *= np.arange(len(TRIAL_SHIFTS))[:, None, None]
    after = choose_shifts(trials, "cost")
    assert np.array_equal(after[:5], before[:5])
    assert (after[-1] < before[-1]).any()
