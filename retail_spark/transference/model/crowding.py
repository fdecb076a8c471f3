"""The `crowding` model: a nested logit with one overlapping nest for each way of being alike.

    v_k = exp(a_k + effects_k . b)
    E[units_k] = week_effect * v_k * product over m of (sum over j of sim_m(k, j) v_j) ^ -s_m

In the code, v is an item's `attraction` and its log the `utility`. The sum over j is a `nest_sum`,
and s_m is the nest's `strength`. Nest 0 holds all items. With every strength at least 0 and their
sum below 1, no flow is negative.

"Units" here are those of demand, which is what shoppers keep to when they switch. Where that is
their spend, callers divide by each item's `unit_size` to get the units on the shelf.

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
from retail_spark.transference.constants import (
    ESTIMATE_GAP_SDS,
    MAX_TOTAL_STRENGTH,
    MODEL_ERROR,
    SECOND_CHOICE_WEIGHT,
)
from retail_spark.transference.model.crowding_kernels import single_delistings, turning_shoppers
from retail_spark.transference.model.flows import Totals, listed_pairs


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
    # Shape (pair,): the share that each other listed item takes, by store, item and then receiver.
    pair_rates: Array
    # Shape (store, item): the two estimates of the share that all the others take together.
    second_choice: Array
    counterfactual: Array
    # Shape (store, item): what the others would earn for each of the item's units.
    recovered: Array

    @property
    def transfer(self) -> Array:
        """Shape (store, item): one less walk-off."""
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

    def _on_shelf(self, listed: Array) -> tuple[Array, Array, Array]:
        """The attraction, the nest sums, and the units that each item sells or would if added.

        The sums have shape (nest, store, item), and the others (store, item) like `listed`.
        """
        attraction = np.exp(self.utility)
        sums = nest_sums(attraction, listed, self.similarity)
        units = np.exp(log_sales(self.utility, sums, self.strengths) + self.level[:, None])
        return attraction, sums, units

    def gains(self, whole: Array, part: Array) -> Array:
        """The units gained when the range shrinks from `whole` to `part`; all (store, item)."""
        attraction, sums, before = self._on_shelf(whole)
        _, _, after = self._on_shelf(part)
        given_up = before * (whole & ~part)
        pull = np.ascontiguousarray(self.strengths.T[..., None] / sums)
        turning = turning_shoppers(self.similarity, pull, attraction, given_up)
        second_choice = ((pull * turning) @ self.similarity).sum(0) * attraction * part
        counterfactual = _cap_sum((after - before) * part, given_up.sum(1, keepdims=True))
        return np.asarray(_blend(second_choice, counterfactual))

    def diversion(self, current: Array, unit_value: Array | float = 1.0) -> Diversion:
        """`gains` for every single delisting from the (store, item) range, in closed form."""
        attraction, sums, units = self._on_shelf(current)
        units *= current
        # Each layout of an array would be compiled anew, so all are given the same.
        pair_rates, totals = single_delistings(
            similarity=self.similarity,
            strengths=np.ascontiguousarray(self.strengths),
            sums=sums,
            attraction=np.ascontiguousarray(attraction),
            units=np.ascontiguousarray(units),
            current=np.ascontiguousarray(current),
            unit_value=np.full(units.shape, unit_value, dtype=float),
            weight=SECOND_CHOICE_WEIGHT,
        )
        return Diversion(units, pair_rates, *totals)

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Units of shape (store, item), and rates of shape (store, item, to_item)."""
        diversion = self.diversion(current)
        pairs = listed_pairs(current)
        rates = np.zeros(pairs.shape)
        rates[pairs] = diversion.pair_rates
        return diversion.units, rates

    def delisting_totals(self, current: Array, unit_value: Array) -> Totals:
        """What would follow if each listed item alone were delisted; all are (store, item)."""
        diversion = self.diversion(current, unit_value)
        units = diversion.units
        return Totals(units, units * diversion.transfer, units * diversion.recovered)

    def listing_totals(self, current: Array, unit_value: Array) -> Totals:
        """What would follow if each other item alone were added, in stores that list any.

        This is `change_range` in closed form. Arrays of shape (listing, item) hold what each of
        today's listings would lose to each added item.
        """
        attraction, sums, units = self._on_shelf(current)
        added = units * (~current & current.any(1, keepdims=True))
        store, item = np.nonzero(current & ~current.all(1, keepdims=True))
        stores, first = np.unique(store, return_index=True)

        def by_store(values: Array) -> Array:
            totals = np.zeros(current.shape)
            totals[stores] = np.add.reduceat(values, first, axis=0)
            return totals

        pull = self.strengths.T[..., None] / sums
        chance = np.zeros((len(store), current.shape[1]))
        log_fall = np.zeros_like(chance)
        for nest, similarity in enumerate(self.similarity):
            chance += similarity[item] * pull[nest, store]
            growth = similarity[item] * attraction[store] / sums[nest, store, item, None]
            log_fall -= self.strengths[store, nest, None] * np.log1p(growth)
        leavers = added / (1 - pull.sum(0) * attraction)
        second_choice = chance * attraction[store, item, None] * leavers[store]
        before = units[store, item, None]
        counterfactual = -before * np.expm1(log_fall)
        counterfactual *= np.minimum(safe_divide(added, by_store(counterfactual), 1), 1)[store]
        lost = np.minimum(_blend(second_choice, counterfactual), before)
        return Totals(added, by_store(lost), by_store(lost * unit_value[store, item, None]))

    def walkoff_interval(
        self, diversion: Diversion, covariance: Array, current: Array, coverage: float
    ) -> tuple[Array, Array]:
        """The lower and upper ends of walk-off, each of shape (store, item) like `current`.

        The variance has three parts: the strengths' `covariance`, of shape (store, nest, nest), by
        the delta method; the gap between the two estimates; and the error of the model's form.
        """
        second_choice = 1 - diversion.second_choice
        counterfactual = 1 - diversion.counterfactual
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
