import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retail_spark.transference.model.crowding import Crowding, clip_strengths
from retail_spark.transference.model.flows import change_range
from tests.transference.examples import SIMILARITY


def random_model(rng):
    """Five stores and six items."""
    return Crowding(
        similarity=SIMILARITY,
        strengths=clip_strengths(rng.uniform(0, 0.7, (5, 3))),
        utility=rng.normal(0, 2, (5, 6)),
        level=np.zeros(5),
    )


@given(st.integers(0, 10**6))
def test_rates_are_never_negative_and_never_pass_one(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    current = rng.random((5, 6)) < 0.7
    units, rates = model.delisting_rates(current)
    assert rates.min() >= 0
    assert rates.sum(-1).max() <= 1 + 1e-9
    without_first = current & (np.arange(6) > 0)
    from_first = rates[:, 0] * units[:, :1]
    assert model.gains(current, without_first) == pytest.approx(from_first, abs=1e-7)


@given(st.integers(0, 10**6))
def test_units_balance_in_any_mix_of_delistings_and_additions(seed):
    rng = np.random.default_rng(seed)
    current, planned = rng.random((2, 5, 6)) < 0.6
    change = change_range(random_model(rng), current, planned)
    assert change.after == pytest.approx(
        change.before + change.added - change.cannibalised + change.transferred - change.delisted
    )
    assert change.after.min() >= 0
    assert not change.after[~planned].any()
    assert (change.transferred.sum(1) <= change.delisted.sum(1) + 1e-9).all()
    assert (change.cannibalised.sum(1) <= change.added.sum(1) + 1e-9).all()


@given(st.integers(0, 10**6))
def test_the_closed_form_for_listings_is_what_each_addition_gives(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    current = rng.random((5, 6)) < 0.5
    unit_value = rng.random((5, 6))
    totals = model.listing_totals(current, unit_value)
    for item in range(6):
        planned = current | ((np.arange(6) == item) & current.any(1, keepdims=True))
        change = change_range(model, current, planned)
        lost_value = (change.cannibalised * unit_value).sum(1)
        assert totals.units[:, item] == pytest.approx(change.added.sum(1))
        assert totals.moved_value[:, item] == pytest.approx(lost_value, abs=1e-7)
