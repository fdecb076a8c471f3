"""The problem of choosing a range for one community: what any range, or change to it, would earn.

Stores that must share a range form a cluster. A range is then a mask of shape (cluster, item), and
each store keeps what it now carries of it. Values are in the objective's units, per period.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, indicator_matrix, safe_divide
from retail_spark.transference.model.flows import DemandModel

# The most numbers in a (store, item) array of one evaluation.
CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class RangeProblem:
    model: DemandModel
    # Shape (store,): the index of each store's cluster, among all those of the category.
    cluster: Array
    cluster_count: int
    # Shape (store, item): today's range, what one unit earns, and half of walk-off's interval.
    current: Array
    unit_value: Array
    walkoff_margin: Array
    # Shape (store, item): whether the item may be delisted.
    may_delist: Array

    @property
    def item_count(self) -> int:
        return int(self.current.shape[1])

    def of_clusters(self, chosen: Array) -> "RangeProblem":
        """The problem of the clusters in a (cluster,) mask, numbered afresh."""
        stores = np.flatnonzero(chosen[self.cluster])
        return replace(
            self,
            model=self.model.take(stores),
            cluster=(np.cumsum(chosen) - 1)[self.cluster[stores]],
            cluster_count=int(chosen.sum()),
            current=self.current[stores],
            unit_value=self.unit_value[stores],
            walkoff_margin=self.walkoff_margin[stores],
            may_delist=self.may_delist[stores],
        )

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
        """Shape (store, item): today's units."""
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

    def value_interval(self, kept: Array, value: Array) -> tuple[Array, Array]:
        """The ends of the interval around the (cluster,) `value` of the (cluster, item) range.

        The lower end is never less than what the kept items earn today.
        """
        stays = kept[self.cluster] & self.current
        kept_units = self.units * stays
        mean_unit_value = safe_divide((kept_units * self.unit_value).sum(1), kept_units.sum(1), 0)
        uncertain_units = (self.units * ~stays * self.walkoff_margin).sum(1)
        margin = self.sum_by_cluster(uncertain_units * np.abs(mean_unit_value))
        floor = np.minimum((self.earned * kept).sum(1), value)
        return np.maximum(value - margin, floor), value + margin

    def delisting_losses(self, kept: Array) -> Array:
        """The `loss` of `delisting_effects` alone. It is infinite for an item that cannot go."""
        totals = self.model.delisting_totals(kept[self.cluster] & self.current, self.unit_value)
        loss = self.sum_by_cluster(totals.units * self.unit_value - totals.moved_value)
        return np.where(kept & self.delistable, loss, np.inf)

    def delisting_effects(self, kept: Array) -> dict[str, Array]:
        """What would follow if each item alone left the range `kept`; all are (cluster, item).

        `moved` is the units that other items take over. The rest are columns of `RECOMMENDATIONS`.
        """
        listed = kept[self.cluster] & self.current
        units, moved, recovered = self.model.delisting_totals(listed, self.unit_value)
        value = units * self.unit_value
        loss = value - recovered
        margin = units * self.walkoff_margin * np.abs(safe_divide(recovered, moved, 0))
        # Walk-off stays within 0 and 1, which limits the margin on each side.
        still_recoverable = recovered * safe_divide(units - moved, moved, 0)
        by_store = {
            "units": units,
            "value": value,
            "loss": loss,
            "loss_low": loss - np.minimum(margin, np.abs(still_recoverable)),
            "loss_high": loss + np.minimum(margin, np.abs(recovered)),
            "moved": moved,
        }
        return {name: self.sum_by_cluster(values) for name, values in by_store.items()}

    def listing_effects(self) -> dict[str, Array]:
        """What would follow if the stores that lack an item listed it; all are (cluster, item).

        `cannibalised` is the units that other items lose. The rest are columns of
        `PROPOSED_LISTINGS`.
        """
        units, cannibalised, lost_value = self.model.listing_totals(self.current, self.unit_value)
        value = units * self.unit_value
        gain = value - lost_value
        # The new item has no walk-off interval here, so the store's mean stands in.
        mean_margin = safe_divide((self.walkoff_margin * self.units).sum(1), self.units.sum(1), 0)
        margin = units * mean_margin[:, None] * np.abs(safe_divide(lost_value, cannibalised, 0))
        by_store = {
            "units": units,
            "value": value,
            "gain": gain,
            "gain_low": gain - margin,
            "gain_high": gain + np.minimum(margin, np.abs(lost_value)),
            "cannibalised": cannibalised,
        }
        return {name: self.sum_by_cluster(values) for name, values in by_store.items()}
