"""Least-squares reconciliation with no n by n matrix.

With constraints C = [I, -A], the result is y - W C' (C W C')^-1 C y (Wickramasuriya et al., 2019).
C D C' is sparse and is factored once; the low-rank part of W enters by the Woodbury identity.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from retail_spark.arrays import Array, safe_divide
from retail_spark.reconcile.covariance import Covariance
from retail_spark.reconcile.structure import Structure

# Rounds of the non-negative solver: as many as this much work allows, between these bounds.
ROUNDS = (15, 300)
WORK = 3e8
TOLERANCE = 1e-6
PULL = 2.0
RELAXATION = 1.6


class Projection:
    def __init__(self, structure: Structure, covariance: Covariance) -> None:
        sums = structure.sums
        upper = structure.upper
        below = sums @ sparse.diags_array(covariance.diagonal[upper:]) @ sums.T
        # Two exact nodes over the same series would make the system singular.
        floor = 1e-10 * below.diagonal() + 1e-12 * (covariance.diagonal.max() or 1)
        own = np.maximum(covariance.diagonal[:upper], floor)
        self._structure = structure
        self.covariance = Covariance(np.r_[own, covariance.diagonal[upper:]], covariance.factor)
        system = (below + sparse.diags_array(own)).tocsr()
        # Eliminating the least connected nodes first keeps the factors sparse.
        self._order = np.argsort(np.diff(system.indptr), kind="stable")
        self._lu = splu(
            system[self._order][:, self._order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self._gaps = self._gap(covariance.factor)
        self._solved = self._solve(self._gaps)
        self._core = np.linalg.inv(np.eye(self._gaps.shape[1]) + self._gaps.T @ self._solved)

    def _gap(self, values: Array) -> Array:
        upper = self._structure.upper
        return np.asarray(values[:upper] - self._structure.sums @ values[upper:])

    def _solve(self, values: Array) -> Array:
        result = np.empty_like(values)
        if values.size:
            result[self._order] = self._lu.solve(values[self._order])
        return result

    def __call__(self, base: Array) -> Array:
        """The reconciled bottom series, from nodes x columns of base forecasts."""
        upper = self._structure.upper
        first = self._solve(self._gap(base))
        weights = first - self._solved @ (self._core @ (self._gaps.T @ first))
        change = self.covariance.times(
            np.concatenate([weights, -(self._structure.sums.T @ weights)])
        )
        return np.asarray(base[upper:] - change[upper:])


def project(structure: Structure, covariance: Covariance, base: Array, non_negative: bool) -> Array:
    bottom = Projection(structure, covariance)(base)
    negative = (bottom < 0).any(axis=0)
    if non_negative and negative.any():
        bottom[:, negative] = _non_negative(
            structure, covariance, base[:, negative], bottom[:, negative]
        )
    return bottom


def _non_negative(structure: Structure, covariance: Covariance, base: Array, start: Array) -> Array:
    """The same least squares with no bottom series below zero, by ADMM.

    Each round is a projection with one more pull on every bottom series, so all rounds and columns
    share a factorisation. Every round's answer is feasible, so stopping early is safe.
    """
    upper = structure.upper
    pull = safe_divide(PULL, covariance.diagonal, 0)
    pull[:upper] = 0
    pulled = _with_precision(covariance, pull)
    projection = Projection(structure, pulled)
    feasible = np.maximum(start, 0)
    debt = np.zeros_like(start)
    wish = np.zeros_like(base)
    free = pull[upper:] > 0
    for _ in range(
        int(np.clip(WORK / (base.size * (4 + covariance.factor.shape[1] / 4)), *ROUNDS))
    ):
        wish[upper:] = pull[upper:, None] * (feasible - debt - base[upper:])
        bottom = projection(base + pulled.times(wish))
        mixed = RELAXATION * bottom + (1 - RELAXATION) * feasible
        previous = feasible
        feasible = np.maximum(mixed + debt, 0)
        debt += mixed - feasible
        moved = np.maximum(np.abs(bottom - feasible), np.abs(feasible - previous))[free]
        if moved.max(initial=0) <= TOLERANCE * np.abs(start).mean():
            break
    return np.where(free[:, None], feasible, np.maximum(start, 0))


def _with_precision(covariance: Covariance, extra: Array) -> Covariance:
    """(W^-1 + diag(extra))^-1, again as a diagonal plus the same rank."""
    keep = 1 / (1 + extra * covariance.diagonal)
    factor = covariance.factor
    inner = np.eye(factor.shape[1]) + factor.T @ (factor * (extra * keep)[:, None])
    root = np.linalg.cholesky(np.linalg.inv(inner))
    return Covariance(keep * covariance.diagonal, keep[:, None] * factor @ root)
