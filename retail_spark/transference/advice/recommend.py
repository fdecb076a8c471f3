"""Delistings that cost a category little, and listings that would add most to it.

Each function takes one `RangeProblem` per community, and yields one frame per rank. In a frame,
`cluster` is an index, and `item` indexes the items of all communities, one community after another.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, safe_divide
from retail_spark.options.transference import RecommendOptions
from retail_spark.transference.advice.range_problem import RangeProblem


def propose_delistings(
    problems: Sequence[RangeProblem], options: RecommendOptions
) -> Iterator[pd.DataFrame]:
    """Drop items one at a time, each the cheapest given those before it, within the budget."""
    kept = np.hstack([problem.carried for problem in problems])
    may_delist = np.hstack([problem.delistable for problem in problems])
    borders = np.cumsum([problem.item_count for problem in problems])[:-1]
    earned = [np.maximum(problem.earned, 0).sum(1) for problem in problems]
    budget = options.max_loss * np.sum(earned, axis=0)
    for rank in range(1, options.count + 1):
        ranges = zip(problems, np.split(kept, borders, axis=1), strict=True)
        effects = _side_by_side([problem.delisting_effects(own) for problem, own in ranges])
        effects["walkoff"] = 1 - safe_divide(effects["moved"], effects["units"], 0)
        has_substitute = effects["walkoff"] <= options.max_walkoff
        not_last = kept.sum(1, keepdims=True) > 1
        loss = np.where(kept & may_delist & has_substitute & not_last, effects["loss"], np.inf)
        cluster = np.flatnonzero(loss.min(1) <= budget)
        item = loss.argmin(1)[cluster]
        yield _rows(effects, cluster, item, rank)
        if not len(cluster):
            return
        kept[cluster, item] = False
        budget[cluster] -= loss[cluster, item]


def propose_listings(
    problems: Sequence[RangeProblem], sold: Array, count: int
) -> Iterator[pd.DataFrame]:
    """The `count` items that would add most, each by itself.

    `sold` is a mask over the items of all communities: those that some store carries.
    """
    effects = _side_by_side([problem.listing_effects() for problem in problems])
    effects["incrementality"] = 1 - safe_divide(effects["cannibalised"], effects["units"], 0)
    gain = np.where(sold & (effects["gain"] > 0), effects["gain"], 0)
    for rank in range(1, count + 1):
        cluster = np.flatnonzero(gain.max(1) > 0)
        if not len(cluster):
            return
        item = gain.argmax(1)[cluster]
        yield _rows(effects, cluster, item, rank)
        gain[cluster, item] = 0


def _side_by_side(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Join arrays of shape (cluster, item) along the items, name by name."""
    return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}


def _rows(effects: dict[str, Array], cluster: Array, item: Array, rank: int) -> pd.DataFrame:
    """A row of the (cluster, item) `effects` for each pair of the two arrays of indices."""
    columns = {name: values[cluster, item] for name, values in effects.items()}
    return pd.DataFrame({"cluster": cluster, "item": item, "rank": rank, **columns})
