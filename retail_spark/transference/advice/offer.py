"""One community in the stores for which a range is being chosen.

Stores that must share a range form a cluster. A range is then a cluster x item mask, and each
store keeps what it now carries of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from retail_spark.arrays import Array, fill_nan, indicator_matrix, safe_divide
from retail_spark.transference.model.flows import Market, change_range

# Numbers in the store x item x item arrays of one evaluation.
CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Offer:
    market: Market
    # Each store's cluster, and how many clusters the category has.
    cluster: Array
    clusters: int
    # store x item: the range, what one unit is worth, and how far its walk-off may be off.
    current: Array
    value: Array
    doubt: Array
    # For each item: whether it may go.
    allowed: Array

    @cached_property
    def _members(self) -> Any:
        return indicator_matrix(self.cluster, self.clusters)

    def total(self, values: Array) -> Array:
        """By cluster, from an array of one or two axes."""
        return np.asarray(self._members @ values)

    @cached_property
    def carried(self) -> Array:
        return np.asarray(self.total(self.current * 1.0) > 0)

    @cached_property
    def units(self) -> Array:
        return np.asarray(self.market.sales(self.current[:, None])[:, 0])

    @cached_property
    def earned(self) -> Array:
        """cluster x item."""
        return self.total(self.units * self.value)

    def worth(self, ranges: Array) -> Array:
        """From cluster x range x item masks to what each would earn, as a scenario has it."""
        stores, items = self.current.shape
        found = []
        step = max(CELLS_AT_ONCE // (stores * items**2), 1)
        for start in range(0, ranges.shape[1], step):
            kept = ranges[self.cluster, start : start + step] & self.current[:, None]
            rows = np.repeat(np.arange(stores), kept.shape[1])
            kept = kept.reshape(-1, items)
            gains = fill_nan(self.market.take(rows).gains(self.current[rows], kept))
            found.append(((self.units[rows] + gains) * kept * self.value[rows]).sum(1))
        by_store = np.concatenate([each.reshape(stores, -1) for each in found], axis=1)
        return self.total(by_store)

    def bounds(self, kept: Array, worth: Array) -> tuple[Array, Array]:
        """Around what one range is worth. It is never less than its items earn today."""
        stays = kept[self.cluster] & self.current
        each = safe_divide((self.units * stays * self.value).sum(1), (self.units * stays).sum(1), 0)
        reach = self.total((self.units * ~stays * self.doubt).sum(1) * np.abs(each))
        own = np.minimum((self.earned * kept).sum(1), worth)
        return np.maximum(worth - reach, own), worth + reach

    def drops(self, kept: Array) -> dict[str, Array]:
        """cluster x item: what would follow if that item alone left this range."""
        stays = kept[self.cluster] & self.current
        units, rates = self.market.delisting_rates(stays)
        moved = units * rates.sum(-1)
        recovered = units * (rates @ self.value[..., None])[..., 0]
        value = units * self.value
        reach = units * self.doubt * np.abs(safe_divide(recovered, moved, 0))
        # Walk-off stays within 0 and 1.
        most = recovered * safe_divide(units - moved, moved, 0)
        found = {
            "units": units,
            "value": value,
            "loss": value - recovered,
            "loss_low": value - recovered - np.minimum(reach, np.abs(most)),
            "loss_high": value - recovered + np.minimum(reach, np.abs(recovered)),
            "moved": moved,
        }
        return {name: self.total(each) for name, each in found.items()}

    def addition(self, item: int) -> dict[str, Array]:
        """For each cluster: what follows if all its stores that lack the item list it."""
        planned = self.current.copy()
        planned[:, item] |= self.current.any(axis=1)
        change = change_range(self.market, self.current, planned)
        new = change.new.sum(1)
        taken = (change.cannibalised * self.value).sum(1)
        value = new * self.value[:, item]
        usual = safe_divide(taken, change.cannibalised.sum(1), 0)
        doubt = safe_divide((self.doubt * self.units).sum(1), self.units.sum(1), 0)
        reach = new * doubt * np.abs(usual)
        found = {
            "units": new,
            "value": value,
            "gain": value - taken,
            "gain_low": value - taken - reach,
            "gain_high": value - taken + np.minimum(reach, np.abs(taken)),
            "cannibalised": change.cannibalised.sum(1),
        }
        return {name: self.total(each) for name, each in found.items()}
