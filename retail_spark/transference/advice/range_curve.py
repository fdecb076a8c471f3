"""The best range of each size, and what it keeps of a category's revenue or margin.

Each community is searched by backward elimination: items go one at a time, the cheapest first, and
after each, a kept item is swapped for a dropped one while that pays. The communities' curves are
then joined exactly, by dynamic programming.

The search compares ranges by their score, which is their value less the doubt about each delisting.
Otherwise it would pick whatever the model happens to overrate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.constants import MAX_CURVE_SIZES, SWAP_EFFORT

# The exact join takes time and memory in the square of the items, so beyond this many it is greedy.
MAX_ITEMS_JOINED_EXACTLY = 5_000


@dataclass(frozen=True)
class CommunityCurve:
    """The best ranges of one community, by the number of items that are dropped."""

    # Shape (cluster, dropped, item).
    ranges: Array
    # Shape (cluster, dropped): the score, or minus infinity if so many cannot go; and the value
    # with its interval.
    score: Array
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class CurvePoints:
    """The best range for each of some clusters and sizes."""

    # Shape (point, item): a mask over the items of all communities, one community after another.
    kept: Array
    # Shape (point,).
    cluster: Array
    value: Array
    low: Array
    high: Array


def range_curve(problems: Sequence[RangeProblem]) -> CurvePoints:
    """For each cluster and size, the best range over all the communities of a category."""
    curves = [_community_curve(problem) for problem in problems]
    carried = np.sum([problem.carried.sum(1) for problem in problems], axis=0)
    droppable = np.sum([np.isfinite(curve.score).sum(1) - 1 for curve in curves], axis=0)
    # At least one item stays.
    max_dropped = np.minimum(droppable, carried - 1)
    spaced = np.arange(MAX_CURVE_SIZES) * (max_dropped[:, None] / (MAX_CURVE_SIZES - 1))
    sizes = spaced.round().astype(int)
    cluster, place = np.nonzero((np.diff(sizes, prepend=-1) > 0) & (max_dropped[:, None] >= 0))
    dropped = sizes[cluster, place]
    is_small = sum(problem.item_count for problem in problems) <= MAX_ITEMS_JOINED_EXACTLY
    join = _join_exactly if is_small else _join_greedily
    counts = join([curve.score for curve in curves], cluster, dropped)
    picks = list(zip(curves, counts, strict=True))
    return CurvePoints(
        kept=np.hstack([curve.ranges[cluster, count] for curve, count in picks]),
        cluster=cluster,
        value=np.sum([curve.value[cluster, count] for curve, count in picks], axis=0),
        low=np.sum([curve.low[cluster, count] for curve, count in picks], axis=0),
        high=np.sum([curve.high[cluster, count] for curve, count in picks], axis=0),
    )


def _max_plus_convolve(so_far: Array, more: Array) -> tuple[Array, Array]:
    """Join two curves of values, each of shape (cluster, dropped).

    Returns the best value for each number dropped in all, and how many of those are from `more`.
    """
    best = np.pad(so_far + more[:, :1], [(0, 0), (0, more.shape[1] - 1)], constant_values=-np.inf)
    choice = np.zeros(best.shape, dtype=np.int16)
    for dropped in range(1, more.shape[1]):
        clusters = np.flatnonzero(np.isfinite(more[:, dropped]))
        cells = clusters, slice(dropped, dropped + so_far.shape[1])
        candidate = so_far[clusters] + more[clusters, dropped, None]
        better = candidate > best[cells]
        best[cells] = np.where(better, candidate, best[cells])
        choice[cells] = np.where(better, dropped, choice[cells])
    return best, choice


def _join_greedily(scores: list[Array], cluster: Array, dropped: Array) -> list[Array]:
    """As `_join_exactly`, but taking the cheapest next delisting of any community each time."""
    costs = []
    for score in scores:
        steps = np.full(score[:, 1:].shape, np.inf)
        np.subtract(score[:, :-1], score[:, 1:], out=steps, where=np.isfinite(score[:, 1:]))
        # A delisting cannot come before the earlier ones of its community.
        costs.append(np.maximum.accumulate(steps, axis=1))
    turn = np.argsort(np.argsort(np.hstack(costs), axis=1, kind="stable"), axis=1)
    borders = np.cumsum([cost.shape[1] for cost in costs])[:-1]
    return [(own[cluster] < dropped[:, None]).sum(1) for own in np.split(turn, borders, axis=1)]


def _join_exactly(scores: list[Array], cluster: Array, dropped: Array) -> list[Array]:
    """How many items each community drops at each point, from its (cluster, dropped) scores.

    `cluster`, `dropped` and each of the results have shape (point,).
    """
    best: Array = np.zeros((len(scores[0]), 1))
    choices = []
    for score in scores:
        best, choice = _max_plus_convolve(best, score)
        choices.append(choice)
    counts = []
    for choice in reversed(choices):
        counts.append(choice[cluster, dropped])
        dropped = dropped - counts[-1]
    return counts[::-1]


def _community_curve(problem: RangeProblem) -> CommunityCurve:
    width, rounds = next(effort for size, *effort in SWAP_EFFORT if problem.item_count <= size)
    droppable = (problem.carried & problem.delistable).sum(1)
    shape = (problem.cluster_count, droppable.max() + 1)
    curve = CommunityCurve(
        ranges=np.zeros((*shape, problem.item_count), dtype=bool),
        score=np.full(shape, -np.inf),
        value=np.zeros(shape),
        low=np.zeros(shape),
        high=np.zeros(shape),
    )
    curve.ranges[:, 0] = problem.carried
    for figures in (curve.score, curve.value, curve.low, curve.high):
        figures[:, 0] = problem.earned.sum(1)

    # A cluster leaves the search when it has nothing more to drop, which most do early.
    clusters = np.arange(problem.cluster_count)
    kept = problem.carried.copy()
    loss = problem.delisting_losses(kept)
    for dropped in range(1, shape[1]):
        can_drop = np.isfinite(loss.min(1))
        if not can_drop.any():
            break
        if not can_drop.all():
            problem = problem.of_clusters(can_drop)
            clusters = clusters[can_drop]
            kept = kept[can_drop]
            loss = loss[can_drop]
        kept[np.arange(len(kept)), loss.argmin(1)] = False
        score = problem.score_of(kept[:, None])[:, 0]
        loss = problem.delisting_losses(kept)
        for _ in range(rounds):
            if not _swap_in_place(problem, kept, score, loss, width=width):
                break
            loss = problem.delisting_losses(kept)
        value, low, high = problem.value_with_interval(kept, score)
        curve.score[clusters, dropped] = score
        curve.ranges[clusters, dropped] = kept
        curve.value[clusters, dropped] = value
        curve.low[clusters, dropped] = low
        curve.high[clusters, dropped] = high
    return curve


def _lowest(costs: Array, count: int) -> Array:
    """For (cluster, item) costs, the indices of up to `count` of the lowest in each cluster."""
    count = min(count, np.isfinite(costs).sum(1).max())
    return np.argsort(costs, axis=1, kind="stable")[:, :count]


def _swap_in_place(
    problem: RangeProblem, kept: Array, score: Array, loss: Array, width: int
) -> bool:
    """Make each cluster's best swap, and return whether any paid.

    It tries the `width` kept items of least `loss` against the dropped ones that earn most today.
    `kept`, of shape (cluster, item), and `score`, of shape (cluster,), are updated.
    """
    return_cost = np.where(problem.carried & ~kept, -problem.earned, np.inf)
    to_drop = _lowest(loss, width)
    to_restore = _lowest(return_cost, width)
    # Shape (cluster, trial): every pair of the two.
    dropped = np.repeat(to_drop, to_restore.shape[1], axis=1)
    restored = np.tile(to_restore, to_drop.shape[1])
    if not dropped.size:
        return False
    cluster, trial = np.indices(dropped.shape)
    ranges = np.repeat(kept[:, None], dropped.shape[1], axis=1)
    ranges[cluster, trial, dropped] = False
    ranges[cluster, trial, restored] = True
    valid = np.isfinite(loss[cluster, dropped] + return_cost[cluster, restored])
    scores = np.where(valid, problem.score_of(ranges), -np.inf)
    improved = np.flatnonzero(scores.max(1) > score + 1e-6 * np.abs(score))
    best = scores.argmax(1)[improved]
    kept[improved] = ranges[improved, best]
    score[improved] = scores[improved, best]
    return bool(len(improved))
