"""The `loglog` model of Mahalanobish et al., "Capturing Demand Transference in Retail".

For one store and community: log units on item intercepts (equation 1) or attribute dummies
(equation 2), log price, and one similarity score per attribute (equations 3 and 4).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.model.shelves import Shelves

# A regressor whose variance the earlier ones inflate more than this is collinear with them.
MOST_INFLATION = 10.0


def similarity_scores(attribute: Attribute, ranges: Array) -> Array:
    """Each item's score under each of ... x item shelves."""
    values = attribute.values
    present = ranges * 1.0
    count = present.sum(-1, keepdims=True)
    if not attribute.metric:
        # Equation 3a is the same for every rival that shares the level, so that is also the mean.
        sharing = present @ (values[:, None] == values)
        return np.where(sharing - present > 0, 1 - safe_divide(sharing, count, 1), 0.0)
    below = present @ (values[:, None] < values)
    up_to = present @ (values[:, None] <= values)
    # Items from one value to another, both included, summed over rivals (equation 3b).
    higher = values[:, None] >= values
    lower = values[:, None] < values
    between = (present * up_to) @ higher - below * (present @ higher)
    between += up_to * below - (present * below) @ lower
    rivals = present @ (higher | lower) - present
    between -= present * (up_to - below)
    return np.where(rivals > 0, 1 - safe_divide(between, rivals * count, 1), 0.0)


@dataclass(frozen=True)
class Regression:
    terms: list[str]
    # NaN for a term that was dropped; `status` says why.
    coefficients: Array
    errors: Array
    p_values: Array
    status: list[str]
    r2: float
    rows: int


def regress(x: Array, y: Array, terms: list[str], fixed: int, significance: float) -> Regression:
    """Least squares. The first `fixed` columns are intercepts, dropped only if redundant; the
    others go if collinear, and then one by one while any is insignificant."""
    gram = x.T @ x
    moments = x.T @ y
    kept = _independent(gram, fixed)
    status = ["kept" if column in kept else "collinear" for column in range(len(terms))]
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        beta = inverse @ moments[kept]
        freedom = len(y) - len(kept)
        squares = ((y - x[:, kept] @ beta) ** 2).sum()
        errors = np.sqrt(np.diag(inverse) * safe_divide(squares, freedom))
        p_values = 2 * stdtr(max(freedom, 1), -np.abs(beta) / np.maximum(errors, 1e-12))
        doubt = np.where(np.array(kept) >= fixed, fill_nan(p_values, 1.0), 0)
        if doubt.max(initial=0) <= significance:
            break
        status[kept.pop(int(doubt.argmax()))] = "insignificant"
    results = np.full((3, len(terms)), np.nan)
    results[:, kept] = beta, errors, p_values
    r2 = 1 - safe_divide(squares, ((y - y.mean()) ** 2).sum()) if len(y) else np.nan
    return Regression(terms, results[0], results[1], results[2], status, float(r2), len(y))


def _independent(gram: Array, fixed: int) -> list[int]:
    """Sweep the columns in order, keeping each that the earlier ones leave enough of."""
    left = gram.copy()
    kept = []
    scale = np.diag(gram)
    for column in range(len(gram)):
        if column == fixed:
            # Variation within items is what identifies a slope.
            within = np.diag(left).copy()
        least = 1e-9 * scale[column] + (within[column] / MOST_INFLATION if column >= fixed else 0)
        if left[column, column] > least:
            kept.append(column)
            left -= np.outer(left[:, column], left[column]) / left[column, column]
    return kept


@dataclass(frozen=True)
class Loglog:
    """One community in several stores, at regular prices."""

    attributes: list[Attribute]
    # store x item: parts A and B of equation 1. store x attribute: the scores' coefficients.
    utility: Array
    strengths: Array

    bounded = False

    def take(self, stores: Array) -> "Loglog":
        return Loglog(self.attributes, self.utility[stores], self.strengths[stores])

    def sales(self, ranges: Array) -> Array:
        logs = self.utility[:, None] + np.zeros(ranges.shape)
        for attribute, strength in zip(self.attributes, self.strengths.T, strict=True):
            logs += strength[:, None, None] * similarity_scores(attribute, ranges)
        return np.asarray(np.exp(np.minimum(logs, 50)) * ranges)

    def gains(self, whole: Array, part: Array) -> Array:
        before, after = self.sales(np.stack([whole, part], axis=1)).swapaxes(0, 1)
        return np.asarray((after - before) * part)

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Equation 5a, for each item alone."""
        units = self.sales(current[:, None])
        parts = current[:, None] & ~np.eye(current.shape[1], dtype=bool)
        return units[:, 0], safe_divide(
            (self.sales(parts) - units) * parts, units[:, 0, :, None], 0
        )


@dataclass(frozen=True)
class LoglogFits:
    model: Loglog
    price_effect: Array
    regressions: list[Regression]


def intercept_columns(
    attributes: list[Attribute], items: Array, kind: str
) -> tuple[Array, list[str]]:
    """item x column."""
    if kind == "item":
        return np.eye(len(items)), [f"item {item}" for item in items]
    columns = {"intercept": np.ones(len(items))}
    for attribute in attributes:
        values = attribute.values
        if attribute.metric:
            columns[attribute.name] = fill_nan(values, nan_mean(values, otherwise=0))
        else:
            for level in np.unique(values[~np.isnan(values)])[1:]:
                columns[f"{attribute.name} {attribute.levels[int(level)]}"] = (
                    values == level
                ) * 1.0
    return np.column_stack(list(columns.values())), list(columns)


def fit_loglog(
    shelves: Shelves,
    attributes: list[Attribute],
    price: Array,
    intercepts: str,
    significance: float,
) -> LoglogFits:
    """`price` is store x item, for unsold items too. Periods with no sale have no logarithm."""
    attributes = [attribute for attribute in attributes if attribute.varies]
    priced = "log price" in shelves.effect_names
    regular = fill_nan(np.log(price))
    paid = regular[:, None] + (shelves.effects[..., 0] if priced else np.zeros_like(shelves.units))
    slopes = np.stack([paid, *(similarity_scores(each, shelves.listed) for each in attributes)], -1)
    names = ["log price", *(f"similarity {attribute.name}" for attribute in attributes)]
    dummies, terms = intercept_columns(attributes, shelves.items, intercepts)
    general = intercept_columns(attributes, shelves.items, "attribute")[0]
    regressions = []
    utility = np.zeros(price.shape)
    for store, units in enumerate(shelves.units / shelves.per_period):
        period, item = np.nonzero(units > 0)
        x = np.c_[dummies[item], slopes[store, period, item]]
        fit = regress(x, np.log(units[period, item]), terms + names, len(terms), significance)
        own = dummies @ fill_nan(fit.coefficients[: len(terms)])
        seen = units.any(0)
        if intercepts == "item" and seen.any() and not seen.all():
            # An unseen item has no intercept, so equation 2 gives it one from its attributes.
            centre = own[seen].mean()
            own[~seen] = (
                centre
                + general[~seen] @ np.linalg.lstsq(general[seen], own[seen] - centre, rcond=None)[0]
            )
        utility[store] = own + fill_nan(fit.coefficients[len(terms)]) * regular[store]
        regressions.append(fit)
    found = fill_nan(np.array([fit.coefficients[len(terms) :] for fit in regressions]))
    return LoglogFits(Loglog(attributes, utility, found[:, 1:]), found[:, 0], regressions)
