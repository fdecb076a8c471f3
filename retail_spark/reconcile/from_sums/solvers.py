"""Each method, divided into what executors sum, what the driver solves, and what executors apply.

Throughout, `bottom` is a batch of bottom series at one solve, and `fixed` says for each of them
whether it must stay at its base forecast.
"""

import itertools
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from retail_spark.arrays import Array, fill_nan, group_sum, safe_divide
from retail_spark.reconcile import covariance, methods
from retail_spark.reconcile.constants import MIN_ERRORS
from retail_spark.reconcile.from_sums.nodes import NodeArrays
from retail_spark.reconcile.projection import ConstraintSystem
from retail_spark.reconcile.structure import Structure


@dataclass(frozen=True)
class Statistics:
    """What a solver asks of the bottom series, beyond the sums of their arrays."""

    # series x columns. The driver gets their sums under each upper node.
    summed: Array
    # series x at most two columns, which the driver gets as they are.
    by_series: Array
    # A flat array, of which the driver gets the sum over all batches.
    overall: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Problem:
    """What the driver knows at one solve."""

    structure: Structure
    upper: NodeArrays
    bottom_sums: NodeArrays
    fixed: Array


@dataclass(frozen=True)
class Solution:
    # upper nodes x columns. A series is given the sum of the rows of the nodes above it.
    by_node: Array
    # Small values that every series needs.
    shared: tuple[Array, ...] = ()


class Solver(Protocol):
    @property
    def needs_statistics(self) -> bool: ...

    def statistics(self, bottom: NodeArrays, fixed: Array) -> Statistics:
        """On an executor."""

    def solve(self, problem: Problem, statistics: Statistics) -> Solution:
        """On the driver."""

    def apply(
        self, bottom: NodeArrays, fixed: Array, above: Array, shared: tuple[Array, ...]
    ) -> Array:
        """On an executor: series x points. `above` is series x the columns of `by_node`."""


def _nothing(rows: int) -> Array:
    return np.empty((rows, 0))


@dataclass(frozen=True)
class BottomUp:
    needs_statistics = False

    def statistics(self, bottom: NodeArrays, fixed: Array) -> Statistics:
        """None are needed."""
        return Statistics(_nothing(len(fixed)), _nothing(len(fixed)))

    def solve(self, problem: Problem, statistics: Statistics) -> Solution:
        return Solution(_nothing(problem.structure.upper))

    def apply(
        self, bottom: NodeArrays, fixed: Array, above: Array, shared: tuple[Array, ...]
    ) -> Array:
        """The base forecasts, series x points."""
        return bottom.base


@dataclass(frozen=True)
class LeastSquares:
    """With W = D + U U' and multipliers x, a series gets base + D A' x - U (C U)' x."""

    method: str
    # The variance, for its size, of a node with too few errors.
    usual_variance: float

    @property
    def needs_statistics(self) -> bool:
        return self.method in ("wls_var", "mint_shrink")

    def _has_low_rank(self, nodes: NodeArrays) -> bool:
        return self.method == "mint_shrink" and nodes.errors.shape[1] >= MIN_ERRORS

    def _variances(self, nodes: NodeArrays) -> Array:
        """For each node, its whole variance. Under `ols` and `wls_struct` a series has 1."""
        if not self.needs_statistics:
            return np.ones(len(nodes.base))
        own = covariance.own_variances(nodes.errors, centred=self.method == "mint_shrink")
        sizes = nodes.base.mean(1)
        return covariance.fill_young(own, nodes.errors, sizes, usual=self.usual_variance)

    def statistics(self, bottom: NodeArrays, fixed: Array) -> Statistics:
        """Each series' variance. MinT adds its centred errors, their squares and their moments."""
        variances = self._variances(bottom)[:, None]
        if not self._has_low_rank(bottom):
            return Statistics(_nothing(len(fixed)), variances)
        centred = covariance.centre(bottom.errors)
        return Statistics(
            summed=centred * ~fixed[:, None],
            by_series=np.c_[variances, (centred**2).sum(1)],
            overall=covariance.moments(centred),
        )

    def solve(self, problem: Problem, statistics: Statistics) -> Solution:
        upper = problem.upper
        upper_diagonal = self._variances(upper)
        if self.method == "wls_struct":
            upper_diagonal = problem.structure.sums.sum(axis=1).astype(float)
        bottom_diagonal = np.ones(len(problem.fixed))
        if self.needs_statistics:
            bottom_diagonal = statistics.by_series[:, 0]
        factor_gaps = _nothing(len(upper_diagonal))
        weight = 0.0
        if self._has_low_rank(upper):
            centred = covariance.centre(upper.errors)
            moments = statistics.overall + covariance.moments(centred)
            # Rounded, so that the order in which the batches were added leaves no trace.
            shrinkage = round(covariance.shrinkage(moments), 10)
            weight = (1 - shrinkage) / (centred.shape[1] - 1)
            upper_diagonal = np.maximum(upper_diagonal - weight * (centred**2).sum(1), 0)
            bottom_diagonal = np.maximum(bottom_diagonal - weight * statistics.by_series[:, 1], 0)
            factor_gaps = np.sqrt(weight) * (centred - statistics.summed)
        system = ConstraintSystem(
            problem.structure.sums,
            upper_variances=upper_diagonal,
            bottom_variances=bottom_diagonal * ~problem.fixed,
            factor_gaps=factor_gaps,
        )
        multipliers = system.multipliers(upper.base - problem.bottom_sums.base)
        return Solution(multipliers, shared=(np.array(weight), factor_gaps.T @ multipliers))

    def apply(
        self, bottom: NodeArrays, fixed: Array, above: Array, shared: tuple[Array, ...]
    ) -> Array:
        """`above` is A' x, series x points."""
        weight, low_rank = shared
        diagonal = self._variances(bottom)
        change = np.zeros_like(above)
        if self._has_low_rank(bottom):
            centred = covariance.centre(bottom.errors)
            diagonal = np.maximum(diagonal - weight * (centred**2).sum(1), 0)
            # A matrix product would round a row differently according to its place in the batch.
            change -= np.sqrt(weight) * np.einsum("nt,tp->np", centred, low_rank)
        change += diagonal[:, None] * above
        return np.asarray(bottom.base + change * ~fixed[:, None])


