"""The `loglog` model of Mahalanobish et al., "Capturing Demand Transference in Retail".

For one store and community, log units are linear in item intercepts (equation 1) or attribute
dummies (equation 2), log price, and one similarity score per attribute (equations 3 and 4).
`fit/loglog_fit.py` estimates it.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.model.flows import Totals, sales_under

# Nothing bounds the regression's predictions, so they are capped before they can overflow.
MAX_LOG_UNITS = 50


def similarity_scores(attribute: Attribute, ranges: Array) -> Array:
    """Each item's mean similarity to its rivals on one attribute, under each range.

    `ranges` and the result have shape (..., item).
    """
    present = ranges * 1.0
    if attribute.metric:
        return _metric_scores(attribute.values, present)
    return _nominal_scores(attribute.values, present)


def _nominal_scores(values: Array, present: Array) -> Array:
    """Equation 3a, for `values` of shape (item,). It is the same for every rival that shares the
    item's level, so it is also their mean."""
    count = present.sum(-1, keepdims=True)
    same_level = present @ (values[:, None] == values)
    return np.where(same_level - present > 0, 1 - safe_divide(same_level, count, 1), 0.0)


def _metric_scores(values: Array, present: Array) -> Array:
    """Equation 3b, for `values` of shape (item,): one less the share of the range that lies
    between the item's value and a rival's, both included. Ranks save a loop over the rivals."""
    count = present.sum(-1, keepdims=True)
    lower = values[:, None] < values
    not_lower = values[:, None] >= values
    below = present @ lower
    up_to = present @ (values[:, None] <= values)
    # Sum the items in between over the higher rivals, add the lower ones, and leave out the item.
    between = (present * up_to) @ not_lower - below * (present @ not_lower)
    between += up_to * below - (present * below) @ lower
    between -= present * (up_to - below)
    rivals = present @ (not_lower | lower) - present
    return np.where(rivals > 0, 1 - safe_divide(between, rivals * count, 1), 0.0)


@dataclass(frozen=True)
class Loglog:
    """One community in several stores, at regular prices. It is a `DemandModel`."""

    attributes: list[Attribute]
    # Shape (store, item): the intercept and the price term, parts A and B of equation 1.
    utility: Array
    # Shape (store, attribute): the coefficients of the similarity scores.
    strengths: Array

    bounded = False

    def take(self, stores: Array) -> "Loglog":
        """The model of the stores at these indices, which may repeat."""
        return Loglog(self.attributes, self.utility[stores], self.strengths[stores])

    def sales(self, ranges: Array) -> Array:
        """Units a period under each range. Both have shape (store, range, item)."""
        logs = self.utility[:, None] + np.zeros(ranges.shape)
        for attribute, strength in zip(self.attributes, self.strengths.T, strict=True):
            logs += strength[:, None, None] * similarity_scores(attribute, ranges)
        return np.asarray(np.exp(np.minimum(logs, MAX_LOG_UNITS)) * ranges)

    def gains(self, whole: Array, part: Array) -> Array:
        """The units gained when the range shrinks from `whole` to `part`; all (store, item)."""
        before, after = sales_under(self, whole, part)
        return np.asarray((after - before) * part)

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Units of shape (store, item), and equation 5a's rates of shape (store, item, to_item)."""
        units = self.sales(current[:, None])[:, 0]
        without_each = current[:, None] & ~np.eye(current.shape[1], dtype=bool)
        gained = (self.sales(without_each) - units[:, None]) * without_each
        return units, safe_divide(gained, units[..., None], 0)

    def delisting_totals(self, current: Array, unit_value: Array) -> Totals:
        """What would follow if each listed item alone were delisted; all are (store, item)."""
        units, rates = self.delisting_rates(current)
        return Totals(units, units * rates.sum(-1), units * (rates @ unit_value[..., None])[..., 0])

    def listing_totals(self, current: Array, unit_value: Array) -> Totals:
        """What would follow if each other item alone were added, in stores that list any."""
        with_each = self.sales(current[:, None] | np.eye(current.shape[1], dtype=bool))
        is_candidate = ~current & current.any(1, keepdims=True)
        lost = (self.sales(current[:, None]) - with_each) * current[:, None]
        return Totals(
            units=np.diagonal(with_each, axis1=1, axis2=2) * is_candidate,
            moved=lost.sum(-1) * is_candidate,
            moved_value=(lost @ unit_value[..., None])[..., 0] * is_candidate,
        )


def paper_rates(before: Array, after: Array, deleted: Array, added: Array) -> dict[str, Array]:
    """The paper's equations 5 to 7. In a mixed change, its rates need not balance.

    `before` and `after` are units, and `deleted` and `added` are masks. They and the results all
    have shape (store, item).
    """

    def total(values: Array) -> Array:
        """The sum over items, of shape (store, 1)."""
        return np.asarray(values.sum(1, keepdims=True))

    change = after - before
    deleted_count = total(deleted)
    added_count = total(added)
    is_mixed = deleted_count * added_count > 0
    weight = np.where(is_mixed, safe_divide(deleted_count, added_count), 1.0)
    stayed = ~added & ~deleted
    cannibalised = safe_divide(np.abs(change) * stayed / weight, total(after * added))
    # Equation 7c: only what an added item did not take from others can come from the deleted.
    change = np.where(added, change * (1 - total(cannibalised)), change)
    transferred = safe_divide(change * ~deleted * weight, total(before * deleted))
    incrementality = 1 - total(cannibalised) - total(fill_nan(transferred) * added)
    return {
        "transferred": transferred,
        "cannibalised": cannibalised,
        "walkoff": np.broadcast_to(1 - total(transferred), transferred.shape),
        "incrementality": np.broadcast_to(incrementality, transferred.shape),
    }
