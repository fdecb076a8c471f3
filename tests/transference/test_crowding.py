from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retail_spark.options.transference import RecommendOptions, TransferenceOptions
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.advice.offer import Offer
from retail_spark.transference.advice.recommend import delistings
from retail_spark.transference.fit.communities import find_communities
from retail_spark.transference.fit.pooled_fit import fit_pooled
from retail_spark.transference.fit.store_fit import fit_stores, from_similar, pool
from retail_spark.transference.model.crowding import Crowding, crowds, feasible, log_sales, nests
from retail_spark.transference.model.flows import change_range
from retail_spark.transference.model.shelves import to_shelves
from retail_spark.transference.validation.range_changes import Windows, validate
from tests import made

BRAND = Attribute("brand", False, np.array([0.0, 0, 0, 1, 1, 2]), ("a", "b", "c"))
SIZE = Attribute("size", True, np.array([1.0, 2, 4, 1, 2, 4]))
SIMILARITY = nests([BRAND, SIZE], 6)[0]


def shelves_of(block):
    return to_shelves(block, np.unique(block.item))


def pooled(shelves):
    return pool(shelves, SIMILARITY, SIMILARITY.mean(0), np.full(6, np.nan))


def random_market(rng):
    return Crowding(
        SIMILARITY, feasible(rng.uniform(0, 0.7, (5, 3))), rng.normal(0, 2, (5, 6)), np.zeros(5)
    )


def test_the_fit_recovers_the_parameters_that_made_the_data():
    shelves = shelves_of(made.logit_block(stores=30)[0])
    rng = np.random.default_rng(0)
    true = np.array([-2.0, 0.3, 0.2, 0.4, 0.1])
    utility = rng.normal(0, 0.5, (30, 1, 6)) + shelves.effects @ true[:2]
    logs = log_sales(
        utility, crowds(np.exp(utility), shelves.available, SIMILARITY), true[None, 2:]
    )
    fit = fit_pooled(
        replace(shelves, units=rng.poisson(150 * np.exp(logs) * shelves.available)), SIMILARITY
    )
    assert fit.theta == pytest.approx(true, abs=0.05)


def test_walk_off_is_near_that_of_logit_shoppers_and_its_interval_covers_it():
    block, truth = made.logit_block(stores=30)
    shelves = shelves_of(block)
    fits = fit_stores(shelves, SIMILARITY, pooled(shelves))
    units, rates = fits.model.delisting_rates(shelves.current)
    low, high = fits.model.walkoff_interval(
        fits.model.readings(shelves.current), fits.covariance, shelves.current, 0.9
    )
    assert np.abs(1 - rates.sum(-1) - truth).mean() < 0.04
    assert ((low <= truth) & (truth <= high)).mean() > 0.8
    assert (high - low).mean() < 0.2
    assert units.mean() == pytest.approx(np.nanmean(block.units), rel=0.12)


def test_evidence_tells_range_changes_from_promotions_from_nothing():
    steady = made.logit_block(gaps=False)[0]
    idle = made.block(np.random.default_rng(0).poisson(50, (120, 80)), stores=20)
    found = [pooled(shelves_of(block)).evidence for block in (made.logit_block()[0], steady, idle)]
    assert found == ["range_changes", "promotions", "assumed"]


@given(st.integers(0, 10**6))
def test_rates_are_never_negative_and_never_pass_one(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng)
    current = rng.random((5, 6)) < 0.7
    units, rates = market.delisting_rates(current)
    assert rates.min() >= 0
    assert rates.sum(-1).max() <= 1 + 1e-9
    without_first = current & (np.arange(6) > 0)
    assert market.gains(current, without_first) == pytest.approx(
        rates[:, 0] * units[:, :1], abs=1e-7
    )


@given(st.integers(0, 10**6))
def test_units_balance_in_any_mix_of_delistings_and_additions(seed):
    rng = np.random.default_rng(seed)
    current, planned = rng.random((2, 5, 6)) < 0.6
    change = change_range(random_market(rng), current, planned)
    assert change.after == pytest.approx(
        change.before + change.new - change.cannibalised + change.gained - change.delisted
    )
    assert change.after.min() >= 0
    assert not change.after[~planned].any()
    assert (change.gained.sum(1) <= change.delisted.sum(1) + 1e-9).all()
    assert (change.cannibalised.sum(1) <= change.new.sum(1) + 1e-9).all()


def test_a_new_item_takes_after_those_like_it():
    guess = from_similar(np.array([2.0, 2, np.nan, -2, -2, 0]), BRAND.similarity())[2]
    assert 1.5 < guess < 2


def test_after_one_twin_is_delisted_the_other_is_no_longer_the_cheapest():
    twins = Attribute("brand", False, np.array([0.0, 0, 1]))
    market = Crowding(
        nests([twins], 3)[0], np.array([[0.0, 0.9]]), np.array([[0.0, 0.1, -2.0]]), np.zeros(1)
    )
    ones = np.ones((1, 3))
    offer = Offer(market, np.array([0]), 1, ones > 0, ones, ones / 10, ones[0] > 0)

    def picks(offer):
        return pd.concat(delistings([offer], RecommendOptions(max_loss=1, max_walkoff=1)))["item"]

    assert picks(offer).tolist() == [0, 2]
    assert picks(replace(offer, allowed=np.array([False, True, False]))).tolist() == [1]


def communities(block, most=40):
    count = len(np.unique(block.item))
    return find_communities(
        shelves_of(block), np.ones((count, count)), most, np.zeros(count, dtype=bool)
    ).tolist()


def test_unrelated_groups_are_separated_and_one_group_stays_whole():
    assert communities(made.logit_block(stores=40, groups=2)[0]) == [0] * 6 + [1] * 6
    assert communities(made.logit_block(stores=40, items=12)[0]) == [0] * 12


def test_communities_are_bounded_in_size():
    assert np.bincount(communities(made.logit_block(items=13)[0], most=4)).max() <= 4


def outcomes(shelves):
    return list(
        validate(
            shelves, [BRAND, SIZE], lambda _: np.zeros(6), Windows(13, 8, 26), TransferenceOptions()
        )
    )


def test_validation_favours_the_method_that_is_right_and_never_sees_the_outcome():
    shelves = shelves_of(made.logit_block()[0])
    found = outcomes(shelves)
    misses = {
        m: sum(np.abs(o.predicted[m] - o.actual).sum() for o in found) for m in found[0].predicted
    }
    assert {o.change for o in found} >= {"delisting"}
    assert misses["crowding"] < 0.7 * misses["nothing_transfers"]
    first = min(found, key=lambda outcome: outcome.period)
    shelves.units[shelves.stores == first.store, first.period :] *= 3
    again = next(o for o in outcomes(shelves) if (o.store, o.period) == (first.store, first.period))
    assert all(np.array_equal(again.predicted[m], first.predicted[m]) for m in misses)
