"""The best range of each size, and what it keeps of a category's revenue or margin.

Each community is searched by backward elimination: items go one at a time, the cheapest first, and
after each, a kept item is swapped for a dropped one while that pays. The communities' curves are
then joined exactly, by dynamic programming.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.constants import MAX_CURVE_SIZES, SWAP_EFFORT


@dataclass(frozen=True)
class CommunityCurve:
    """The best ranges of one community, by the number of items that are dropped."""

    # Shape (cluster, dropped, item).
    ranges: Array
    # Shape (cluster, dropped): the value, or minus infinity if so many cannot go; and its interval.
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class CurvePoint:
    cluster: int
    # Shape (item,): a mask over the items of all communities, one community after another.
    kept: Array
    value: float
    low: float
    high: float


def range_curve(problems: Sequence[RangeProblem]) -> Iterator[CurvePoint]:
    """For each cluster and size, the best range over all the communities of a category."""
    curves = [_community_curve(problem) for problem in problems]
    best: Array = np.zeros((problems[0].cluster_count, 1))
    choices = []
    for curve in curves:
        best, choice = _max_plus_convolve(best, curve.value)
        choices.append(choice)
    carried = np.sum([problem.carried.sum(1) for problem in problems], axis=0)
    for cluster, values in enumerate(best):
        # At least one item stays.
        max_dropped = min(int(np.isfinite(values).sum()), carried[cluster]) - 1
        if max_dropped < 0:
            continue
        for dropped in np.unique(np.linspace(0, max_dropped, MAX_CURVE_SIZES).round().astype(int)):
            picks = list(zip(curves, _backtrack(choices, cluster, dropped), strict=True))
            yield CurvePoint(
                cluster=cluster,
                kept=np.concatenate([curve.ranges[cluster, count] for curve, count in picks]),
                value=float(values[dropped]),
                low=sum(curve.low[cluster, count] for curve, count in picks),
                high=sum(curve.high[cluster, count] for curve, count in picks),
            )


def _max_plus_convolve(so_far: Array, more: Array) -> tuple[Array, Array]:
    """Join two curves of values, each of shape (cluster, dropped).

    Returns the best value for each number dropped in all, and how many of those are from `more`.
    """
    best = np.full((len(more), so_far.shape[1] + more.shape[1] - 1), -np.inf)
    choice = np.zeros(best.shape, dtype=int)
    for dropped, value in enumerate(more.T):
        span = slice(dropped, dropped + so_far.shape[1])
        candidate = so_far + value[:, None]
        better = candidate > best[:, span]
        best[:, span][better] = candidate[better]
        choice[:, span][better] = dropped
    return best, choice


def _backtrack(choices: list[Array], cluster: int, dropped: int) -> list[int]:
    """How many items each community drops, from its (cluster, dropped) array of choices."""
    counts = []
    for choice in reversed(choices):
        counts.append(choice[cluster, dropped])
        dropped -= counts[-1]
    return counts[::-1]


def _community_curve(problem: RangeProblem) -> CommunityCurve:
    width, rounds = next(effort for size, *effort in SWAP_EFFORT if problem.item_count <= size)
    clusters = np.arange(problem.cluster_count)
    kept = problem.carried.copy()
    today = problem.earned.sum(1)
    ranges = [kept.copy()]
    values = [today]
    lows = [today]
    highs = [today]
    loss = _delisting_losses(problem, kept)
    while True:
        can_drop = np.isfinite(loss.min(1))
        if not can_drop.any():
            break
        kept[clusters, loss.argmin(1)] &= ~can_drop
        value = problem.value_of(kept[:, None])[:, 0]
        loss = _delisting_losses(problem, kept)
        for _ in range(rounds):
            if not _swap_in_place(problem, kept, value, loss, width=width):
                break
            loss = _delisting_losses(problem, kept)
        low, high = problem.value_interval(kept, value)
        ranges.append(kept.copy())
        values.append(np.where(can_drop, value, -np.inf))
        lows.append(low)
        highs.append(high)
    return CommunityCurve(
        ranges=np.stack(ranges, axis=1),
        value=np.stack(values, axis=1),
        low=np.stack(lows, axis=1),
        high=np.stack(highs, axis=1),
    )


def _delisting_losses(problem: RangeProblem, kept: Array) -> Array:
    """Shape (cluster, item), like `kept`; infinite for an item that cannot go."""
    return np.where(kept & problem.may_delist, problem.delisting_effects(kept)["loss"], np.inf)


def _lowest(costs: Array, count: int) -> Array:
    """For (cluster, item) costs, the indices of up to `count` of the lowest in each cluster."""
    count = min(count, np.isfinite(costs).sum(1).max())
    return np.argsort(costs, axis=1, kind="stable")[:, :count]


def _swap_in_place(
    problem: RangeProblem, kept: Array, value: Array, loss: Array, width: int
) -> bool:
    """Make each cluster's best swap, and return whether any paid.

    It tries the `width` kept items of least `loss` against the dropped ones that earn most today.
    `kept`, of shape (cluster, item), and `value`, of shape (cluster,), are updated.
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
    values = np.where(valid, problem.value_of(ranges), -np.inf)
    improved = np.flatnonzero(values.max(1) > value + 1e-6 * np.abs(value))
    best = values.argmax(1)[improved]
    kept[improved] = ranges[improved, best]
    value[improved] = values[improved, best]
    return bool(len(improved))
