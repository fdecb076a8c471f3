"""Divide a category into communities, within which items substitute for each other.

The graph's edges mix attribute similarity with cross effects seen in sales. Louvain's method
proposes parts, but a part stands only if the sales show that demand does not cross its border:
cutting a true group would count its switchers as lost.
"""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference.model.shelves import Shelves

NEIGHBOURS = 25
STRETCHES = 12
# Standard errors by which an effect counts as shown.
SHOWN = 3.0
# A border stands if less than this share of the effect within the parts crosses it.
LEAK = 0.25
LARGEST_JOINT_FIT = 300


@dataclass(frozen=True)
class CrossEffects:
    """item x item, symmetric: how much one loses as the other gains, and the precision of that."""

    estimate: Array
    precision: Array

    def mean(self, pairs: Array) -> tuple[float, float]:
        """The mean over the pairs in a symmetric mask, and its standard error."""
        weight = self.precision * pairs
        return float(safe_divide((weight * self.estimate).sum(), weight.sum(), 0)), float(
            np.sqrt(safe_divide(2, weight.sum(), np.inf))
        )


def cross_effects(shelves: Shelves) -> CrossEffects:
    """Regress each item's unexplained sales on the pull of the others. Pull is what an item's own
    price, promotions and presence predict, so a shared busy week does not pass for substitution."""
    expected = _own_forecast(shelves)
    present = shelves.available > 0
    trading = present.any(-1, keepdims=True)
    pull = safe_divide(expected, expected.sum(-1).mean(1)[:, None, None], 0)
    pull = _centred(pull, trading * np.ones_like(pull))
    miss = safe_divide(shelves.units, expected, 1) - 1
    weight = safe_divide(
        expected, 1 + safe_divide(expected, expected.sum() / max(present.sum(), 1), 0), 0
    )
    items = len(shelves.items)
    if items > LARGEST_JOINT_FIT:
        slope, precision = _one_by_one(pull, _centred(miss, weight), weight)
    else:
        fits = [_jointly(pull, miss[..., k : k + 1], weight[..., k : k + 1]) for k in range(items)]
        slope, precision = (np.array(part) for part in zip(*fits, strict=True))
    np.fill_diagonal(precision, 0)
    both = precision + precision.T
    return CrossEffects(-safe_divide(slope * precision + (slope * precision).T, both, 0), both)


def _own_forecast(shelves: Shelves) -> Array:
    """Poisson regression on own effects, with a level for each store and item."""
    effects = shelves.effects
    units = shelves.units
    b = np.zeros(effects.shape[-1])
    for _ in range(6):
        lift = np.exp(np.clip(effects @ b, -5, 5)) * shelves.available
        share = safe_divide(lift, lift.sum(1, keepdims=True), 0)
        mean = share * units.sum(1, keepdims=True)
        z = (effects - np.einsum("stk,stkp->skp", share, effects)[:, None]).reshape(
            mean.size, len(b)
        )
        curvature = z.T @ (z * mean.reshape(-1, 1)) + (1e-4 * mean.sum() + 1e-9) * np.eye(len(b))
        b += np.clip(np.linalg.solve(curvature, (units - mean).ravel() @ z), -1, 1)
    return np.asarray(mean)


def _centred(values: Array, weight: Array) -> Array:
    """Less each store's mean and, given several stores, each period's."""
    for axis in (1, 0, 1) if len(values) > 2 else (1,):
        values = values - safe_divide(
            (values * weight).sum(axis, keepdims=True), weight.sum(axis, keepdims=True), 0
        )
    return np.asarray(values * (weight > 0))


def _jointly(pull: Array, miss: Array, weight: Array) -> tuple[Array, Array]:
    x = _centred(pull, weight).reshape(-1, pull.shape[-1])
    y = _centred(miss, weight).ravel()
    w = weight.ravel()
    gram = x.T @ (x * w[:, None])
    inverse = np.linalg.inv(gram + (1e-6 * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram)))
    slope = inverse @ (x.T @ (w * y))
    freedom = (w > 0).sum() - len(gram) - len(pull)
    variance = safe_divide(w @ (y - x @ slope) ** 2 + 1e-6 * w.sum(), freedom, np.inf)
    return slope, safe_divide(1, variance * np.diag(inverse), 0)


def _one_by_one(pull: Array, miss: Array, weight: Array) -> tuple[Array, Array]:
    x, y, w = (each.reshape(-1, each.shape[-1]) for each in (pull, miss, weight))
    squares = w.T @ x**2
    variance = safe_divide((w * y**2).sum(0), (w > 0).sum(0), 0)
    return safe_divide((w * y).T @ x, squares, 0), safe_divide(squares, variance[:, None], 0)


