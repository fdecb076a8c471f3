"""Values that later periods changed, so that an earlier origin can see them as they then were."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array


@dataclass(frozen=True)
class Revisions:
    """Until the period `settled` had ended, the series in `row` held `more` in `period`."""

    row: Array
    period: Array
    settled: Array
    more: Array

    @classmethod
    def of(cls, triples: Sequence[Array] = ()) -> "Revisions":
        period, settled, more = np.concatenate([np.empty(0), *triples]).reshape(-1, 3).T
        row = np.repeat(np.arange(len(triples)), [len(each) // 3 for each in triples])
        return cls(row, period.astype(int), settled.astype(int), more)

    def by_group(self, groups: Array, count: int) -> list[Array]:
        """The triples of sums of series."""
        found = [np.empty(0)] * count
        rows = pd.DataFrame(
            {
                "group": groups[self.row],
                "period": self.period,
                "settled": self.settled,
                "more": self.more,
            }
        )
        for group, own in (
            rows.groupby(["group", "period", "settled"], as_index=False).sum().groupby("group")
        ):
            found[group] = own.to_numpy(dtype=float)[:, 1:].ravel()
        return found


def revised(units: Array, revisions: Revisions, origin: int) -> Array:
    """`units` as they looked when `origin` periods had ended; 0 gives each as it was first seen."""
    open_ = (revisions.settled >= origin) & (revisions.period < units.shape[1])
    if not open_.any():
        return units
    units = units.copy()
    np.add.at(units, (revisions.row[open_], revisions.period[open_]), revisions.more[open_])
    return np.maximum(units, 0)
