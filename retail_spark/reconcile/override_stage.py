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
from retail_spark.reconcile.constants import OVERRIDE_CONFLICT_TOLERANCE
from retail_spark.reconcile.overrides import fit_cells, misses
from retail_spark.series.hierarchy import node_keys

Labeller = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Overrides:
    # `first` and `last` step, `units` or `factor`, and the `name` by which messages know each.
    rows: pd.DataFrame
    # Each row's node: null in the columns that it spans.
    labels: pd.DataFrame
    # The file or table that they came from, for messages.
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
    def level_numbers(self) -> Array:
        """For each override, the place of its level in `levels`."""
        return np.array([self.levels.index(level) for level in self._levels])

    @cached_property
    def _keys(self) -> pd.Series:
        own = (
            node_keys(self.labels[self.level_numbers == n], each)
            for n, each in enumerate(self.levels)
        )
        return pd.concat(own).reindex(self.labels.index)

    def nodes_of(self, keys: pd.Series) -> Array:
        """For each key, its number among the overridden nodes, or -1."""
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
    """Change `forecast` at these `points`, one for each step, and keep what it was as `unadjusted`.

    `label` gives each row's value in the columns that the overrides name.
    """

    def cells_of(rows: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([rows["model"], overrides.cells(label(rows))])

    def sum_cells(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        # The last column counts the series.
        values = np.c_[stack(rows["forecast"])[:, points], np.ones(len(rows))]
        return _cell_totals(cells_of(rows), values)

    bottom = bottom.checkpoint()
    partial = bottom.map(sum_cells, "model string, cell string, sums array<double>").collect()
    cells = _cell_totals(
        pd.MultiIndex.from_frame(partial[["model", "cell"]]), stack(partial["sums"])
    )
    cells = cells.sort_values(["model", "cell"])
    before, counts = np.split(stack(cells["sums"]), [-1], axis=1)
    after = np.vstack([_solve(overrides, rows) for _, rows in cells.groupby("model")])
    index = pd.MultiIndex.from_frame(cells[["model", "cell"]])
    factor = safe_divide(after, before, 1.0)
    equal_part = np.where(before > 0, 0, (after - before) / counts)

    def move_series(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        cell = index.get_indexer(cells_of(rows))
        forecast = stack(rows["forecast"])
        forecast[:, points] = forecast[:, points] * factor[cell] + equal_part[cell]
        return rows.assign(unadjusted=rows["forecast"], forecast=unstack(forecast))

    return bottom.map(move_series, {**bottom.fields, "unadjusted": "array<double>"}).checkpoint()


def _cell_totals(cells: pd.MultiIndex, values: Array) -> pd.DataFrame:
    """Add up `values`, which have a row for each entry of `cells`."""
    group, distinct = cells.factorize()
    names = pd.DataFrame(distinct.to_list(), columns=["model", "cell"])
    return names.assign(sums=unstack(group_sum(values, group)))


def _coverage(overrides: Overrides, cells: pd.Series) -> sparse.csr_array:
    """overrides x cells: 1 where the cell lies under the override's node."""
    nodes_above = np.array([cell.split() for cell in cells], dtype=int)
    cell, level = np.nonzero(nodes_above >= 0)
    shape = (overrides.nodes.max() + 1, len(cells))
    by_node = sparse.csr_array((np.ones(len(cell)), (nodes_above[cell, level], cell)), shape)
    covers = by_node[overrides.nodes]
    unknown = overrides.rows[covers.sum(axis=1) == 0]
    if len(unknown):
        raise InputError(
            f"{overrides.where}: no series is forecast under {list_first(unknown['name'])}. Check "
            "the ids."
        )
    return covers


def _solve(overrides: Overrides, cells: pd.DataFrame) -> Array:
    """cells x steps: one model's sums, once all the overrides hold."""
    sums, counts = np.split(stack(cells["sums"]), [-1], axis=1)
    covers = _coverage(overrides, cells["cell"])
    rows = overrides.rows
    solved = sums.copy()
    for step, before in enumerate(sums.T):
        active = np.flatnonzero((rows["first"] <= step) & (step <= rows["last"]))
        if not len(active):
            continue
        units, factor = rows[["units", "factor"]].to_numpy(dtype=float)[active].T
        targets = fill_nan(units, factor * (covers[active] @ before))
        # A second override of one node is only checked, and conflicts unless it agrees.
        is_first = ~pd.Index(overrides.nodes[active]).duplicated()
        solved[:, step] = fit_cells(
            covers[active[is_first]],
            levels=overrides.level_numbers[active[is_first]],
            targets=targets[is_first],
            sums=before,
            counts=counts[:, 0],
        )
        missed = misses(covers[active], targets, solved[:, step], OVERRIDE_CONFLICT_TOLERANCE)
        if missed.any():
            involved = covers[active] @ covers[active[missed]].sum(axis=0) > 0
            raise _conflict(overrides.where, rows["name"].iloc[active[involved]])
    return solved


def _conflict(where: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{where}: these overrides cannot all hold: {list_first(names, 10)}. The parts of a node "
        "must "
        "fit inside it. Change or remove one."
    )
