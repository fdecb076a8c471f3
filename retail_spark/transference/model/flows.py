"""Where demand goes when a range changes, for any model that can price a shelf."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, safe_divide


class Market(Protocol):
    """One community in several stores. A range is a store x item mask."""

    @property
    def bounded(self) -> bool:
        """Whether flows are never negative, and never more than was given up."""
        ...

    def take(self, stores: Array) -> "Market": ...

    def sales(self, ranges: Array) -> Array:
        """Units a period under store x range x item shelves."""
        ...

    def gains(self, whole: Array, part: Array) -> Array:
        """What each item of `part` gains when the range shrinks to it from `whole`."""
        ...

    def delisting_rates(self, current: Array) -> tuple[Array, Array]:
        """Units, and the share of each item's units that each other item would take over."""
        ...


@dataclass(frozen=True)
class Change:
    """A range change as additions first, then delistings. All arrays are store x item, and
    after = before + new - cannibalised + gained - delisted, exactly."""

    before: Array
    after: Array
    # What added items sell beside the whole old range, and what each old item loses to them.
    new: Array
    cannibalised: Array
    # What delisted items sell by then, and what each remaining item takes over.
    delisted: Array
    gained: Array


def change_range(market: Market, current: Array, planned: Array) -> Change:
    both = current | planned
    before, crowded = market.sales(np.stack([current, both], axis=1)).swapaxes(0, 1)
    new = crowded * ~current
    taken = market.gains(both, current)
    if market.bounded:
        taken = np.minimum(taken, before)
    between = before - taken + new
    delisted = between * ~planned
    gained = market.gains(both, planned)
    if market.bounded:
        gained = gained * safe_divide(delisted.sum(1), (crowded * ~planned).sum(1), 0)[:, None]
    return Change(before, between - delisted + gained, new, taken, delisted, gained)


def share_out(market: Market, whole: Array, sources: Array, receipts: Array) -> Array:
    """store x source x receiver: divide each item's `receipts` among several `sources` as their
    single delistings suggest, or by size alone where that would overdraw one."""

    def divided(weights: Array) -> Array:
        return np.asarray(
            safe_divide(weights, weights.sum(1, keepdims=True), 0) * receipts[:, None]
        )

    by_size = sources[..., None] + np.zeros_like(receipts)[:, None]
    by_likeness = divided(by_size * (np.abs(market.delisting_rates(whole)[1]) + 1e-12))
    overdrawn = (by_likeness.sum(-1) > sources + 1e-9).any(1)
    return np.where(overdrawn[:, None, None], divided(by_size), by_likeness)


def paper_rates(before: Array, after: Array, deleted: Array, added: Array) -> dict[str, Array]:
    """The paper's equations 5 to 7, store x item. In a mixed change its rates need not balance."""

    def total(values: Array) -> Array:
        return np.asarray(values.sum(1, keepdims=True))

    change = after - before
    dropped = total(deleted)
    joined = total(added)
    weight = np.where(dropped * joined > 0, safe_divide(dropped, joined), 1.0)
    taken = safe_divide(np.abs(change) * (~added & ~deleted) / weight, total(after * added))
    # Equation 7c: only what an added item did not take from others can come from the deleted.
    change = np.where(added, change * (1 - total(taken)), change)
    moved = safe_divide(change * ~deleted * weight, total(before * deleted))
    return {
        "transferred": moved,
        "cannibalised": taken,
        "walkoff": np.broadcast_to(1 - total(moved), moved.shape),
        "incrementality": np.broadcast_to(
            1 - total(taken) - total(fill_nan(moved) * added), moved.shape
        ),
    }


def switching_matrix(rows: pd.DataFrame) -> sparse.csr_array:
    """series x series, from rows with store, item, and the arrays to_item and rate.

    Rates are kept within 0 and 1 here, whatever the method, so that units are conserved."""
    flows = (
        rows[["store", "to_item", "rate"]]
        .reset_index(drop=True)
        .explode(["to_item", "rate"])
        .dropna()
    )
    series = pd.MultiIndex.from_frame(rows[["store", "item"]])
    target = (
        series.get_indexer(pd.MultiIndex.from_frame(flows[["store", "to_item"]]))
        if len(flows)
        else []
    )
    rates = np.maximum(flows["rate"].to_numpy(dtype=float), 0)
    source = flows.index.to_numpy(dtype=int)
    # A substitute that is no longer in the batch takes nothing.
    found = np.asarray(target, dtype=int) >= 0
    rates = rates[found]
    source = source[found]
    target = np.asarray(target, dtype=int)[found]
    rates = rates / np.maximum(np.bincount(source, rates, len(rows)), 1)[source]
    return sparse.csr_array((rates, (source, target)), shape=(len(rows), len(rows)))
