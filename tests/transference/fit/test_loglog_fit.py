import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.outliers_influence import variance_inflation_factor

from retail_spark.transference.fit.loglog_fit import fit_loglog
from retail_spark.transference.fit.regression import regress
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
    assert ours.by_term["std_error"][:5] == pytest.approx(theirs.bse)
    assert ours.by_term["p_value"][:5] == pytest.approx(theirs.pvalues)
    assert ours.overall["adjusted_r2"] == pytest.approx(theirs.rsquared_adj)
    assert ours.overall["f_p_value"] == pytest.approx(theirs.f_pvalue, rel=1e-6, abs=0)
    with_constant = sm.add_constant(x[:, 1:5])
    assert ours.overall["breusch_pagan_p_value"] == pytest.approx(
        het_breuschpagan(theirs.resid, with_constant)[1]
    )


def test_the_inflation_factor_is_that_of_the_variation_within_items():
    rng = np.random.default_rng(0)
    item = np.arange(200) % 2
    first, other = rng.normal(size=(2, 200))
    x = np.c_[np.eye(2)[item], first + 9 * item, first + other + 9 * item]
    fit = regress(x, rng.normal(size=200), list("abcd"), intercept_count=2, significance=1.0)
    within = x[:, 2:] - np.array([x[item == each, 2:].mean(0) for each in (0, 1)])[item]
    assert fit.by_term["vif"][2] == pytest.approx(variance_inflation_factor(within, 0))


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_too_few_rows_for_inference_still_give_the_intercepts(rows):
    x = np.array([[1.0, 0, 0.5], [0, 1, 0.7]])[:rows]
    fit = regress(x, np.array([3.0, 4])[:rows], list("abc"), intercept_count=2, significance=0.05)
    assert fit.coefficients[:rows] == pytest.approx([3, 4][:rows])
    assert np.isnan(fit.by_term["p_value"]).all()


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