@dataclass(frozen=True)
class TopDown:
    """The nodes of one level get totals, which their series share by weight."""

    method: str
    # From the level that is kept as it is, down to the one just above the bottom series.
    path: tuple[str, ...]
    year: int
    # For each past period, the sum of all bottom series.
    past_totals: Array
    needs_statistics = True

    def _weights(self, bottom: NodeArrays, fixed: Array) -> Array:
        """series x points, or series x 1 if they are the same at every point."""
        past = fill_nan(bottom.history)
        if self.method == "top_down_average":
            # Scaled to the size of sales, since sums are kept to a fixed number of places.
            weights = methods.mean_proportions(past, self.past_totals) * self.past_totals.max()
        elif self.method == "top_down_last_year":
            weights = methods.sales_a_year_before(past, self.year, bottom.base.shape[1])
        else:
            weights = np.maximum(bottom.base, 0)
        return np.asarray(weights * ~fixed[:, None])

    def statistics(self, bottom: NodeArrays, fixed: Array) -> Statistics:
        """Each series' weights."""
        return Statistics(self._weights(bottom, fixed), _nothing(len(fixed)))

    def solve(self, problem: Problem, statistics: Statistics) -> Solution:
        """`by_node` has the units for each unit of weight, and then for each live series, which
        apply where all of a node's weights are zero."""
        parents = problem.structure.parents
        live = (problem.structure.sums @ (~problem.fixed * 1.0))[:, None]
        totals = problem.upper.base.copy()
        for outer, inner in itertools.pairwise(self.path):
            nodes, first = np.unique(parents[inner], return_index=True)
            above = parents[outer][first]
            weights = np.maximum(problem.upper.base[nodes], 0) * (live[nodes] > 0)
            equal_share = safe_divide(live[nodes], live[above], 0)
            share = safe_divide(weights, group_sum(weights, above)[above], equal_share)
            totals[nodes] = totals[above] * share
        is_lowest = np.isin(np.arange(len(totals)), parents[self.path[-1]])
        totals *= is_lowest[:, None]
        per_weight = safe_divide(totals, statistics.summed, 0)
        per_series = np.where(statistics.summed > 0, 0, safe_divide(totals, live, 0))
        return Solution(np.c_[per_weight, per_series])

    def apply(
        self, bottom: NodeArrays, fixed: Array, above: Array, shared: tuple[Array, ...]
    ) -> Array:
        """Each series' share of its node's total, series x points."""
        per_weight, per_series = np.split(above, 2, axis=1)
        return np.asarray(per_weight * self._weights(bottom, fixed) + per_series * ~fixed[:, None])


def top_down(method: str, problem: Problem, *, year: int, middle: str | None) -> TopDown:
    structure = problem.structure
    if method == "middle_out":
        path = structure.path_from(methods.middle_level(structure, middle))
    elif method == "top_down_forecast":
        path = structure.path_from(methods.top_level(structure))
    else:
        path = [methods.top_level(structure)]
        periods = year if method == "top_down_last_year" else 1
        methods.check_history(problem.upper.history, periods, method)
    top_nodes = np.unique(structure.parents[path[0]])
    past_totals = problem.bottom_sums.history[top_nodes].sum(0)
    return TopDown(method, tuple(path), year, past_totals)
