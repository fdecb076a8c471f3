"""The `crowding` model: a nested logit with one overlapping nest per attribute.

    v_k = exp(a_k + effects_k . b)
    E[units_k] = week_effect * v_k * product over m of (sum over j of sim_m(k, j) v_j) ^ -s_m

In the code, v is an item's `attraction` and its log the `utility`. The sum over j is a `nest_sum`,
and s_m is the nest's `strength`. Nest 0 holds all items. With every strength at least 0 and their
sum below 1, no flow is negative.

The model gives two estimates of the flow from a delisted item k to another item j:

- The second-choice estimate is j's part in the nest sums that hold k's sales down, read as the
  chance that a shopper who misses k turns to j.
- The counterfactual estimate is how much j's modelled sales rise when k leaves its nest sums.

For real shoppers the two must agree. Overlapping nests let them differ, and on simulated shoppers
their blend is nearer the truth than either.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.constants import (
    ESTIMATE_GAP_SDS,
    MAX_TOTAL_STRENGTH,
    MODEL_ERROR,
    SECOND_CHOICE_WEIGHT,
)
from retail_spark.transference.model.flows import listed_pairs, sales_under


@dataclass(frozen=True)
class Nests:
    # Shape (nest, item, item): how alike two items are in each nest, from 0 to 1.
    similarity: Array
    names: list[str]


def build_nests(attributes: list[Attribute], item_count: int) -> Nests:
    """One nest of all items, and one for each attribute that adds something to those before it."""
    kept = {"all items": np.ones((item_count, item_count))}
    for attribute in attributes:
        if not attribute.varies:
            continue
        similarity = attribute.similarity()
        redundant = [np.eye(item_count), *kept.values()]
        if not any(np.array_equal(similarity, other) for other in redundant):
            kept[attribute.name] = similarity
    return Nests(np.array(list(kept.values())), list(kept))


def nest_sums(attraction: Array, available: Array, similarity: Array) -> Array:
    """Each item's own attraction plus that of its available rivals, weighted by similarity.

    `attraction` and `available` have shape (..., item), `similarity` (nest, item, item), and the
    result (nest, ..., item).
    """
    present = attraction * available
    flat = present.reshape(-1, present.shape[-1]) @ similarity
    sums: Array = flat.reshape(len(similarity), *present.shape)
    # An item counts in full in its own sum, even while it is out of stock.
    sums += attraction - present
    return sums


def log_sales(utility: Array, sums: Array, strengths: Array) -> Array:
    """The log of expected sales, before the store's level and the period's effect.

    `utility` and the result have shape (store, ..., item), `sums` (nest, store, ..., item), and
    `strengths` (store, nest).
    """
    return np.asarray(utility - np.einsum("sm,ms...->s...", strengths, np.log(sums)))


def clip_strengths(strengths: Array) -> Array:
    """Make strengths of shape (..., nest) non-negative, and scale their sum down to its cap."""
    return _cap_sum(strengths, MAX_TOTAL_STRENGTH)


def _cap_sum(values: Array, cap: Array | float) -> Array:
    """Raise negative values to 0, and scale down each last axis whose sum exceeds `cap`."""
    positive = np.maximum(values, 0)
    scale = safe_divide(cap, positive.sum(-1, keepdims=True), 1)
    return np.asarray(positive * np.minimum(scale, 1))


def _blend(second_choice: Array, counterfactual: Array) -> Array:
    """The weighted mean of the two estimates, which have the same shape."""
    return SECOND_CHOICE_WEIGHT * second_choice + (1 - SECOND_CHOICE_WEIGHT) * counterfactual


@dataclass(frozen=True)
class Diversion:
    """Where each item's units would go if it alone were delisted."""

    # Shape (store, item): units a period with today's range.
    units: Array
    # Shape (store, item, to_item): the two estimates of the share that each other item takes.
    second_choice: Array
    counterfactual: Array

    @property
    def rates(self) -> Array:
        return _blend(self.second_choice, self.counterfactual)


