"""Least-squares reconciliation with no matrix of nodes by nodes.

With constraints C = [I, -A], the result is y - W C' (C W C')^-1 C y (Wickramasuriya et al., 2019).
C D C' is sparse, and is factored once unless it is large. The low-rank part of W enters by the
Woodbury identity.
"""

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, safe_divide
from retail_spark.reconcile import constants
from retail_spark.reconcile.covariance import Covariance
from retail_spark.reconcile.sparse_solver import SparseSolver
from retail_spark.reconcile.structure import Structure


class ConstraintSystem:
    """C W C', ready to be solved with. It has one row for each upper node."""

    def __init__(
        self,
        sums: sparse.csr_array,
        *,
        upper_variances: Array,
        bottom_variances: Array,
        factor_gaps: Array,
    ) -> None:
        """`sums` is A, the variances are the diagonal D, and `factor_gaps` is C U, which is upper
        nodes x rank."""
        from_bottom = sums @ sparse.diags_array(bottom_variances) @ sums.T
        # Two exact nodes over the same series would make the system singular.
        largest = max(upper_variances.max(), bottom_variances.max())
        floor = 1e-10 * from_bottom.diagonal() + 1e-12 * (largest or 1)
        system = (from_bottom + sparse.diags_array(np.maximum(upper_variances, floor))).tocsr()
        self._sparse_part = SparseSolver(system, own_variances=upper_variances)
        self._factor_gaps = factor_gaps
        self._solved_gaps = self._sparse_part.solve(factor_gaps)
        rank = factor_gaps.shape[1]
        self._woodbury = np.linalg.inv(np.eye(rank) + factor_gaps.T @ self._solved_gaps)

    def multipliers(self, gaps: Array) -> Array:
        """(C W C')^-1 times `gaps`: what each upper node exceeds the sum of its series by. Both
        are upper nodes x columns."""
        diagonal_only = self._sparse_part.solve(gaps)
        low_rank = self._solved_gaps @ (self._woodbury @ (self._factor_gaps.T @ diagonal_only))
        return np.asarray(diagonal_only - low_rank)


class Projection:
    def __init__(self, structure: Structure, covariance: Covariance) -> None:
        self._structure = structure
        self._covariance = covariance
        self._system = ConstraintSystem(
            structure.sums,
            upper_variances=covariance.diagonal[: structure.upper],
            bottom_variances=covariance.diagonal[structure.upper :],
            factor_gaps=self._gaps(covariance.factor),
        )

    def _gaps(self, values: Array) -> Array:
        """C times `values`: from nodes x columns to upper nodes x columns."""
        upper = self._structure.upper
        return np.asarray(values[:upper] - self._structure.sums @ values[upper:])

    def __call__(self, base: Array) -> Array:
        """The reconciled bottom series x columns, from nodes x columns of base forecasts."""
        upper = self._structure.upper
        multipliers = self._system.multipliers(self._gaps(base))
        by_node = np.concatenate([multipliers, -(self._structure.sums.T @ multipliers)])
        return np.asarray(base[upper:] - self._covariance.times(by_node)[upper:])


def project(
    structure: Structure, covariance: Covariance, base: Array, *, non_negative: bool
) -> Array:
    """From base forecasts, nodes x columns, to bottom series x columns."""
    bottom = Projection(structure, covariance)(base)
    negative = (bottom < 0).any(axis=0)
    if non_negative and negative.any():
        bottom[:, negative] = _non_negative(
            structure, covariance, base[:, negative], bottom[:, negative]
        )
    return bottom


def _non_negative(structure: Structure, covariance: Covariance, base: Array, start: Array) -> Array:
    """The same least squares with no bottom series below zero, by ADMM. `base` is nodes x columns,
    and `start` the unconstrained answer, bottom series x columns.

    Each round is a projection with one more pull on every bottom series, so all rounds and columns
    share a factorisation. Every round's answer is feasible, so stopping early is safe.
    """
    upper = structure.upper
    penalty = safe_divide(constants.ADMM_PENALTY, covariance.diagonal, 0)
    penalty[:upper] = 0
    penalised = _with_precision(covariance, penalty)
    projection = Projection(structure, penalised)
    feasible = np.maximum(start, 0)
    dual = np.zeros_like(start)
    pull = np.zeros_like(base)
    free = penalty[upper:] > 0
    operations = base.size * (4 + covariance.factor.shape[1] / 4)
    rounds = int(np.clip(constants.ADMM_OPERATIONS / operations, *constants.ADMM_ROUNDS))
    for _ in range(rounds):
        pull[upper:] = penalty[upper:, None] * (feasible - dual - base[upper:])
        bottom = projection(base + penalised.times(pull))
        relaxed = constants.ADMM_RELAXATION * bottom + (1 - constants.ADMM_RELAXATION) * feasible
        previous = feasible
        feasible = np.maximum(relaxed + dual, 0)
        dual += relaxed - feasible
        moved = np.maximum(np.abs(bottom - feasible), np.abs(feasible - previous))[free]
        if moved.max(initial=0) <= constants.ADMM_TOLERANCE * np.abs(start).mean():
            break
    return np.where(free[:, None], feasible, np.maximum(start, 0))


def _with_precision(covariance: Covariance, extra: Array) -> Covariance:
    """(W^-1 + diag(extra))^-1, again as a diagonal plus the same rank. `extra` is for each node."""
    kept = 1 / (1 + extra * covariance.diagonal)
    factor = covariance.factor
    inner = np.eye(factor.shape[1]) + factor.T @ (factor * (extra * kept)[:, None])
    root = np.linalg.cholesky(np.linalg.inv(inner))
    return Covariance(kept * covariance.diagonal, kept[:, None] * factor @ root)
