"""Move bottom forecasts so that every override holds.

Series that lie under the same overridden nodes form a cell, and move by the same factor.
"""

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, safe_divide

ROUNDS = 2_000
TOLERANCE = 1e-10


def hold(
    covers: sparse.csr_array, kinds: Array, targets: Array, sums: Array, counts: Array
) -> Array:
    """Each cell's new sum. `covers` is overrides x cells, and overrides of one kind share none.

    An override moves only what no override inside it has fixed. Those that cross, such as a store's
    and an item's, are fitted in turn until all hold.
    """
    overlap = (covers @ covers.T).tocoo()
    size = covers.sum(axis=1)
    inside = (overlap.data == size[overlap.col]) & (size[overlap.col] < size[overlap.row])
    contains = sparse.csr_array(
        (np.ones(inside.sum()), (overlap.row[inside], overlap.col[inside])), overlap.shape
    )
    free = sparse.csr_array(covers - (contains @ covers > 0))
    # Where there is nothing to scale, series take equal parts.
    empty = (free @ sums <= 0) & (targets > covers @ sums)
    found = np.where(free.T @ (empty * 1.0) > 0, 1e-9 * counts, sums)
    parts = [
        (covers[own], free[own], targets[own])
        for own in map(np.flatnonzero, kinds == np.unique(kinds)[:, None])
    ]
    for _ in range(ROUNDS):
        for whole, movable, wanted in parts:
            own = movable @ found
            # Never quite to zero, from which no later round could raise it.
            room = np.maximum(wanted - (whole @ found - own), 1e-14 * wanted)
            found = found * (movable.T @ safe_divide(room, own, 1.0) + (movable.sum(axis=0) == 0))
        if not misses(covers, targets, found, TOLERANCE).any():
            break
    return found


def misses(covers: sparse.csr_array, targets: Array, sums: Array, tolerance: float = 1e-6) -> Array:
    return np.asarray(np.abs(covers @ sums - targets) > tolerance * np.maximum(targets, 1))
