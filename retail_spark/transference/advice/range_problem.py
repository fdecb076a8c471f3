"""The problem of choosing a range for one community: what any range, or change to it, would earn.

Stores that must share a range form a cluster. A range is then a mask of shape (cluster, item), and
each store keeps what it now carries of it. Values are in the objective's units, per period.

Advice picks the best of many noisy estimates, so each figure has an interval that covers three
doubts: about walk-off, about what shoppers keep to, and about the item's own rate of sale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, indicator_matrix, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.model.flows import DemandModel, Totals

# The most numbers in a (store, item) array of one evaluation.
CELLS_AT_ONCE = 50_000
_BY_STORE = (
    "current",
    "unit_size",
    "unit_value",
    "walkoff_margin",
    "rate_margin",
    "other_conversion",
    "may_delist",
    "may_gain",
)


@dataclass(frozen=True)
class RangeProblem:
    model: DemandModel
    # Shape (store,): the index of each store's cluster, among all those of the category.
    cluster: Array
    cluster_count: int
    # Shape (store, item): today's range, the demand that one unit on the shelf meets, and what one
    # unit of that demand earns.
    current: Array
    unit_size: Array
    unit_value: Array
    # Shape (store, item): half of the interval of walk-off, and of the log of the item's own sales.
    walkoff_margin: Array
    rate_margin: Array
    # Shape (store, item): the factor on `unit_size` if shoppers keep to the other of units and
    # spend.
    other_conversion: Array
    # If so, the intervals reach all the way to that other hypothesis.
    is_conversion_assumed: bool
    # Shape (store, item): whether the item may be delisted.
    may_delist: Array
    # Shape (store,): whether the sales can show that other items would earn more in its place.
    may_gain: Array

    @property
    def item_count(self) -> int:
        return int(self.current.shape[1])

    def of_clusters(self, chosen: Array) -> "RangeProblem":
        """The problem of the clusters in a (cluster,) mask, numbered afresh."""
        stores = np.flatnonzero(chosen[self.cluster])
        problem = replace(
            self,
            model=self.model.take(stores),
            cluster=(np.cumsum(chosen) - 1)[self.cluster[stores]],
            cluster_count=int(chosen.sum()),
            **{name: getattr(self, name)[stores] for name in _BY_STORE},
        )
        # Each cluster's figures stand by themselves, so they need not be worked out again.
        if "effects_today" in vars(self):
            own = {name: values[chosen] for name, values in self.effects_today.items()}
            vars(problem)["effects_today"] = own
        return problem

    @cached_property
    def _membership(self) -> Any:
        """A sparse matrix of shape (cluster, store), or None if no cluster has two stores."""
        if np.bincount(self.cluster).max() == 1:
            return None
        return indicator_matrix(self.cluster, self.cluster_count)

    def sum_by_cluster(self, values: Array) -> Array:
        """From shape (store,) or (store, n) to (cluster,) or (cluster, n)."""
        if self._membership is not None:
            return np.asarray(self._membership @ values)
        sums = np.zeros((self.cluster_count, *values.shape[1:]))
        sums[self.cluster] = values
        return sums

    @cached_property
    def delistable(self) -> Array:
        """Shape (cluster, item): whether all the cluster's stores may delist the item."""
        return np.asarray(self.sum_by_cluster(~self.may_delist * 1.0) == 0)

    @cached_property
    def carried(self) -> Array:
        """Shape (cluster, item): whether any of the cluster's stores lists the item today."""
        return np.asarray(self.sum_by_cluster(self.current * 1.0) > 0)

    @cached_property
    def units(self) -> Array:
        """Shape (store, item): today's units of demand."""
        return np.asarray(self.model.sales(self.current[:, None])[:, 0])

    @cached_property
    def earned(self) -> Array:
        """Shape (cluster, item): today's value."""
        return self.sum_by_cluster(self.units * self.unit_value)

    def value_of(self, ranges: Array) -> Array:
        """Shape (cluster, range): what each of the (cluster, range, item) masks would earn, as a
        scenario of those delistings has it."""
        store_count, item_count = self.current.shape
        batch_size = max(CELLS_AT_ONCE // (store_count * item_count), 1)
        by_store = []
        for start in range(0, ranges.shape[1], batch_size):
            kept = ranges[self.cluster, start : start + batch_size] & self.current[:, None]
            # Each store is repeated once for each range, so that one call evaluates them all.
            stores = np.repeat(np.arange(store_count), kept.shape[1])
            kept = kept.reshape(-1, item_count)
            gains = fill_nan(self.model.take(stores).gains(self.current[stores], kept))
            values = ((self.units[stores] + gains) * kept * self.unit_value[stores]).sum(1)
            by_store.append(values.reshape(store_count, -1))
        return self.sum_by_cluster(np.concatenate(by_store, axis=1))

    @cached_property
    def _cluster_may_gain(self) -> Array:
        """Shape (cluster, 1)."""
        return np.asarray(self.sum_by_cluster(~self.may_gain * 1.0) == 0)[:, None]

    @cached_property
    def effects_today(self) -> dict[str, Array]:
        return self.delisting_effects(self.carried)

    @cached_property
    def _caution(self) -> Array:
        """Shape (cluster, item): how much more than its estimate each delisting may cost."""
        return fill_nan(self.effects_today["loss_high"] - self.effects_today["loss"])

    def _break_even(self, ranges: Array) -> Array:
        """Shape (cluster, range): the value if others earned just what the dropped items did."""
        saved = np.einsum("crk,ck->cr", ~ranges, np.maximum(-self.earned, 0))
        return np.asarray(self.earned.sum(1, keepdims=True) + saved)

    def score_of(self, ranges: Array) -> Array:
        """As `value_of`, but with no gain that the sales cannot show, and less the caution."""
        ceiling = np.where(self._cluster_may_gain, np.inf, self._break_even(ranges))
        caution = np.einsum("crk,ck->cr", ~ranges, self._caution)
        return np.asarray(np.minimum(self.value_of(ranges), ceiling) - caution)

    def value_with_interval(self, kept: Array, score: Array) -> tuple[Array, Array, Array]:
        """The value of the (cluster, item) range with this `score`, and the ends of its interval.

        Each has shape (cluster,). The lower end is never less than what the kept items earn today,
        and the value is a gain only if that end is one too.
        """
        effects = self.effects_today
        value = score + (self._caution * ~kept).sum(1)
        floor = np.minimum((self.earned * kept).sum(1), value)
        low = np.maximum(value - ((effects["loss_high"] - effects["loss"]) * ~kept).sum(1), floor)
        high = value + ((effects["loss"] - effects["loss_low"]) * ~kept).sum(1)
        break_even = self._break_even(kept[:, None])[:, 0]
        high = np.where(self._cluster_may_gain[:, 0], high, np.minimum(high, break_even))
        return np.where(low > break_even, value, np.minimum(value, break_even)), low, high

    def delisting_losses(self, kept: Array) -> Array:
        """Shape (cluster, item): what the score would lose. It is infinite if an item cannot go."""
        totals = self.model.delisting_totals(kept[self.cluster] & self.current, self.unit_value)
        value = self.sum_by_cluster(totals.units * self.unit_value)
        loss = value - self.sum_by_cluster(totals.moved_value)
        loss = np.where(self._cluster_may_gain, loss, np.maximum(loss, np.minimum(value, 0)))
        return np.where(kept & self.delistable, loss + self._caution, np.inf)

    def _net_value(
        self, totals_of: Callable[[Array], Totals], walkoff_margin: Array
    ) -> dict[str, Array]:
        """What each item earns beyond what the others would in its place; all are (cluster, item).

        That is `net`, whose interval reaches `down` below it and `up` above it. `totals_of` takes
        the value of each unit, and `walkoff_margin` has shape (store, item).
        """
        units, moved, recovered = totals_of(self.unit_value)
        value = units * self.unit_value
        net = value - recovered
        # Walk-off stays within 0 and 1, which limits the margin on each side.
        per_unit = np.abs(safe_divide(recovered, moved, 0))
        up = per_unit * np.minimum(units * walkoff_margin, np.abs(moved))
        down = per_unit * np.minimum(units * walkoff_margin, np.abs(units - moved))
        if self.model.bounded and np.ptp(self.other_conversion) > 0:
            otherwise = totals_of(self.unit_value / self.other_conversion).moved_value
            gap = recovered - otherwise * self.other_conversion
            # The prices that shoppers turn to are uncertain in both directions.
            either_way = constants.SUBSTITUTE_PRICE_DOUBT * np.abs(gap)
            toward = gap * self.is_conversion_assumed
            up = np.minimum(np.hypot(up, np.maximum(toward, either_way)), np.abs(recovered))
            down = np.hypot(down, np.maximum(-toward, either_way))
        # The stores' own rates err independently, unlike the parameters that they share.
        more = net * np.expm1(self.rate_margin)
        fewer = net * np.expm1(-self.rate_margin)
        noise_up = self.sum_by_cluster(np.maximum(more, fewer) ** 2)
        noise_down = self.sum_by_cluster(np.minimum(more, fewer) ** 2)
        return {
            "units": self.sum_by_cluster(units / self.unit_size),
            "moved": self.sum_by_cluster(moved / self.unit_size),
            "value": self.sum_by_cluster(value),
            "net": self.sum_by_cluster(net),
            "up": np.sqrt(self.sum_by_cluster(up) ** 2 + noise_up),
            "down": np.sqrt(self.sum_by_cluster(down) ** 2 + noise_down),
        }

    def delisting_effects(self, kept: Array) -> dict[str, Array]:
        """What would follow if each item alone left the range `kept`, as (cluster, item) columns of
        `RECOMMENDATIONS`."""
        listed = kept[self.cluster] & self.current
        found = self._net_value(
            lambda value: self.model.delisting_totals(listed, value), self.walkoff_margin
        )
        # To stop selling at a loss is a gain that needs no evidence.
        no_gain = np.minimum(found["value"], 0)
        floor = np.where(self._cluster_may_gain, -np.inf, no_gain)
        loss = np.maximum(found["net"], floor)
        high = loss + found["up"]
        return {
            "units": found["units"],
            "value": found["value"],
            "walkoff": 1 - safe_divide(found["moved"], found["units"], 0),
            "loss": np.where(high < 0, loss, np.maximum(loss, no_gain)),
            "loss_low": np.maximum(loss - found["down"], floor),
            "loss_high": high,
        }

    def listing_effects(self) -> dict[str, Array]:
        """What would follow if the stores that lack an item listed it, as (cluster, item) columns
        of `PROPOSED_LISTINGS`."""
        # The new item has no walk-off interval here, so the store's mean stands in.
        mean_margin = safe_divide((self.walkoff_margin * self.units).sum(1), self.units.sum(1), 0)
        found = self._net_value(
            lambda value: self.model.listing_totals(self.current, value), mean_margin[:, None]
        )
        return {
            "units": found["units"],
            "value": found["value"],
            "incrementality": 1 - safe_divide(found["moved"], found["units"], 0),
            "gain": found["net"],
            "gain_low": found["net"] - found["down"],
            "gain_high": found["net"] + found["up"],
        }

    def rates_from(self, item: Array, listed: Array) -> Array:
        """Shape (cluster, to_item): where the units of each cluster's `item` would go, if it left
        the (store, item) range `listed`."""
        units, rates = self.model.delisting_rates(listed)
        own = np.arange(len(listed)), item[self.cluster]
        weight = (units / self.unit_size)[own][:, None]
        return safe_divide(self.sum_by_cluster(weight * rates[own]), self.sum_by_cluster(weight), 0)
