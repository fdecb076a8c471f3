"""Move bottom forecasts so that every override holds, by iterative proportional fitting.

Series that lie under the same overridden nodes form a cell, and move by the same factor.
"""

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, safe_divide
from retail_spark.reconcile import constants


def fit_cells(
    covers: sparse.csr_array, *, levels: Array, targets: Array, sums: Array, counts: Array
) -> Array:
    """Each cell's new sum, from its present `sums` and its `counts` of series.

    `covers` is overrides x cells. Each override has a number in `levels` and a value in `targets`,
    and those of one level share no cell. An override moves only what no override inside it has
    fixed. Those that cross, such as a store's and an item's, are fitted in turn until all hold.
    """
    movable = _movable(covers)
    # Where there is nothing to scale, series take equal parts.
    is_empty = (movable @ sums <= 0) & (targets > covers @ sums)
    fitted = np.where(movable.T @ (is_empty * 1.0) > 0, 1e-9 * counts, sums)
    by_level = [np.flatnonzero(levels == level) for level in np.unique(levels)]
    passes = [(covers[rows], movable[rows], targets[rows]) for rows in by_level]
    for _ in range(constants.OVERRIDE_ROUNDS):
        for covered, free, wanted in passes:
            present = free @ fitted
            # Never quite to zero, from which no later round could raise it.
            room = np.maximum(wanted - (covered @ fitted - present), 1e-14 * wanted)
            untouched = free.sum(axis=0) == 0
            fitted = fitted * (free.T @ safe_divide(room, present, 1.0) + untouched)
        if not misses(covers, targets, fitted, constants.OVERRIDE_TOLERANCE).any():
            break
    return fitted


def _movable(covers: sparse.csr_array) -> sparse.csr_array:
    """overrides x cells: those that each covers, less those of any override wholly inside it."""
    overlap = (covers @ covers.T).tocoo()
    size = covers.sum(axis=1)
    inside = (overlap.data == size[overlap.col]) & (size[overlap.col] < size[overlap.row])
    contains = sparse.csr_array(
        (np.ones(inside.sum()), (overlap.row[inside], overlap.col[inside])), overlap.shape
    )
    return sparse.csr_array(covers - (contains @ covers > 0))


def misses(covers: sparse.csr_array, targets: Array, sums: Array, tolerance: float) -> Array:
    """For each override, whether the `sums` of the cells that it covers miss its target."""
    return np.asarray(np.abs(covers @ sums - targets) > tolerance * np.maximum(targets, 1))