def find_communities(shelves: Shelves, likeness: Array, most: int, new: Array) -> Array:
    """A community number for each item. `new` items, which no store has sold, may join a full
    community: alone they would have nothing to learn from."""
    sold = np.asarray(shelves.units.any((0, 1)))
    if sold.sum() < 2:
        return np.arange(len(sold)) // most
    alike = likeness[np.ix_(sold, sold)]
    proposing, effects = _two_halves(shelves.take(items=sold))
    graph = _graph(proposing, alike)
    parts = _merge(
        [sorted(part) for part in nx.community.louvain_communities(graph, seed=0)], effects, most
    )
    pieces = [piece for part in parts for piece in _bounded(graph, part, most)]
    labels = np.full(len(sold), -1)
    for number, part in enumerate(pieces):
        labels[np.flatnonzero(sold)[part]] = number
    for item in np.flatnonzero(~sold):
        labels[item] = _likest(likeness[item], labels, sold, 2 * most if new[item] else most)
    first_seen = {label: number for number, label in enumerate(dict.fromkeys(labels.tolist()))}
    return np.array([first_seen[label] for label in labels.tolist()])


def _two_halves(shelves: Shelves) -> tuple[CrossEffects, CrossEffects]:
    """Cross effects from alternate stretches of time. Parts that one half suggests always look
    real in that half, so the other judges them; and how far the halves disagree shows how much
    their own standard errors flatter them."""
    periods = shelves.units.shape[1]
    odd = np.arange(periods) // max(periods // STRETCHES, 1) % 2 == 1
    first, second = (
        cross_effects(shelves.during(half)) for half in ((~odd, odd) if odd.any() else (~odd, ~odd))
    )
    precision = safe_divide(
        first.precision * second.precision, first.precision + second.precision, 0
    )
    gaps = ((first.estimate - second.estimate) ** 2 * precision)[precision > 0]
    flattery = max(gaps.mean(), 1.0) if len(gaps) else 1.0
    return replace(first, precision=first.precision / flattery), replace(
        second, precision=second.precision / flattery
    )


def _graph(effects: CrossEffects, likeness: Array) -> nx.Graph:
    """Each edge is the cross effect, shrunk toward what the attributes suggest."""
    count = len(likeness)
    typical = max(effects.mean(np.ones((count, count)))[0], 0.1)
    prior = typical * (0.2 + likeness) / (0.2 + likeness).mean()
    strength = typical**-2
    weight = (effects.precision * effects.estimate + strength * prior) / (
        effects.precision + strength
    )
    weight = np.round(np.maximum(fill_nan(weight) / typical, 1e-3), 6)
    np.fill_diagonal(weight, 0)
    nearest = np.argsort(-weight, axis=1, kind="stable")[:, : min(NEIGHBOURS, count - 1)]
    graph = nx.empty_graph(count)
    graph.add_weighted_edges_from(
        (k, int(j), weight[k, j]) for k in range(count) for j in nearest[k]
    )
    return graph


def _merge(parts: list[list[int]], effects: CrossEffects, most: int) -> list[list[int]]:
    """Join parts, the most strongly linked first, until only shown borders are left."""
    parts = sorted(parts)
    while True:
        links = [
            (link, first, second)
            for second in range(len(parts))
            for first in range(second)
            if len(parts[first]) + len(parts[second]) <= most
            and (link := _link(parts[first], parts[second], effects)) is not None
        ]
        if not links:
            return parts
        _, first, second = max(links)
        parts[first] = sorted(parts[first] + parts.pop(second))


def _link(first: list[int], second: list[int], effects: CrossEffects) -> float | None:
    """The effect between two parts, or None if the sales show them to be apart."""
    both = np.ix_(first + second, first + second)
    local = CrossEffects(effects.estimate[both], effects.precision[both])
    side = np.arange(len(first) + len(second)) < len(first)
    across = side[:, None] != side
    (between, doubt) = local.mean(across)
    (within, within_doubt) = local.mean(~across)
    weaker = within - between > SHOWN * np.hypot(doubt, within_doubt)
    leaks = between > max(SHOWN * doubt, LEAK * within / 4) or between + doubt > LEAK * within
    return None if weaker and not leaks else round(between, 9)


def _bounded(graph: nx.Graph, part: list[int], most: int) -> list[list[int]]:
    if len(part) <= most:
        return [part]
    inner = nx.empty_graph(part)
    inner.add_edges_from(sorted(graph.subgraph(part).edges(data=True), key=lambda edge: edge[:2]))
    halves = nx.community.kernighan_lin_bisection(inner, seed=0)
    return [piece for half in sorted(map(sorted, halves)) for piece in _bounded(graph, half, most)]


def _likest(likeness: Array, labels: Array, sold: Array, most: int) -> int:
    """The community with room whose items are most like this one, which has no sales."""
    sizes = np.bincount(labels[labels >= 0])
    closeness = safe_divide(
        np.bincount(labels[sold], likeness[sold] ** 3, len(sizes)),
        np.bincount(labels[sold], minlength=len(sizes)),
        0,
    )
    room = sizes < most
    return int(np.argmax(np.where(room, closeness, -1))) if room.any() else len(sizes)
