"""Divide a category into communities, within which items substitute for each other.

The graph's edges mix attribute similarity with the cross effects seen in sales. Louvain's method
proposes parts, but a part stands only if the sales show that demand does not cross its border,
because cutting a true group would count its switchers as lost.
"""

import itertools

import networkx as nx
import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.cross_effects import CrossEffects, split_half_cross_effects
from retail_spark.transference.model.shelves import Shelves

# The indices of some items.
Part = list[int]


def find_communities(shelves: Shelves, similarity: Array, max_size: int, new: Array) -> Array:
    """Shape (item,): each item's community, numbered from 0 in order of first appearance.

    `similarity` has shape (item, item). The mask `new` marks items that no store has sold. They
    may join a full community, since alone they would have nothing to learn from.
    """
    sold = np.asarray(shelves.units.any((0, 1)))
    if sold.sum() < 2:
        return np.arange(len(sold)) // max_size
    proposing_half, judging_half = split_half_cross_effects(shelves.take(items=sold))
    graph = _substitution_graph(proposing_half, similarity[np.ix_(sold, sold)])
    proposed = [sorted(part) for part in nx.community.louvain_communities(graph, seed=0)]
    pieces = []
    for part in _merge_linked(proposed, judging_half, max_size):
        pieces += _bisect_to_size(graph, part, max_size)

    labels = np.full(len(sold), -1)
    for number, piece in enumerate(pieces):
        labels[np.flatnonzero(sold)[piece]] = number
    for item in np.flatnonzero(~sold):
        limit = constants.NEW_ITEM_SIZE_FACTOR * max_size if new[item] else max_size
        labels[item] = _closest_community(similarity[item], labels, sold, limit)
    renumbered = {label: number for number, label in enumerate(dict.fromkeys(labels.tolist()))}
    return np.array([renumbered[label] for label in labels.tolist()])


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


def _closest_community(similarity: Array, labels: Array, sold: Array, max_size: int) -> int:
    """For an unsold item, the community with room whose sold items are most like it, or else a
    new one. The arrays have shape (item,), and a label of -1 is not yet assigned."""
    sizes = np.bincount(labels[labels >= 0])
    weights = similarity[sold] ** constants.SIMILARITY_POWER
    total = np.bincount(labels[sold], weights=weights, minlength=len(sizes))
    closeness = safe_divide(total, np.bincount(labels[sold], minlength=len(sizes)), 0)
    has_room = sizes < max_size
    if not has_room.any():
        return len(sizes)
    return int(np.argmax(np.where(has_room, closeness, -1)))
