"""Divide a category into communities, within which items substitute for each other.

The graph's edges mix attribute similarity with the cross effects seen in sales. Louvain's method
proposes parts, but a part stands only if the sales show that demand does not cross its border,
because cutting a true group would count its switchers as lost.
"""

import itertools
import math

import networkx as nx
import numpy as np

from retail_spark.arrays import Array, fill_nan, group_sum
from retail_spark.transference import constants
from retail_spark.transference.fit.cross_effects import CrossEffects, split_half_cross_effects
from retail_spark.transference.model.shelves import Shelves

# The indices of some items.
Part = list[int]


def find_communities(
    shelves: Shelves | None, searched: Array, similarity: Array, max_size: int, new: Array
) -> Array:
    """Shape (item,): each item's community, numbered from 0 in order of first appearance.

    `shelves` has the items of the (item,) mask `searched`, and is None if there are none. The rest
    are placed by `similarity`, of shape (item, item). The mask `new` marks items that no store has
    sold. They may join a full community, since alone they would have nothing to learn from.
    """
    labels = np.full(len(searched), -1)
    if shelves is not None:
        labels[searched] = _divide_by_sales(
            shelves, similarity[np.ix_(searched, searched)], max_size
        )
    _join_similar(labels, ~searched & ~new, similarity, max_size)
    _group_similar(labels, (labels < 0) & ~new, similarity, max_size)
    _join_similar(labels, labels < 0, similarity, constants.NEW_ITEM_SIZE_FACTOR * max_size)
    _group_similar(labels, labels < 0, similarity, max_size)
    renumbered = {label: number for number, label in enumerate(dict.fromkeys(labels.tolist()))}
    return np.array([renumbered[label] for label in labels.tolist()])


def _divide_by_sales(shelves: Shelves, similarity: Array, max_size: int) -> Array:
    """Shape (item,): the number of each item's part."""
    proposing_half, judging_half = split_half_cross_effects(shelves)
    graph = _substitution_graph(proposing_half, similarity)
    proposed = [sorted(part) for part in nx.community.louvain_communities(graph, seed=0)]
    pieces = []
    for part in _merge_linked(proposed, judging_half, max_size):
        pieces += _bisect_to_size(graph, part, max_size)
    labels = np.empty(len(similarity), dtype=int)
    for number, piece in enumerate(pieces):
        labels[piece] = number
    return labels


def _substitution_graph(effects: CrossEffects, similarity: Array) -> nx.Graph:
    """Each edge is a cross effect, shrunk toward what the (item, item) `similarity` suggests."""
    count = len(similarity)
    mean_effect, _ = effects.mean(np.ones((count, count)))
    typical = max(mean_effect, constants.MIN_TYPICAL_CROSS_EFFECT)
    closeness = constants.BASE_SIMILARITY + similarity
    prior = typical * closeness / closeness.mean()
    prior_precision = typical**-2
    weighted_sum = effects.precision * effects.estimate + prior_precision * prior
    posterior = weighted_sum / (effects.precision + prior_precision)
    # Louvain's method needs positive weights, and rounding keeps float noise from breaking ties.
    weight = np.round(np.maximum(fill_nan(posterior) / typical, 1e-3), 6)
    np.fill_diagonal(weight, 0)
    neighbour_count = min(constants.GRAPH_NEIGHBOURS, count - 1)
    nearest = np.argsort(-weight, axis=1, kind="stable")[:, :neighbour_count]
    graph = nx.empty_graph(count)
    for item, others in enumerate(nearest):
        graph.add_weighted_edges_from((item, int(other), weight[item, other]) for other in others)
    return graph


def _merge_linked(parts: list[Part], effects: CrossEffects, max_size: int) -> list[Part]:
    """Join parts, the most strongly linked first, until the sales support every border left."""
    parts = sorted(parts)
    while True:
        links = []
        for first, second in itertools.combinations(range(len(parts)), 2):
            if len(parts[first]) + len(parts[second]) > max_size:
                continue
            effect = _effect_across(parts[first], parts[second], effects)
            if effect is not None:
                links.append((effect, first, second))
        if not links:
            return parts
        _, first, second = max(links)
        absorbed = parts.pop(second)
        parts[first] = sorted(parts[first] + absorbed)


def _effect_across(first: Part, second: Part, effects: CrossEffects) -> float | None:
    """The mean cross effect between two parts, or None if the sales show them to be separate."""
    both = np.ix_(first + second, first + second)
    local = CrossEffects(effects.estimate[both], effects.precision[both])
    in_first = np.arange(len(first) + len(second)) < len(first)
    crosses = in_first[:, None] != in_first
    across, across_error = local.mean(crosses)
    within, within_error = local.mean(~crosses)
    is_weaker = within - across > constants.SIGNIFICANT_Z * np.hypot(across_error, within_error)
    does_leak = across > max(
        constants.SIGNIFICANT_Z * across_error, constants.MAX_SIGNIFICANT_LEAK * within
    )
    may_leak = across + across_error > constants.MAX_LEAK * within
    if is_weaker and not (does_leak or may_leak):
        return None
    return round(across, 9)


def _bisect_to_size(graph: nx.Graph, part: Part, max_size: int) -> list[Part]:
    """Halve a part by the Kernighan-Lin method until no piece is too large."""
    if len(part) <= max_size:
        return [part]
    # The result depends on the order of nodes and edges, which a subgraph does not fix.
    inner = nx.empty_graph(part)
    inner.add_edges_from(sorted(graph.subgraph(part).edges(data=True), key=lambda edge: edge[:2]))
    halves = nx.community.kernighan_lin_bisection(inner, seed=0)
    pieces = []
    for half in sorted(map(sorted, halves)):
        pieces += _bisect_to_size(graph, half, max_size)
    return pieces


def _join_similar(labels: Array, joining: Array, similarity: Array, max_size: int) -> None:
    """Put each `joining` item in the community with room whose items are most like it, if any.

    `labels` has shape (item,), holds -1 for an item with no community yet, and is updated.
    """
    placed = labels >= 0
    if not (placed.any() and joining.any()):
        return
    sizes = np.bincount(labels[placed])
    weights = similarity[np.ix_(placed, joining)] ** constants.SIMILARITY_POWER
    closeness = group_sum(weights, labels[placed]).T / sizes
    for item, own in zip(np.flatnonzero(joining), closeness, strict=True):
        has_room = sizes < max_size
        if not has_room.any():
            return
        labels[item] = np.argmax(np.where(has_room, own, -1))
        sizes[labels[item]] += 1


def _group_similar(labels: Array, chosen: Array, similarity: Array, max_size: int) -> None:
    """Make the fewest new communities of the `chosen` items, of even size, and update `labels`.

    Each holds the first item that is left, and those most like it.
    """
    left = np.flatnonzero(chosen)
    for groups in range(math.ceil(len(left) / max_size), 0, -1):
        nearest = np.argsort(-similarity[left[0], left], kind="stable")
        members = nearest[: math.ceil(len(left) / groups)]
        labels[left[members]] = labels.max() + 1
        left = np.delete(left, members)
