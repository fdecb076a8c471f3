"""Values that later periods changed, so that an earlier origin can see them as they then were."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array


@dataclass(frozen=True)
class Revisions:
    """Each field holds one value per revision. Until the period `revised_in` had ended, the series
    in `row` seemed to have sold `excess` more units in `period` than it is now known to have.

    In a table, a series' revisions are one flat array of triples: period, revised_in and excess.
    """

    row: Array
    period: Array
    revised_in: Array
    excess: Array

    @classmethod
    def of(cls, triples: Sequence[Array] = ()) -> "Revisions":
        """From one flat array of triples per series."""
        period, revised_in, excess = np.concatenate([np.empty(0), *triples]).reshape(-1, 3).T
        row = np.repeat(np.arange(len(triples)), [len(each) // 3 for each in triples])
        return cls(row, period.astype(int), revised_in.astype(int), excess)

    def by_group(self, groups: Array, count: int) -> list[Array]:
        """The flat triples of each of `count` sums of series. `groups` holds each series' sum."""
        revisions = pd.DataFrame(
            {
                "group": groups[self.row],
                "period": self.period,
                "revised_in": self.revised_in,
                "excess": self.excess,
            }
        )
        summed = revisions.groupby(["group", "period", "revised_in"], as_index=False).sum()
        triples = [np.empty(0)] * count
        for group, rows in summed.groupby("group"):
            triples[group] = rows.to_numpy(dtype=float)[:, 1:].ravel()
        return triples


def revised(units: Array, revisions: Revisions, origin: int) -> Array:
    """`units`, series x past, as they looked when `origin` periods had ended. An origin of 0 gives
    each period as it was first seen."""
    pending = (revisions.revised_in >= origin) & (revisions.period < units.shape[1])
    if not pending.any():
        return units
    units = units.copy()
    np.add.at(units, (revisions.row[pending], revisions.period[pending]), revisions.excess[pending])
    return np.maximum(units, 0)
