"""Apply planners' overrides to the bottom series. Only the sums of cells reach the driver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, group_sum, safe_divide
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.errors import InputError, list_first
from retail_spark.reconcile.overrides import hold, misses
from retail_spark.series.hierarchy import node_keys

Labeller = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Overrides:
    # `first` and `last` step, `units` or `factor`, and the `name` by which messages know each.
    rows: pd.DataFrame
    # Each row's node: null in the columns that it spans.
    labels: pd.DataFrame
    where: str

    @cached_property
    def _levels(self) -> pd.Series:
        named = (tuple(self.labels.columns[own]) for own in self.labels.notna().to_numpy(bool))
        return pd.Series(list(named), self.labels.index, dtype=object)

    @cached_property
    def levels(self) -> list[tuple[str, ...]]:
        """The finest first."""
        return sorted(set(self._levels), key=lambda level: (-len(level), level))

    @cached_property
    def kinds(self) -> Array:
        return np.array([self.levels.index(level) for level in self._levels])

    @cached_property
    def _keys(self) -> pd.Series:
        own = (node_keys(self.labels[self.kinds == n], each) for n, each in enumerate(self.levels))
        return pd.concat(own).reindex(self.labels.index)

    def nodes_of(self, keys: pd.Series) -> Array:
        return np.asarray(pd.Index(self._keys.unique()).get_indexer(keys))

    @property
    def nodes(self) -> Array:
        return self.nodes_of(self._keys)

    def cells(self, labels: pd.DataFrame) -> list[str]:
        """For each series, the overridden node above it at each level, or -1."""
        above = (self.nodes_of(node_keys(labels, level)).astype(str) for level in self.levels)
        return [" ".join(each) for each in zip(*above, strict=True)]


def apply_overrides(
    bottom: Dataset, overrides: Overrides, label: Labeller, points: Array
) -> Dataset:
    """Changes `final` at these `points`, which are the steps, and keeps it as `unadjusted`."""

    def cells_of(rows: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([rows["model"], overrides.cells(label(rows))])

    def totals(cells: pd.MultiIndex, values: Array) -> pd.DataFrame:
        group, distinct = cells.factorize()
        names = pd.DataFrame(distinct.to_list(), columns=["model", "cell"])
        return names.assign(sums=unstack(group_sum(values, group)))

    def add_up(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return totals(cells_of(rows), np.c_[stack(rows["final"])[:, points], np.ones(len(rows))])

    bottom = bottom.checkpoint()
    parts = bottom.map(add_up, "model string, cell string, sums array<double>").collect()
    cells = totals(pd.MultiIndex.from_frame(parts[["model", "cell"]]), stack(parts["sums"]))
    cells = cells.sort_values(["model", "cell"])
    before, counts = np.split(stack(cells["sums"]), [-1], axis=1)
    after = np.vstack([_solve(overrides, own) for _, own in cells.groupby("model")])
    index = pd.MultiIndex.from_frame(cells[["model", "cell"]])
    factor = safe_divide(after, before, 1.0)
    equal = np.where(before > 0, 0, (after - before) / counts)

    def move(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        cell = index.get_indexer(cells_of(rows))
        final = stack(rows["final"])
        final[:, points] = final[:, points] * factor[cell] + equal[cell]
        return rows.assign(unadjusted=rows["final"], final=unstack(final))

    return bottom.map(move, {**bottom.fields, "unadjusted": "array<double>"}).checkpoint()


def _solve(overrides: Overrides, cells: pd.DataFrame) -> Array:
    """cell x step."""
    sums = stack(cells["sums"])
    above = np.array([c.split() for c in cells["cell"]], dtype=int)
    cell, level = np.nonzero(above >= 0)
    shape = overrides.nodes.max() + 1, len(cells)
    covers = sparse.csr_array((np.ones(len(cell)), (above[cell, level], cell)), shape)
    covers = covers[overrides.nodes]
    rows = overrides.rows
    if len(unknown := rows[covers.sum(axis=1) == 0]):
        raise InputError(
            f"{overrides.where}: no series is forecast under {list_first(unknown['name'])}. Check "
            "the ids."
        )
    found = sums[:, :-1].copy()
    for step, before in enumerate(sums[:, :-1].T):
        now = np.flatnonzero((rows["first"] <= step) & (step <= rows["last"]))
        units, factor = rows[["units", "factor"]].to_numpy(dtype=float)[now].T
        targets = fill_nan(units, factor * (covers[now] @ before))
        once = ~pd.Index(overrides.nodes[now]).duplicated()
        if len(now):
            own = covers[now[once]], overrides.kinds[now[once]], targets[once]
            found[:, step] = hold(*own, before, sums[:, -1])
        if (missed := misses(covers[now], targets, found[:, step])).any():
            involved = covers[now] @ covers[now[missed]].sum(axis=0) > 0
            raise _conflict(overrides.where, rows["name"].iloc[now[involved]])
    return found


def _conflict(where: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{where}: these overrides cannot all hold: {list_first(names, 10)}. The parts of a node "
        "must "
        "fit inside it. Change or remove one."
    )
