import numpy as np
import pytest
import statsmodels.api as sm

from retail_spark.transference.fit.loglog_fit import fit_loglog, regress
from retail_spark.transference.model.loglog import similarity_scores
from tests import made
from tests.transference.examples import PAPER_BRAND, PAPER_WEIGHT, shelves_of


def test_pruning_drops_the_collinear_and_the_idle_and_the_rest_equals_statsmodels():
    rng = np.random.default_rng(0)
    real, idle = rng.normal(size=(2, 200))
    x = np.c_[np.eye(4)[np.arange(200) % 4], real, 2 * real + rng.normal(0, 0.01, 200), idle]
    y = x[:, :5] @ [1, 2, 3, 4, -1.5] + rng.normal(size=200)
    ours = regress(x, y, list("abcdefg"), intercept_count=4, significance=0.05)
    theirs = sm.OLS(y, x[:, :5]).fit()
    assert ours.status[4:] == ["kept", "collinear", "insignificant"]
    assert ours.coefficients[:5] == pytest.approx(theirs.params)
    assert ours.std_errors[:5] == pytest.approx(theirs.bse)
    assert ours.p_values[:5] == pytest.approx(theirs.pvalues)
    assert ours.r2 == pytest.approx(theirs.rsquared)


@pytest.mark.parametrize("intercepts", ["item", "attribute"])
def test_a_stores_coefficients_equal_statsmodels_on_equation_1(intercepts):
    block = made.logit_block(stores=1, items=4, seed=3)[0]
    shelves = shelves_of(block)
    fits = fit_loglog(
        shelves,
        [PAPER_BRAND, PAPER_WEIGHT],
        shelves.regular_price,
        intercepts=intercepts,
        significance=1.0,
    )
    [fit] = fits.regressions
    period, item = np.nonzero(shelves.units[0])
    own = (
        np.eye(4)
        if intercepts == "item"
        else np.c_[np.ones(4), PAPER_BRAND.values, PAPER_WEIGHT.values]
    )
    scores = [
        similarity_scores(each, shelves.listed[0])[period, item]
        for each in (PAPER_BRAND, PAPER_WEIGHT)
    ]
    x = np.column_stack([own[item], np.log(block.price[item, period]), *scores])
    kept = ~np.isnan(fit.coefficients)
    assert kept[-3]
    assert fit.coefficients[kept] == pytest.approx(
        sm.OLS(np.log(block.units[item, period]), x[:, kept]).fit().params
    )
