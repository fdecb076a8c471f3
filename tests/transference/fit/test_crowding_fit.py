from dataclasses import replace

import numpy as np
import pytest

from retail_spark.transference.fit.absence_evidence import Measured
from retail_spark.transference.fit.community_prior import fill_from_similar, learn_prior
from retail_spark.transference.fit.pooled_fit import fit_pooled
from retail_spark.transference.fit.store_fit import fit_stores
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.crowding import log_sales, nest_sums
from tests import made
from tests.transference.examples import BRAND, NESTS, SIMILARITY, SIZE, shelves_of


def prior_of(shelves):
    community = Community("c", "c", shelves.items, [BRAND, SIZE], cost=np.full(6, np.nan))
    return learn_prior(shelves, community, Measured(), prices=np.full(6, np.nan))


def test_the_fit_recovers_the_parameters_that_made_the_data():
    shelves = shelves_of(made.logit_block(stores=30)[0])
    rng = np.random.default_rng(0)
    effects = np.array([-2.0, 0.3])
    strengths = np.array([0.2, 0.4, 0.1])
    utility = rng.normal(0, 0.5, (30, 1, 6)) + shelves.effects @ effects
    sums = nest_sums(np.exp(utility), shelves.available, SIMILARITY)
    mean = 150 * np.exp(log_sales(utility, sums, strengths[None])) * shelves.available
    fit = fit_pooled(replace(shelves, units=rng.poisson(mean)), NESTS)
    assert fit.parameters == pytest.approx(np.r_[effects, strengths], abs=0.05)


def test_walk_off_is_near_that_of_logit_shoppers_and_its_interval_covers_it():
    block, truth = made.logit_block(stores=30)
    shelves = shelves_of(block)
    fits = fit_stores(shelves, SIMILARITY, prior_of(shelves))
    units, rates = fits.model.delisting_rates(shelves.current)
    low, high = fits.model.walkoff_interval(
        fits.model.diversion(shelves.current), fits.covariance, shelves.current, coverage=0.9
    )
    assert np.abs(1 - rates.sum(-1) - truth).mean() < 0.04
    assert ((low <= truth) & (truth <= high)).mean() > 0.8
    assert (high - low).mean() < 0.2
    assert (units / fits.unit_size).mean() == pytest.approx(np.nanmean(block.units), rel=0.12)


def test_evidence_tells_range_changes_from_promotions_from_nothing():
    changing, _ = made.logit_block()
    steady, _ = made.logit_block(gaps=False)
    noise = made.block(np.random.default_rng(0).poisson(50, (120, 80)), stores=20)
    found = [prior_of(shelves_of(block)).evidence for block in (changing, steady, noise)]
    assert found == ["range_changes", "promotions", "assumed"]


def test_a_new_item_takes_after_those_like_it():
    filled = fill_from_similar(np.array([2.0, 2, np.nan, -2, -2, 0]), BRAND.similarity())
    assert 1.5 < filled[2] < 2