@dataclass(frozen=True)
class Crowding:
    """One community in several stores, at regular prices. It is a `DemandModel`."""

    # Shape (nest, item, item).
    similarity: Array
    # Shape (store, nest).
    strengths: Array
    # Shape (store, item).
    utility: Array
    # Shape (store,): the log of the store's size times the recent week effect.
    level: Array

    bounded = True

    def take(self, stores: Array) -> "Crowding":
        """The model of the stores at these indices, which may repeat."""
        return replace(
            self,
            strengths=self.strengths[stores],
            utility=self.utility[stores],
            level=self.level[stores],
        )

    def sales(self, ranges: Array) -> Array:
        """Units a period under each range. Both have shape (store, range, item)."""
        utility = self.utility[:, None] + np.zeros(ranges.shape)
        sums = nest_sums(np.exp(utility), ranges, self.similarity)
        logs = log_sales(utility, sums, self.strengths)
        return np.asarray(np.exp(logs + self.level[:, None, None]) * ranges)

    def _switching(self, current: Array) -> Array:
        """Shape (store, item, to_item): the chance that a shopper who misses an item of the range
        `current` turns to each item, itself included. The other shoppers walk off."""
        attraction = np.exp(self.utility)
        weights = self.strengths.T[..., None] / nest_sums(attraction, current, self.similarity)
        # This is einsum("msk,mkj->skj"), written as a matrix product for each item k.
        chances = (weights.transpose(2, 1, 0) @ self.similarity.swapaxes(0, 1)).swapaxes(0, 1)
        return np.asarray(chances * (attraction * current)[:, None] * current[..., None])

    def gains(self, whole: Array, part: Array) -> Array:
        """The units gained when the range shrinks from `whole` to `part`; all (store, item)."""
        before, after = sales_under(self, whole, part)
        given_up = before * ~part
        switching = self._switching(whole)
        # A shopper who turns to another missing item turns again, which is a linear system.
        to_missing = (switching * ~part[:, None]).swapaxes(1, 2)
        system = np.eye(whole.shape[1]) - to_missing
        turning = np.linalg.solve(system, given_up[..., None]).swapaxes(1, 2)
        second_choice = (turning @ switching)[:, 0] * part
        counterfactual = _cap_sum((after - before) * part, given_up.sum(1, keepdims=True))
        return np.asarray(_blend(second_choice, counterfactual))

    def diversion(self, current: Array) -> Diversion:
        """`gains` for every single delisting from the (store, item) range, in closed form."""
        units = self.sales(current[:, None])[:, 0]
        switching = self._switching(current)
        pairs = listed_pairs(current)
        to_itself = np.diagonal(switching, axis1=1, axis2=2)
        second_choice = switching * pairs / (1 - to_itself)[..., None]

        attraction = np.exp(self.utility)
        sums = nest_sums(attraction, current, self.similarity)
        log_growth = np.zeros(pairs.shape)
        for similarity, total, strength in zip(
            self.similarity, sums, self.strengths.T, strict=True
        ):
            remaining = 1 - attraction[..., None] * similarity * pairs / total[:, None]
            log_growth -= strength[:, None, None] * np.log(np.maximum(remaining, 1e-12))
        gained = units[:, None] * np.expm1(log_growth)
        counterfactual = _cap_sum(safe_divide(gained, units[..., None], 0), 1.0)
        return Diversion(units, second_choice, counterfactual)

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Units of shape (store, item), and rates of shape (store, item, to_item)."""
        diversion = self.diversion(current)
        return diversion.units, diversion.rates

    def walkoff_interval(
        self, diversion: Diversion, covariance: Array, current: Array, coverage: float
    ) -> tuple[Array, Array]:
        """The lower and upper ends of walk-off, each of shape (store, item) like `current`.

        The variance has three parts: the strengths' `covariance`, of shape (store, nest, nest), by
        the delta method; the gap between the two estimates; and the error of the model's form.
        """
        second_choice = 1 - diversion.second_choice.sum(-1)
        counterfactual = 1 - diversion.counterfactual.sum(-1)
        attraction = np.exp(self.utility)
        nest_share = attraction / nest_sums(attraction, current, self.similarity)
        to_itself = (self.strengths.T[..., None] * nest_share).sum(0)
        slopes = (second_choice * nest_share - 1) / (1 - to_itself)
        variance = np.einsum("msk,smn,nsk->sk", slopes, covariance, slopes)
        variance += ((second_choice - counterfactual) / ESTIMATE_GAP_SDS) ** 2 + MODEL_ERROR**2
        margin = NormalDist().inv_cdf(0.5 + coverage / 2) * np.sqrt(variance)
        walkoff = _blend(second_choice, counterfactual)
        only_item = current.sum(1, keepdims=True) <= 1
        low = np.where(only_item, 1, np.clip(walkoff - margin, 0, 1))
        high = np.clip(walkoff + margin, 0, 1)
        return low, high
