import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from retail_spark.panel.attributes import Attribute, measure, parse_attributes
from retail_spark.transference.model.flows import paper_rates
from retail_spark.transference.model.loglog import fit_loglog, regress, similarity_scores
from retail_spark.transference.model.shelves import to_shelves
from tests import made

BRAND, WEIGHT = parse_attributes(
    pd.DataFrame({"Brand": ["1", "1", "1", "2"], "Weight": ["200", "180", "200", "150"]})
)
# The paper's Table 1: the third UPC is absent in week 1.
WEEKS = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 1, 1]], dtype=bool)


def test_the_papers_table_3():
    assert similarity_scores(BRAND, WEEKS)[:, 0] == pytest.approx([1 / 3, 0.25, 0.25])


def test_the_papers_table_5():
    assert similarity_scores(WEIGHT, WEEKS)[:, 0] == pytest.approx([1 / 6, 0.25, 0.25])


def test_metric_scores_equal_equation_3b_written_out():
    rng = np.random.default_rng(0)
    values = rng.integers(1, 6, 9) * 1.0
    shelves = rng.random((20, 9)) < 0.7
    for scores, shelf in zip(
        similarity_scores(Attribute("size", True, values), shelves), shelves, strict=True
    ):
        on = values[shelf]
        for k, value in enumerate(on):
            alike = [
                1 - ((min(value, other) <= on) & (on <= max(value, other))).mean()
                for other in np.delete(on, k)
            ]
            assert scores[shelf][k] == pytest.approx(np.mean(alike))


def test_pruning_drops_the_collinear_and_the_idle_and_the_rest_equals_statsmodels():
    rng = np.random.default_rng(0)
    real, idle = rng.normal(size=(2, 200))
    x = np.c_[np.eye(4)[np.arange(200) % 4], real, 2 * real + rng.normal(0, 0.01, 200), idle]
    y = x[:, :5] @ [1, 2, 3, 4, -1.5] + rng.normal(size=200)
    ours = regress(x, y, list("abcdefg"), 4, 0.05)
    theirs = sm.OLS(y, x[:, :5]).fit()
    assert ours.status[4:] == ["kept", "collinear", "insignificant"]
    assert ours.coefficients[:5] == pytest.approx(theirs.params)
    assert ours.errors[:5] == pytest.approx(theirs.bse)
    assert ours.p_values[:5] == pytest.approx(theirs.pvalues)
    assert ours.r2 == pytest.approx(theirs.rsquared)


@pytest.mark.parametrize("intercepts", ["item", "attribute"])
def test_a_stores_coefficients_equal_statsmodels_on_equation_1(intercepts):
    block = made.logit_block(stores=1, items=4, seed=3)[0]
    shelves = to_shelves(block, np.unique(block.item))
    [fit] = fit_loglog(shelves, [BRAND, WEIGHT], shelves.regular_price, intercepts, 1.0).regressions
    period, item = np.nonzero(shelves.units[0])
    own = np.eye(4) if intercepts == "item" else np.c_[np.ones(4), BRAND.values, WEIGHT.values]
    scores = [similarity_scores(each, shelves.listed[0])[period, item] for each in (BRAND, WEIGHT)]
    x = np.column_stack([own[item], np.log(block.price[item, period]), *scores])
    kept = ~np.isnan(fit.coefficients)
    assert kept[-3]
    assert fit.coefficients[kept] == pytest.approx(
        sm.OLS(np.log(block.units[item, period]), x[:, kept]).fit().params
    )


def test_equations_5_6_and_7():
    def rates(before, after):
        before = np.array([before], dtype=float)
        after = np.array([after], dtype=float)
        return {k: v[0] for k, v in paper_rates(before, after, after == 0, before == 0).items()}

    assert rates([100, 50], [0, 80])["walkoff"][0] == pytest.approx(0.7)
    assert rates([0, 50], [40, 40])["incrementality"][0] == pytest.approx(0.75)
    mixed = rates([100, 50, 0], [0, 60, 40])
    assert mixed["cannibalised"] == pytest.approx([0, 0.25, 0])
    assert mixed["transferred"] == pytest.approx([0, 0.1, 0.3])
    assert (mixed["walkoff"][0], mixed["incrementality"][0]) == pytest.approx((0.6, 0.45))


def test_sizes_become_comparable_and_codes_stay_nominal():
    sizes = ["1.5 LT", "500 ML", "15 OZ", "6 x 330ml", "1,5 l", "2 lbs"]
    assert [measure(size) for size in sizes] == pytest.approx(
        [1500, 500, 425.24, 1980, 1500, 907.18], abs=0.01
    )
    kinds = parse_attributes(
        pd.DataFrame({"size": sizes[:2], "flavour": ["7 up", "cola"], "colour_id": ["1", "2"]})
    )
    assert [each.metric for each in kinds] == [True, False, False]
