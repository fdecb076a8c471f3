"""Fit the `loglog` model: one least-squares regression per store, with its terms pruned."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.constants import MAX_VARIANCE_INFLATION
from retail_spark.transference.model.loglog import Loglog, similarity_scores
from retail_spark.transference.model.shelves import LOG_PRICE, Shelves


@dataclass(frozen=True)
class Regression:
    terms: list[str]
    # Each has shape (term,), and is NaN for a term that was dropped; `status` says why.
    coefficients: Array
    std_errors: Array
    p_values: Array
    status: list[str]
    r2: float
    rows: int


@dataclass(frozen=True)
class LoglogFits:
    model: Loglog
    # Shape (store,): the coefficient of log price, or 0 where it was dropped.
    price_effect: Array
    regressions: list[Regression]


def regress(
    x: Array, y: Array, terms: list[str], intercept_count: int, significance: float
) -> Regression:
    """Least squares of `y`, of shape (row,), on `x`, of shape (row, term).

    The first columns are intercepts, which are dropped only if they are redundant. The others go
    if they are collinear, and then by backward elimination while any is insignificant.
    """
    gram = x.T @ x
    moments = x.T @ y
    kept = _independent_columns(gram, intercept_count)
    status = ["kept" if column in kept else "collinear" for column in range(len(terms))]
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        beta = inverse @ moments[kept]
        freedom = len(y) - len(kept)
        residual_squares = ((y - x[:, kept] @ beta) ** 2).sum()
        errors = np.sqrt(np.diag(inverse) * safe_divide(residual_squares, freedom))
        p_values = 2 * stdtr(max(freedom, 1), -np.abs(beta) / np.maximum(errors, 1e-12))
        slope_p_values = np.where(np.array(kept) >= intercept_count, fill_nan(p_values, 1.0), 0)
        if slope_p_values.max(initial=0) <= significance:
            break
        weakest = kept.pop(int(slope_p_values.argmax()))
        status[weakest] = "insignificant"

    def for_all_terms(values: Array) -> Array:
        """From shape (kept term,) to (term,)."""
        result = np.full(len(terms), np.nan)
        result[kept] = values
        return result

    r2 = 1 - safe_divide(residual_squares, ((y - y.mean()) ** 2).sum()) if len(y) else np.nan
    return Regression(
        terms=terms,
        coefficients=for_all_terms(beta),
        std_errors=for_all_terms(errors),
        p_values=for_all_terms(p_values),
        status=status,
        r2=float(r2),
        rows=len(y),
    )


def _independent_columns(gram: Array, intercept_count: int) -> list[int]:
    """Sweep X'X, of shape (term, term), keeping each column that the earlier ones leave enough
    variation in."""
    residual = gram.copy()
    kept = []
    scale = np.diag(gram)
    for column in range(len(gram)):
        if column == intercept_count:
            # Variation within items is what identifies a slope, so inflation is measured from it.
            within_items = np.diag(residual).copy()
        threshold = 1e-9 * scale[column]
        if column >= intercept_count:
            threshold += within_items[column] / MAX_VARIANCE_INFLATION
        if residual[column, column] > threshold:
            kept.append(column)
            residual -= np.outer(residual[:, column], residual[column]) / residual[column, column]
    return kept


def intercept_columns(
    attributes: list[Attribute], items: Array, kind: str
) -> tuple[Array, list[str]]:
    """Equation 1's item dummies or equation 2's attributes, as (item, column), and their names."""
    if kind == "item":
        return np.eye(len(items)), [f"item {item}" for item in items]
    columns = {"intercept": np.ones(len(items))}
    for attribute in attributes:
        values = attribute.values
        if attribute.metric:
            columns[attribute.name] = fill_nan(values, nan_mean(values, otherwise=0))
            continue
        # The first level is the reference, and has no dummy.
        for level in np.unique(values[~np.isnan(values)])[1:]:
            name = f"{attribute.name} {attribute.levels[int(level)]}"
            columns[name] = (values == level) * 1.0
    return np.column_stack(list(columns.values())), list(columns)


def _unseen_intercepts(intercepts: Array, seen: Array, attribute_columns: Array) -> Array:
    """An item that never sold has no intercept, so equation 2 gives it one from its attributes.

    `intercepts` and the mask `seen` have shape (item,). The result is for the other items.
    """
    centre = intercepts[seen].mean()
    weights = np.linalg.lstsq(attribute_columns[seen], intercepts[seen] - centre, rcond=None)[0]
    return np.asarray(centre + attribute_columns[~seen] @ weights)


def fit_loglog(
    shelves: Shelves,
    attributes: list[Attribute],
    price: Array,
    intercepts: str,
    significance: float,
) -> LoglogFits:
    """Fit each store, on the periods with a sale: the others have no logarithm.

    `price` is the regular price, of shape (store, item), for unsold items too.
    """
    attributes = [attribute for attribute in attributes if attribute.varies]
    log_regular = fill_nan(np.log(price))
    log_discount = shelves.effects[..., 0] if shelves.has_price else np.zeros_like(shelves.units)
    scores = [similarity_scores(attribute, shelves.listed) for attribute in attributes]
    regressors = np.stack([log_regular[:, None] + log_discount, *scores], axis=-1)
    dummies, dummy_names = intercept_columns(attributes, shelves.items, intercepts)
    attribute_columns, _ = intercept_columns(attributes, shelves.items, "attribute")
    terms = [*dummy_names, LOG_PRICE, *(f"similarity {each.name}" for each in attributes)]
    dummy_count = len(dummy_names)

    regressions = []
    utility = np.zeros(price.shape)
    for store, units in enumerate(shelves.units / shelves.periods_summed):
        period, item = np.nonzero(units > 0)
        fit = regress(
            x=np.c_[dummies[item], regressors[store, period, item]],
            y=np.log(units[period, item]),
            terms=terms,
            intercept_count=dummy_count,
            significance=significance,
        )
        by_item = dummies @ fill_nan(fit.coefficients[:dummy_count])
        seen = units.any(0)
        if intercepts == "item" and seen.any() and not seen.all():
            by_item[~seen] = _unseen_intercepts(by_item, seen, attribute_columns)
        utility[store] = by_item + fill_nan(fit.coefficients[dummy_count]) * log_regular[store]
        regressions.append(fit)
    slopes = fill_nan(np.array([fit.coefficients[dummy_count:] for fit in regressions]))
    model = Loglog(attributes, utility, strengths=slopes[:, 1:])
    return LoglogFits(model, price_effect=slopes[:, 0], regressions=regressions)
