"""Divide items into communities by their names and prices, with no matrix of all pairs.

This serves a shop that gives no categories, in which most items have nothing to do with each other,
and a category too large for `communities.py`. Names propose groups, and the sales may join them.
"""

import heapq
from collections import defaultdict

import numpy as np
from scipy import sparse

from retail_spark.arrays import Array, indicator_matrix, label_codes, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.cross_effects import split_half_cross_effects
from retail_spark.transference.model.shelves import Shelves


def cluster_by_likeness(likeness: sparse.csr_array, max_size: int) -> Array:
    """Shape (item,): the number of each item's group, by average linkage on a sparse graph.

    The two most alike groups that fit together are joined, while any are alike enough.
    """
    count = likeness.shape[0]
    members = {item: [item] for item in range(count)}
    # The summed likeness between each two groups that have a link.
    links: dict[int, dict[int, float]] = defaultdict(dict)
    queue = []
    edges = likeness.tocoo()
    for first, second, weight in zip(
        edges.row.tolist(), edges.col.tolist(), edges.data.tolist(), strict=True
    ):
        links[first][second] = weight
        if first < second:
            queue.append((-weight, first, second))
    heapq.heapify(queue)
    joined = count
    while queue and -queue[0][0] >= constants.MIN_GROUP_LIKENESS:
        _, first, second = heapq.heappop(queue)
        if first not in members or second not in members:
            continue
        members[joined] = members.pop(first) + members.pop(second)
        for part in (first, second):
            for other, weight in links.pop(part).items():
                if other in members:
                    del links[other][part]
                    links[joined][other] = links[joined].get(other, 0) + weight
        size = len(members[joined])
        for other, weight in links[joined].items():
            links[other][joined] = weight
            if size + len(members[other]) <= max_size:
                heapq.heappush(queue, (-weight / (size * len(members[other])), other, joined))
        joined += 1
    labels = np.empty(count, dtype=int)
    for own in members.values():
        labels[own] = min(own)
    return label_codes(labels)


def join_by_sales(labels: Array, shelves: Shelves, searched: Array, max_size: int) -> Array:
    """Join groups between which both halves of the history show that demand moves.

    `labels` and the result have shape (item,). `shelves` has the items of the mask `searched`.
    """
    # With few stores there is no control for the season, in which unrelated goods take turns.
    if len(shelves.stores) < constants.MIN_STORES_TO_CLUSTER:
        return labels
    groups, group_of_item = np.unique(labels[searched], return_inverse=True)
    membership = indicator_matrix(group_of_item)
    scores = []
    for half in split_half_cross_effects(shelves):
        weighted = membership @ (membership @ (half.estimate * half.precision)).T
        precision = membership @ (membership @ half.precision).T
        scores.append(safe_divide(weighted, np.sqrt(precision), 0))
    score = np.round(np.triu(np.minimum(*scores), 1), 6)
    first, second = np.nonzero(score > constants.SIGNIFICANT_Z)
    root = np.arange(labels.max() + 1)
    sizes = np.bincount(labels)
    for pair in np.argsort(-score[first, second], kind="stable"):
        kept = root[groups[first[pair]]]
        absorbed = root[groups[second[pair]]]
        if kept != absorbed and sizes[kept] + sizes[absorbed] <= max_size:
            root[root == absorbed] = kept
            sizes[kept] += sizes[absorbed]
    return label_codes(root[labels])


def pack_small_groups(labels: Array, prices: Array, least: int, max_size: int) -> Array:
    """Put together the groups of under `least` items, in the order of their (item,) `prices`.

    Their items are not alike, so the prior moves little between them. But in one community the
    sales can show otherwise, and there are far fewer communities to fit.
    """
    sizes = np.bincount(labels)
    typical_price = np.full(len(sizes), np.inf)
    np.fmin.at(typical_price, labels, prices)
    root = np.arange(len(sizes))
    room = 0
    for group in np.argsort(typical_price, kind="stable"):
        if sizes[group] >= least:
            continue
        if sizes[group] > room:
            pack = group
            room = max_size
        root[group] = pack
        room -= sizes[group]
    return label_codes(root[labels])
