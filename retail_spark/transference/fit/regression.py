"""One store's least-squares regression, by statsmodels, pruned as the paper asks.

Its section 3.1.4 keeps only "the uncorrelated and significant regressors".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference.constants import MAX_VARIANCE_INFLATION

KEPT = "kept"
COLLINEAR = "collinear"
INSIGNIFICANT = "insignificant"
# The columns of `COEFFICIENTS` that describe one term, and those that describe the whole fit.
TERM_STATISTICS = (
    "coefficient",
    "std_error",
    "t_value",
    "p_value",
    "coefficient_low",
    "coefficient_high",
    "vif",
)
FIT_STATISTICS = (
    "r2",
    "adjusted_r2",
    "f_p_value",
    "aic",
    "bic",
    "durbin_watson",
    "jarque_bera_p_value",
    "breusch_pagan_p_value",
    "condition_number",
)


@dataclass(frozen=True)
class Regression:
    terms: list[str]
    # For each term: KEPT, or why it was dropped.
    status: list[str]
    rows: int
    # Each of TERM_STATISTICS, of shape (term,). It is NaN for a term that was dropped.
    by_term: dict[str, Array]
    # Each of FIT_STATISTICS. They are NaN if the fit is exact, and so has no residuals.
    overall: dict[str, float]

    @property
    def coefficients(self) -> Array:
        return self.by_term["coefficient"]


def regress(
    x: Array, y: Array, terms: list[str], intercept_count: int, significance: float
) -> Regression:
    """Least squares of `y`, of shape (row,), on `x`, of shape (row, term).

    The first columns are intercepts, which are dropped only if they are redundant. The others go
    if they are collinear, and then by backward elimination while any is insignificant. The rows
    should run item by item in order of time, which is how Durbin-Watson reads them.
    """
    by_term = {name: np.full(len(terms), np.nan) for name in TERM_STATISTICS}
    overall = dict.fromkeys(FIT_STATISTICS, np.nan)
    status = [COLLINEAR] * len(terms)
    if not len(y):
        return Regression(terms, status, 0, by_term, overall)

    intercepts = _independent_columns(x[:, :intercept_count])
    # Variation within items is what identifies a slope, so inflation is measured on that.
    within = _residuals(x, x[:, intercepts])
    slopes = _uncorrelated_slopes(x, within, range(intercept_count, len(terms)))
    # An exact fit has no degrees of freedom, and its statistics divide by zero.
    with np.errstate(divide="ignore", invalid="ignore"):
        while True:
            fit = _ols(y, x[:, intercepts + slopes])
            p_values = fill_nan(fit.pvalues[len(intercepts) :], 1.0)
            if p_values.max(initial=0) <= significance:
                break
            status[slopes.pop(int(p_values.argmax()))] = INSIGNIFICANT
        kept = intercepts + slopes
        by_term["coefficient"][kept] = fit.params
        if fit.df_resid > 0 and fit.ssr > 1e-18 * len(y):
            for name, values in _term_statistics(fit).items():
                by_term[name][kept] = values
            overall = _fit_statistics(fit)
    for slope in slopes:
        others = [each for each in slopes if each != slope]
        by_term["vif"][slope] = _inflation(within[:, slope], within[:, others])
    status = [KEPT if column in kept else why for column, why in enumerate(status)]
    return Regression(terms, status, len(y), by_term, overall)


def _ols(y: Array, x: Array, has_constant: bool = True) -> Any:
    """Item dummies add up to a constant. Saying so spares statsmodels a search for one."""
    from statsmodels.regression.linear_model import OLS

    return OLS(y, x, hasconst=has_constant).fit()


def _residuals(y: Array, x: Array) -> Array:
    """What the (row, term) `x` leaves of `y`, which may have several columns."""
    if not x.shape[1]:
        return y
    return np.asarray(_ols(y, x, has_constant=False).resid)


def _inflation(column: Array, others: Array) -> float:
    """The variance inflation factor of a (row,) column beside some (row, term) others."""
    return float(safe_divide((column**2).sum(), (_residuals(column, others) ** 2).sum(), np.inf))


def _independent_columns(x: Array) -> list[int]:
    """The columns of a (row, term) array that are no combination of earlier ones."""
    used = np.flatnonzero(x.any(axis=0)).tolist()
    gram = x.T @ x
    scale = np.sqrt(np.diag(gram)) + 1e-300

    def is_independent(columns: list[int]) -> bool:
        cosines = (gram / scale / scale[:, None])[np.ix_(columns, columns)]
        return bool(np.linalg.matrix_rank(cosines, tol=1e-9, hermitian=True) == len(columns))

    if is_independent(used):
        return list(used)
    kept: list[int] = []
    for column in used:
        if is_independent([*kept, column]):
            kept.append(column)
    return kept


def _uncorrelated_slopes(x: Array, within: Array, candidates: range) -> list[int]:
    """Those that vary within items, and whose variance the earlier ones do not inflate too far."""
    kept: list[int] = []
    for column in candidates:
        varies = (within[:, column] ** 2).sum() > 1e-9 * (x[:, column] ** 2).sum()
        if varies and _inflation(within[:, column], within[:, kept]) <= MAX_VARIANCE_INFLATION:
            kept.append(column)
    return kept


def _term_statistics(fit: Any) -> dict[str, Array]:
    low, high = fit.conf_int().T
    return {
        "std_error": fit.bse,
        "t_value": fit.tvalues,
        "p_value": fit.pvalues,
        "coefficient_low": low,
        "coefficient_high": high,
    }


def _fit_statistics(fit: Any) -> dict[str, float]:
    from scipy.stats import chi2
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    # This is Koenker's form of Breusch-Pagan. statsmodels' own function refuses a design whose
    # constant is only implied by its dummies.
    variance_fit = _ols(fit.resid**2, fit.model.exog)
    return {
        "r2": fit.rsquared,
        "adjusted_r2": fit.rsquared_adj,
        "f_p_value": fit.f_pvalue,
        "aic": fit.aic,
        "bic": fit.bic,
        "durbin_watson": durbin_watson(fit.resid),
        "jarque_bera_p_value": jarque_bera(fit.resid)[1],
        "breusch_pagan_p_value": chi2.sf(fit.nobs * variance_fit.rsquared, fit.df_model),
        "condition_number": fit.condition_number,
    }
