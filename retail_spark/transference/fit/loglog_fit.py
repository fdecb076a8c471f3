"""Fit the `loglog` model: one least-squares regression per store, with its terms pruned."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.fit.regression import Regression, regress
from retail_spark.transference.model.loglog import Loglog, similarity_scores
from retail_spark.transference.model.shelves import LOG_PRICE, Shelves


@dataclass(frozen=True)
class LoglogFits:
    model: Loglog
    # Shape (store,): the coefficient of log price, or 0 where it was dropped.
    price_effect: Array
    regressions: list[Regression]
    # By the attribute's name, shape (store, period, item): equation 4's score; NaN off the shelf.
    scores: dict[str, Array]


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
    # The paper counts an item as present if it was available for at least one day.
    present = shelves.available > 0
    scores = {
        attribute.name: np.where(present, similarity_scores(attribute, present), np.nan)
        for attribute in attributes
    }
    regressors = np.stack([log_regular[:, None] + log_discount, *scores.values()], axis=-1)
    dummies, dummy_names = intercept_columns(attributes, shelves.items, intercepts)
    attribute_columns, _ = intercept_columns(attributes, shelves.items, "attribute")
    terms = [*dummy_names, LOG_PRICE, *(f"similarity {each.name}" for each in attributes)]
    dummy_count = len(dummy_names)

    regressions = []
    utility = np.zeros(price.shape)
    for store, units in enumerate(shelves.units / shelves.periods_summed):
        item, period = np.nonzero(units.T > 0)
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
    return LoglogFits(model, price_effect=slopes[:, 0], regressions=regressions, scores=scores)
