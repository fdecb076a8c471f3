"""The `crowding` model: a nested logit with one overlapping nest per attribute.

    v_k = exp(a_k + effects_k . b)
    E[units_k] = week_effect * v_k * product over m of (sum over j of sim_m(k, j) v_j) ^ -s_m

Nest 0 holds all items. With every s_m at least 0 and their sum below 1, no flow is negative.

A flow from k to j can be read off the model in two ways, which for real shoppers must agree:
pulled, how much j gains when k leaves its crowds; and pushed, how much of k's crowding is j's
doing. Overlapping nests let them differ, and their blend is nearer the truth than either.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.panel.attributes import Attribute

MOST_CROWDING = 0.97
# The pushed reading's weight, and by how much walk-off misses beyond its statistical error. Both
# were set on simulated shoppers who do not choose as this model says.
PUSH = 2 / 3
MODEL_ERROR = 0.025


def nests(attributes: list[Attribute], items: int) -> tuple[Array, list[str]]:
    """nests x items x items, and their names. An attribute that tells no items apart has none."""
    kept = {"all items": np.ones((items, items))}
    for attribute in attributes:
        if attribute.varies:
            alike = attribute.similarity()
            if not any(np.array_equal(alike, other) for other in [np.eye(items), *kept.values()]):
                kept[attribute.name] = alike
    return np.array(list(kept.values())), list(kept)


def crowds(v: Array, available: Array, similarity: Array) -> Array:
    """nests x ... x items: each item's own weight plus that of its rivals on the shelf."""
    present = v * available
    flat = present.reshape(-1, present.shape[-1]) @ similarity
    crowd: Array = flat.reshape(len(similarity), *present.shape)
    crowd += v - present
    return crowd


def log_sales(utility: Array, crowd: Array, strengths: Array) -> Array:
    """`strengths` is stores x nests; the rest have stores on their first axis after the nests."""
    return np.asarray(utility - np.einsum("sm,ms...->s...", strengths, np.log(crowd)))


def feasible(strengths: Array) -> Array:
    positive = np.maximum(strengths, 0)
    return positive * np.minimum(safe_divide(MOST_CROWDING, positive.sum(-1, keepdims=True), 1), 1)


@dataclass(frozen=True)
class Readings:
    """Each item's units, and the two readings of where they go if it alone is delisted."""

    units: Array
    pushed: Array
    pulled: Array

    @property
    def rates(self) -> Array:
        return PUSH * self.pushed + (1 - PUSH) * self.pulled


@dataclass(frozen=True)
class Crowding:
    """One community in several stores, at regular prices."""

    similarity: Array
    # store x nest, and store x item.
    strengths: Array
    utility: Array
    # For each store: the log of its size times the recent week effect.
    level: Array

    bounded = True

    def take(self, stores: Array) -> "Crowding":
        own = self.strengths[stores], self.utility[stores], self.level[stores]
        return Crowding(self.similarity, *own)

    def sales(self, ranges: Array) -> Array:
        utility = self.utility[:, None] + np.zeros(ranges.shape)
        logs = log_sales(utility, crowds(np.exp(utility), ranges, self.similarity), self.strengths)
        return np.asarray(np.exp(logs + self.level[:, None, None]) * ranges)

    def _switching(self, current: Array) -> Array:
        """store x item x item: where a shopper turns who does not find an item. The rest leave."""
        v = np.exp(self.utility)
        weights = self.strengths.T[..., None] / crowds(v, current, self.similarity)
        chances = (weights.transpose(2, 1, 0) @ self.similarity.swapaxes(0, 1)).swapaxes(0, 1)
        return np.asarray(chances * (v * current)[:, None] * current[..., None])

    def gains(self, whole: Array, part: Array) -> Array:
        before, after = self.sales(np.stack([whole, part], axis=1)).swapaxes(0, 1)
        given_up = before * ~part
        switching = self._switching(whole)
        # A shopper who turns to another missing item turns again.
        again = np.eye(whole.shape[1]) - (switching * ~part[:, None]).swapaxes(1, 2)
        turning = np.linalg.solve(again, given_up[..., None]).swapaxes(1, 2)
        pushed = (turning @ switching)[:, 0] * part
        pulled = _at_most((after - before) * part, given_up.sum(1, keepdims=True))
        return np.asarray(PUSH * pushed + (1 - PUSH) * pulled)

    def readings(self, current: Array) -> Readings:
        units = self.sales(current[:, None])[:, 0]
        switching = self._switching(current)
        others = current[..., None] & current[:, None] & ~np.eye(current.shape[1], dtype=bool)
        pushed = switching * others / (1 - np.diagonal(switching, axis1=1, axis2=2))[..., None]
        v = np.exp(self.utility)
        relief = np.zeros(others.shape)
        for alike, crowd, strength in zip(
            self.similarity, crowds(v, current, self.similarity), self.strengths.T, strict=True
        ):
            left = np.maximum(1 - v[..., None] * alike * others / crowd[:, None], 1e-12)
            relief -= strength[:, None, None] * np.log(left)
        pulled = _at_most(safe_divide(units[:, None] * np.expm1(relief), units[..., None], 0), 1.0)
        return Readings(units, pushed, pulled)

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        readings = self.readings(current)
        return readings.units, readings.rates

    def walkoff_interval(
        self, readings: Readings, covariance: Array, current: Array, coverage: float
    ) -> tuple[Array, Array]:
        """Adds up the strengths' error, how far the two readings disagree, and MODEL_ERROR."""
        pushed = 1 - readings.pushed.sum(-1)
        pulled = 1 - readings.pulled.sum(-1)
        v = np.exp(self.utility)
        own = v / crowds(v, current, self.similarity)
        slopes = (pushed * own - 1) / (1 - (self.strengths.T[..., None] * own).sum(0))
        variance = np.einsum("msk,smn,nsk->sk", slopes, covariance, slopes)
        variance += ((pushed - pulled) / 3) ** 2 + MODEL_ERROR**2
        reach = NormalDist().inv_cdf(0.5 + coverage / 2) * np.sqrt(variance)
        walkoff = PUSH * pushed + (1 - PUSH) * pulled
        alone = current.sum(1, keepdims=True) <= 1
        return np.where(alone, 1, np.clip(walkoff - reach, 0, 1)), np.clip(walkoff + reach, 0, 1)


def _at_most(gains: Array, most: Array | float) -> Array:
    gains = np.maximum(gains, 0)
    return np.asarray(gains * np.minimum(safe_divide(most, gains.sum(-1, keepdims=True), 1), 1))
