"""Where demand goes when a range changes, for any model that can predict a range's sales."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference.constants import UNITS


class DemandModel(Protocol):
    """One community in several stores. A range is a boolean mask of shape (store, item)."""

    @property
    def bounded(self) -> bool:
        """Whether flows are never negative, and never more than was given up."""
        ...

    def take(self, stores: Array) -> "DemandModel":
        """The model of the stores at these indices, which may repeat."""
        ...

    def sales(self, ranges: Array) -> Array:
        """Units a period under each range. Both have shape (store, range, item)."""
        ...

    def gains(self, whole: Array, part: Array) -> Array:
        """The units gained when the range shrinks from `whole` to `part`; all (store, item)."""
        ...

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Units of shape (store, item), and the share of them that each other item would take
        over if that item alone were delisted, of shape (store, item, to_item)."""
        ...

    def delisting_totals(self, current: Array, unit_value: Array) -> "Totals":
        """What would follow if each listed item alone were delisted; all are (store, item)."""
        ...

    def listing_totals(self, current: Array, unit_value: Array) -> "Totals":
        """What would follow if each other item alone were added, in stores that list any."""
        ...


class Totals(NamedTuple):
    """One item's coming or going, summed over the other items. Each has shape (store, item)."""

    # What the item sells while it is listed.
    units: Array
    # The part of those units that the others sell without it, and what that earns them.
    moved: Array
    moved_value: Array


def size_of_units(price: Array, shoppers_keep: str) -> Array:
    """The demand that one unit meets, in the shape of `price`. A model's units are of demand."""
    return np.ones_like(price) if shoppers_keep == UNITS else fill_nan(price, 1.0)


def sales_under(model: DemandModel, *ranges: Array) -> Array:
    """Shape (range, store, item): the units under each of several (store, item) ranges."""
    return model.sales(np.stack(ranges, axis=1)).swapaxes(0, 1)


def listed_pairs(listed: Array) -> Array:
    """Shape (store, item, to_item): the pairs of different items in a (store, item) range."""
    different = ~np.eye(listed.shape[1], dtype=bool)
    return np.asarray(listed[..., None] & listed[:, None] & different)


@dataclass(frozen=True)
class RangeChange:
    """A range change, as additions first and then delistings.

    All arrays are units a period, of shape (store, item), and they balance exactly:
    after = before + added - cannibalised + transferred - delisted.
    """

    before: Array
    after: Array
    # What added items sell beside the whole old range, and what each old item loses to them.
    added: Array
    cannibalised: Array
    # What delisted items sell by then, and what each remaining item takes over from them.
    delisted: Array
    transferred: Array


def change_range(model: DemandModel, current: Array, planned: Array) -> RangeChange:
    """Go from one (store, item) range to another, by way of their union."""
    union = current | planned
    before, in_union = sales_under(model, current, union)
    added = in_union * ~current
    # What an item loses to the additions is what it would gain if they were taken away again.
    cannibalised = model.gains(union, current)
    if model.bounded:
        cannibalised = np.minimum(cannibalised, before)
    after_additions = before - cannibalised + added
    delisted = after_additions * ~planned
    transferred = model.gains(union, planned)
    if model.bounded:
        # `gains` shared out the delisted items' units in the union, which differ a little.
        scale = safe_divide(delisted.sum(1), (in_union * ~planned).sum(1), 0)
        transferred = transferred * scale[:, None]
    return RangeChange(
        before=before,
        after=after_additions - delisted + transferred,
        added=added,
        cannibalised=cannibalised,
        delisted=delisted,
        transferred=transferred,
    )


def allocate_flows(model: DemandModel, whole: Array, sources: Array, receipts: Array) -> Array:
    """Divide each item's `receipts` among the `sources` that changed together.

    `sources` and `receipts` are units, and have shape (store, item) like the range `whole`. The
    result has shape (store, source, receiver). It follows the sources' single delistings, or their
    size alone in a store where that would draw more from a source than it has.
    """

    def divide_by(weights: Array) -> Array:
        """`weights` has the shape of the result."""
        shares = safe_divide(weights, weights.sum(1, keepdims=True), 0)
        return np.asarray(shares * receipts[:, None])

    _, rates = model.delisting_rates(whole)
    size = sources[..., None] + np.zeros_like(receipts)[:, None]
    by_rates = divide_by(size * (np.abs(rates) + 1e-12))
    overdrawn = (by_rates.sum(-1) > sources + 1e-9).any(1)
    return np.where(overdrawn[:, None, None], divide_by(size), by_rates)


def pair_matrices(rows: pd.DataFrame, *columns: str) -> list[sparse.csr_array]:
    """Each of these array columns of `RATES` as a matrix of shape (row, row), with no negatives."""
    packed = rows[["store", "to_item", *columns]].reset_index(drop=True)
    flows = packed.explode(["to_item", *columns]).dropna()
    source = flows.index.to_numpy(dtype=int)
    target = np.empty(0, dtype=int)
    if len(flows):
        series = pd.MultiIndex.from_frame(rows[["store", "item"]])
        target = series.get_indexer(pd.MultiIndex.from_frame(flows[["store", "to_item"]]))
    # A substitute that is no longer in the batch takes nothing.
    found = target >= 0
    cells = (source[found], target[found])
    values = np.maximum(flows[list(columns)].to_numpy(dtype=float)[found], 0)
    return [sparse.csr_array((each, cells), shape=(len(rows), len(rows))) for each in values.T]


class Switching(NamedTuple):
    """Where unmet demand goes. Both have shape (series, series)."""

    # The share of a row's unmet units that tries each other row, and the units that it asks for.
    shares: sparse.csr_array
    units: sparse.csr_array

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Switching":
        """From `RATES`. Shares are kept within 0 and 1, whatever the method."""
        shares, units = pair_matrices(rows, "rate", "gain")
        scale = sparse.diags_array(1 / np.maximum(shares.sum(1), 1), format="csr")
        return cls(scale @ shares, scale @ units)

    def among(self, series: Array) -> "Switching":
        return Switching(self.shares[series][:, series], self.units[series][:, series])
