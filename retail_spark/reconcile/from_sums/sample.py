"""A small hierarchy that stands for a large one, on which `auto` chooses its method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.engine.parcels import text_hash
from retail_spark.reconcile import constants
from retail_spark.reconcile.from_sums.nodes import NodeArrays
from retail_spark.reconcile.methods import Case
from retail_spark.reconcile.structure import Structure


@dataclass(frozen=True)
class Sampler:
    """Takes whole items, so that their nodes are exact, unless that would leave too few items."""

    item_share: float
    # The share of a chosen item's series that is taken.
    series_share: float

    @classmethod
    def for_size(cls, series: int, items: int) -> "Sampler":
        share = min(constants.SAMPLE_SERIES / series, 1)
        item_share = min(max(share, constants.MIN_SAMPLE_ITEMS / max(items, 1)), 1)
        return cls(item_share, share / item_share)

    def chosen(self, rows: pd.DataFrame) -> Array:
        """For each row, whether it is in the sample."""
        by_item = _uniform(rows["item"].fillna("")) < self.item_share
        return np.asarray(by_item & (_uniform(rows["key"]) < self.series_share))


def _uniform(texts: pd.Series) -> Array:
    """For each text, a fixed number from 0 up to 1."""
    return np.asarray((text_hash(texts) >> np.uint64(11)) / 2.0**53)


def sample_case(
    *,
    structure: Structure,
    sample: NodeArrays,
    fixed: Array,
    upper: NodeArrays,
    bottom_sums: NodeArrays,
) -> Case:
    """One solve, cut down to the sampled series, whose parents `structure` gives.

    A node's value becomes the sum of its sampled series, plus their share of its gap: the amount by
    which it differs from the sum of all its series. The share goes by past sales. Reconciliation
    then moves a sampled series about as far as it would in the whole hierarchy.
    """
    used = np.flatnonzero(structure.sums.sum(axis=1) > 0)
    sums = structure.sums[used]
    sampled_sales = sums @ fill_nan(sample.history).sum(1)
    share = np.minimum(safe_divide(sampled_sales, bottom_sums.history[used].sum(1), 0), 1)

    def all_nodes(name: str) -> Array:
        """nodes x columns, for one of the arrays."""
        bottom = getattr(sample, name)
        gap = getattr(upper, name)[used] - getattr(bottom_sums, name)[used]
        return np.concatenate([sums @ fill_nan(bottom) + share[:, None] * gap, bottom])

    parents = {
        level: np.where(nodes >= 0, np.searchsorted(used, nodes), -1)
        for level, nodes in structure.parents.items()
    }
    return Case(
        structure=Structure(parents, sums),
        base=all_nodes("base"),
        history=all_nodes("history"),
        errors=all_nodes("errors"),
        fixed=fixed,
    )
