"""Solve with C D C', the sparse part of reconciliation's system: directly, or if large by
conjugate gradients."""

import logging
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from retail_spark.arrays import Array
from retail_spark.reconcile import constants

logger = logging.getLogger(__name__)


class _Factors:
    """The LU factors of a sparse, positive definite matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # Eliminating the least connected nodes first keeps the factors sparse.
        self._order = np.argsort(np.diff(matrix.indptr), kind="stable")
        self._lu = splu(
            matrix[self._order][:, self._order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self._order] = self._lu.solve(values[self._order])
        return result


class SparseSolver:
    def __init__(self, matrix: sparse.csr_array, *, own_variances: Array) -> None:
        """`own_variances` is the part of each diagonal entry that is the upper node's own."""
        self._matrix = matrix
        self._exact = np.flatnonzero(own_variances < constants.EXACT_SHARE * matrix.diagonal())
        self._iterates = matrix.nnz > constants.MAX_FACTORED

    def solve(self, values: Array) -> Array:
        """The matrix's inverse times `values`, which are upper nodes x columns."""
        if not values.size:
            return np.empty_like(values)
        if self._iterates and (result := self._by_conjugate_gradients(values)) is not None:
            return result
        self._iterates = False
        return self._factors.solve(values)

    @cached_property
    def _factors(self) -> _Factors:
        return _Factors(self._matrix)

    def _by_conjugate_gradients(self, values: Array) -> Array | None:
        """None if a column does not converge. `wls_var` takes tens of iterations, and `ols`
        hundreds."""
        # With a unit diagonal, the tolerance means the same for a small node as for the total.
        scale = sparse.diags_array(self._matrix.diagonal() ** -0.5)
        scaled = (scale @ self._matrix @ scale).tocsr()
        preconditioner = self._preconditioner(scaled)
        result = np.empty_like(values)
        for number, column in enumerate(values.T):
            solution, unfinished = cg(
                scaled,
                scale @ column,
                rtol=constants.CG_TOLERANCE,
                maxiter=constants.CG_ITERATIONS,
                M=preconditioner,
            )
            if unfinished:
                logger.info("Conjugate gradients did not converge, so the system is factored.")
                return None
            result[:, number] = scale @ solution
        return result

    def _preconditioner(self, scaled: sparse.csr_array) -> LinearOperator | None:
        """Exact nodes over the same series make the matrix nearly singular, so their block is
        solved directly. A node that had no forecast and no sale is one."""
        exact = self._exact
        if not len(exact):
            return None
        factors = _Factors(scaled[exact][:, exact])

        def solve_exact_block(residual: Array) -> Array:
            result = residual.copy()
            result[exact] = factors.solve(residual[exact])
            return result

        return LinearOperator(scaled.shape, matvec=solve_exact_block, dtype=float)
