"""The best range of each size, and what it keeps of a category's revenue or margin.

In each community items go one at a time, the cheapest first, and after each a kept item is swapped
for a dropped one while that pays. The communities' curves are then joined exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array
from retail_spark.transference.advice.offer import Offer

# Up to a community's size: how many items on each side are tried in swaps, and in how many rounds.
EFFORT = ((10, 5, 3), (16, 3, 2), (10**6, 2, 1))
# A larger category has this many sizes, evenly spaced.
MOST_SIZES = 40


@dataclass(frozen=True)
class Path:
    """By cluster, and by the number of items dropped."""

    ranges: Array
    # Minus infinity where so many cannot go.
    worth: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Point:
    cluster: int
    kept: Array
    value: float
    low: float
    high: float


def shrink(offer: Offer) -> Path:
    kept = offer.carried.copy()
    clusters = np.arange(offer.clusters)
    width, rounds = next(effort for size, *effort in EFFORT if len(offer.allowed) <= size)
    steps = [(kept.copy(), *[offer.earned.sum(1)] * 3)]
    loss = _losses(offer, kept)
    while (possible := np.isfinite(loss.min(1))).any():
        kept[clusters, loss.argmin(1)] &= ~possible
        worth = offer.worth(kept[:, None])[:, 0]
        loss = _losses(offer, kept)
        for _ in range(rounds):
            if not _swap(offer, kept, worth, loss, width):
                break
            loss = _losses(offer, kept)
        steps.append((kept.copy(), np.where(possible, worth, -np.inf), *offer.bounds(kept, worth)))
    return Path(*(np.stack(each, axis=1) for each in zip(*steps, strict=True)))


def _losses(offer: Offer, kept: Array) -> Array:
    return np.where(kept & offer.allowed, offer.drops(kept)["loss"], np.inf)


def _swap(offer: Offer, kept: Array, worth: Array, loss: Array, width: int) -> bool:
    """Make each cluster's best swap, in place. Returns whether any paid."""
    promise = np.where(offer.carried & ~kept, -offer.earned, np.inf)
    out, back = (
        np.argsort(each, axis=1, kind="stable")[:, : min(width, np.isfinite(each).sum(1).max())]
        for each in (loss, promise)
    )
    out, back = np.repeat(out, back.shape[1], axis=1), np.tile(back, out.shape[1])
    if not out.size:
        return False
    rows, pairs = np.indices(out.shape)
    trials = np.repeat(kept[:, None], out.shape[1], axis=1)
    trials[rows, pairs, out] = False
    trials[rows, pairs, back] = True
    real = np.isfinite(loss[rows, out] + promise[rows, back])
    found = np.where(real, offer.worth(trials), -np.inf)
    better = np.flatnonzero(found.max(1) > worth + 1e-6 * np.abs(worth))
    best = found.argmax(1)[better]
    kept[better] = trials[better, best]
    worth[better] = found[better, best]
    return bool(len(better))


def curve(offers: Sequence[Offer]) -> Iterator[Point]:
    """Items are numbered through the offers."""
    paths = [shrink(offer) for offer in offers]
    choices = []
    best: Array = np.zeros((offers[0].clusters, 1))
    for path in paths:
        best, choice = _joined(best, path.worth)
        choices.append(choice)
    carried = sum(offer.carried.sum(1) for offer in offers)
    for cluster, (own, count) in enumerate(zip(best, np.asarray(carried), strict=True)):
        most = min(int(np.isfinite(own).sum()), count) - 1
        for dropped in np.unique(np.linspace(0, most, MOST_SIZES).round().astype(int)):
            left = dropped
            parts = []
            for path, choice in zip(paths[::-1], choices[::-1], strict=True):
                at = cluster, choice[cluster, left]
                parts.append((path.ranges[at], path.low[at], path.high[at]))
                left -= at[1]
            ranges, lows, highs = zip(*parts[::-1], strict=True)
            if most >= 0:
                yield Point(
                    cluster, np.concatenate(ranges), float(own[dropped]), sum(lows), sum(highs)
                )


def _joined(so_far: Array, more: Array) -> tuple[Array, Array]:
    """The best worth for each number dropped in all, and how many of those are from `more`."""
    best = np.full((len(more), so_far.shape[1] + more.shape[1] - 1), -np.inf)
    choice = np.zeros(best.shape, dtype=int)
    for dropped, worth in enumerate(more.T):
        span = slice(dropped, dropped + so_far.shape[1])
        better = so_far + worth[:, None] > best[:, span]
        best[:, span][better] = (so_far + worth[:, None])[better]
        choice[:, span][better] = dropped
    return best, choice
