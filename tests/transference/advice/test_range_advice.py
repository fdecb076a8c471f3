"""Delistings, listings and the range curve."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from retail_spark.options.transference import RecommendOptions
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.advice.range_curve import range_curve
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.advice.recommend import propose_delistings
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.nests import build_nests
from tests import made


def trading_up(shape):
    """The fields of a problem whose shoppers were shown to buy as many units as before."""
    return {
        "unit_size": np.ones(shape),
        "rate_margin": np.zeros(shape),
        "other_conversion": np.ones(shape),
        "is_conversion_assumed": False,
        "may_gain": np.ones(shape[0], dtype=bool),
    }


def random_problem(rng, items, stores=6, strengths=(0.2, 0.6), clusters=6):
    brand = rng.integers(3, size=items)
    shape = (stores, items)
    model = Crowding(
        similarity=np.array([np.ones((items, items)), brand[:, None] == brand]),
        strengths=np.tile(strengths, (stores, 1)),
        utility=rng.normal(size=shape),
        level=np.zeros(stores),
    )
    return RangeProblem(
        model=model,
        cluster=np.arange(stores) % clusters,
        cluster_count=clusters,
        current=rng.random(shape) < 0.9,
        unit_value=rng.lognormal(0, 0.5, shape),
        walkoff_margin=np.full(shape, 0.1),
        may_delist=np.ones(shape, dtype=bool),
        **trading_up(shape),
    )


def test_after_one_twin_is_delisted_the_other_is_no_longer_the_cheapest():
    twins = Attribute("brand", metric=False, values=np.array([0.0, 0, 1]))
    model = Crowding(
        similarity=build_nests([twins], item_count=3).similarity,
        strengths=np.array([[0.0, 0.9]]),
        utility=np.array([[0.0, 0.1, -2.0]]),
        level=np.zeros(1),
    )
    problem = RangeProblem(
        model=model,
        cluster=np.array([0]),
        cluster_count=1,
        current=np.ones((1, 3), dtype=bool),
        unit_value=np.ones((1, 3)),
        walkoff_margin=np.full((1, 3), 0.1),
        may_delist=np.ones((1, 3), dtype=bool),
        **trading_up((1, 3)),
    )

    def picks(problem):
        options = RecommendOptions(max_loss=1, max_walkoff=1)
        return pd.concat(propose_delistings([problem], options))["item"].tolist()

    assert picks(problem) == [0, 2]
    assert picks(replace(problem, may_delist=np.array([[False, True, False]]))) == [1]


@pytest.mark.parametrize(("sizes", "clusters"), [([9], 6), ([5, 4], 6), ([8], 1)])
def test_the_range_found_is_within_one_per_cent_of_the_best(sizes, clusters):
    rng = np.random.default_rng(sum(sizes) + clusters)
    problems = [random_problem(rng, size, clusters=clusters) for size in sizes]
    every = np.array(list(itertools.product([False, True], repeat=sum(sizes))))
    parts = np.split(np.tile(every, (clusters, 1, 1)), np.cumsum(sizes)[:-1], axis=2)
    values = sum(problem.score_of(part) for problem, part in zip(problems, parts, strict=True))
    carried = np.hstack([problem.carried for problem in problems])
    points = range_curve(problems)
    assert len(points.value) == carried.sum()
    for cluster, kept in zip(points.cluster, points.kept, strict=True):
        [value] = values[cluster, (every == kept).all(1)]
        best = values[cluster, (every & carried[cluster]).sum(1) == kept.sum()]
        assert 0.99 * best.max() <= value <= best.max() * (1 + 1e-9)
    assert (points.low <= points.value + 1e-9).all()
    assert (points.value <= points.high + 1e-9).all()


def test_a_very_large_category_is_joined_greedily_and_nearly_as_well(monkeypatch):
    rng = np.random.default_rng(0)
    problems = [random_problem(rng, size) for size in (9, 7, 8)]
    exact = range_curve(problems)
    monkeypatch.setattr("retail_spark.transference.advice.range_curve.MAX_ITEMS_JOINED_EXACTLY", 1)
    greedy = range_curve(problems)
    assert greedy.kept.sum(1).tolist() == exact.kept.sum(1).tolist()
    assert greedy.value.sum() == pytest.approx(exact.value.sum(), rel=0.01)


def test_an_uncertain_small_loss_ranks_after_a_sure_one():
    problem = random_problem(np.random.default_rng(0), 6, stores=1, clusters=1)
    problem = replace(problem, unit_value=np.ones((1, 6)))
    options = RecommendOptions(count=1, max_loss=1, max_walkoff=1)
    [cheapest] = next(propose_delistings([problem], options))["item"]
    doubtful = replace(problem, rate_margin=5.0 * (np.arange(6) == cheapest)[None])
    assert next(propose_delistings([doubtful], options))["item"].item() != cheapest


def test_no_gain_is_claimed_that_the_sales_cannot_show():
    problem = random_problem(np.random.default_rng(1), 8)
    problem = replace(problem, unit_value=np.tile(np.geomspace(0.5, 60, 8), (6, 1)))
    options = RecommendOptions(max_loss=1)
    assert (pd.concat(propose_delistings([problem], options))["loss_high"] < 0).any()
    unshown = replace(problem, may_gain=np.zeros(6, dtype=bool))
    assert (pd.concat(propose_delistings([unshown], options))["loss_low"] >= 0).all()
    points = range_curve([unshown])
    assert (points.high <= unshown.earned.sum(1)[points.cluster] + 1e-9).all()


def test_nothing_is_proposed_that_nothing_replaces_or_that_costs_much():
    def picks(strengths, **options):
        problem = random_problem(np.random.default_rng(0), 12, strengths=strengths)
        found = pd.concat(propose_delistings([problem], RecommendOptions(count=12, **options)))
        return found, problem.earned.sum(1)

    assert picks((0.03, 0.0))[0].empty
    found, earned = picks((0.3, 0.2))
    assert len(found) > 6
    assert (np.bincount(found["cluster"], found["loss"], 6) <= 0.03 * earned).all()
    assert found.eval("loss_low < loss < loss_high <= value + 1e-9").all()
    found, _ = picks((0.3, 0.2), max_loss=1, max_walkoff=1)
    assert found.groupby("cluster").size().max() < 12


@pytest.fixture
def sales(workspace):
    rows = made.rows_of(made.logit_block(stores=6, items=5, weeks=60)[0])
    rows = rows[(rows["store"] != "s000") | (rows["item"] != "i004")]
    return workspace.source("sales", rows.assign(zone=np.where(rows["store"] < "s003", "n", "s")))


def test_the_curve_and_the_listings_are_what_their_scenarios_give(workspace, sales):
    def played(action, items):
        changes = pd.DataFrame({"action": action, "store": "s000", "item": list(items)})
        workspace.run("scenario", sales=sales, scenario=workspace.source("changes", changes))
        return workspace.table("chain_scenario_summary").iloc[0]

    added = played("add", ["i004"])
    [listing] = workspace.table("proposed_listings").to_dict("records")
    assert (listing["store"], listing["item"]) == ("s000", "i004")
    assert listing["gain"] == pytest.approx(added["revenue_after"] - added["revenue_before"])
    point = workspace.table("range_curve").query("store == 's000' and items == 2").iloc[0]
    dropped = {f"i00{n}" for n in range(4)} - set(json.loads(point["range"]))
    assert point["value"] == pytest.approx(played("delist", dropped)["revenue_after"])


@pytest.mark.parametrize(("by", "clusters"), [("chain", {"chain"}), ("zone", {"n", "s"})])
def test_one_range_can_be_chosen_for_many_stores(workspace, sales, by, clusters):
    workspace.run("scenario", sales=sales)
    whole = workspace.table("range_curve").groupby("store")["value"].max().sum()
    workspace.run("scenario", sales=sales, scenario={"recommend": {"by": by, "max_loss": 0.2}})
    points = workspace.table("range_curve")
    picks = workspace.table("recommendations")
    assert set(points["cluster"]) == set(picks["cluster"]) == clusters
    assert points["store"].isna().all()
    assert points.query("items == 5")["value"].sum() == pytest.approx(whole)
