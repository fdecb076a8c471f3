"""Delistings that cost a category little, and listings that would add most to it.

Each function takes one `RangeProblem` per community, and yields one frame per rank. In a frame,
`cluster` is an index, and `item` indexes the items of all communities, one community after another.
`substitutes` holds such indices too, and `substitute_rates` their rates.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.options.transference import RecommendOptions
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.constants import MIN_SUBSTITUTE_RATE, NAMED_SUBSTITUTES


def propose_delistings(
    problems: Sequence[RangeProblem], options: RecommendOptions
) -> Iterator[pd.DataFrame]:
    """Drop items one at a time, within the budget. Each has the least loss at the cautious end of
    its interval, given those before it."""
    kept = np.hstack([problem.carried for problem in problems])
    may_delist = np.hstack([problem.delistable for problem in problems])
    starts = _starts(problems)
    earned = [np.maximum(problem.earned, 0).sum(1) for problem in problems]
    budget = options.max_loss * np.sum(earned, axis=0)
    effects = _side_by_side([problem.effects_today for problem in problems])
    for rank in range(1, options.count + 1):
        has_substitute = effects["walkoff"] <= options.max_walkoff
        not_last = kept.sum(1, keepdims=True) > 1
        affordable = effects["loss"] <= budget[:, None]
        # With no interval, as under `loglog`, all that an item earns may be lost.
        at_most = fill_nan(effects["loss_high"], np.maximum(effects["value"], effects["loss"]))
        allowed = kept & may_delist & has_substitute & not_last & affordable
        cluster = np.flatnonzero(allowed.any(1))
        item = np.where(allowed, at_most, np.inf).argmin(1)[cluster]
        yield _rows(effects, cluster, item, rank).assign(
            **_substitutes(problems, cluster, item, kept)
        )
        if rank == options.count or not len(cluster):
            return
        kept[cluster, item] = False
        budget[cluster] -= np.maximum(effects["loss"][cluster, item], 0)
        for number, own_clusters, _ in _by_problem(problems, cluster, item):
            cells = own_clusters, slice(starts[number], starts[number + 1])
            changed = problems[number].of_clusters(own_clusters).delisting_effects(kept[cells])
            for name, values in changed.items():
                effects[name][cells] = values


def propose_listings(
    problems: Sequence[RangeProblem], sold: Array, count: int
) -> Iterator[pd.DataFrame]:
    """The `count` items that would add most at the cautious end of their intervals, each by itself.

    `sold` is a mask over the items of all communities: those that some store carries.
    """
    effects = _side_by_side([problem.listing_effects() for problem in problems])
    at_least = fill_nan(effects["gain_low"], effects["gain"])
    at_least = np.where(sold & (at_least > 0), at_least, 0)
    for rank in range(1, count + 1):
        cluster = np.flatnonzero(at_least.max(1) > 0)
        if not len(cluster):
            return
        item = at_least.argmax(1)[cluster]
        yield _rows(effects, cluster, item, rank).assign(**_substitutes(problems, cluster, item))
        at_least[cluster, item] = 0


def _starts(problems: Sequence[RangeProblem]) -> Array:
    """Shape (problem + 1,): where each one's items begin among those of all."""
    return np.cumsum([0, *(problem.item_count for problem in problems)])


def _by_problem(
    problems: Sequence[RangeProblem], cluster: Array, item: Array
) -> Iterator[tuple[int, Array, Array]]:
    """Split (pick,) indices by the problem of their item.

    Yields its number, its picks' clusters as a (cluster,) mask, and their positions among the
    picks.
    """
    problem_of_pick = np.searchsorted(_starts(problems), item, side="right") - 1
    for number, picks in pd.Series(item).groupby(problem_of_pick).indices.items():
        chosen = np.zeros(problems[number].cluster_count, dtype=bool)
        chosen[cluster[picks]] = True
        yield number, chosen, picks


def _substitutes(
    problems: Sequence[RangeProblem], cluster: Array, item: Array, kept: Array | None = None
) -> dict[str, list[Array]]:
    """The main substitutes of each pick, as two columns.

    The picks leave the (cluster, item) range `kept`. With none, they are added to today's.
    """
    starts = _starts(problems)
    substitutes = [np.empty(0)] * len(item)
    substitute_rates = list(substitutes)
    for number, own_clusters, picks in _by_problem(problems, cluster, item):
        problem = problems[number].of_clusters(own_clusters)
        own_item = item[picks] - starts[number]
        if kept is None:
            is_pick = np.arange(problem.item_count) == own_item[problem.cluster, None]
            listed = problem.current | is_pick
        else:
            own_range = kept[own_clusters, starts[number] : starts[number + 1]]
            listed = problem.current & own_range[problem.cluster]
        for pick, rates in zip(picks, problem.rates_from(own_item, listed), strict=True):
            main = np.argsort(-rates.round(9), kind="stable")[:NAMED_SUBSTITUTES]
            main = main[rates[main] >= MIN_SUBSTITUTE_RATE]
            substitutes[pick] = starts[number] + main
            substitute_rates[pick] = rates[main]
    return {"substitutes": substitutes, "substitute_rates": substitute_rates}


def _side_by_side(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Join arrays of shape (cluster, item) along the items, name by name."""
    return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}


def _rows(effects: dict[str, Array], cluster: Array, item: Array, rank: int) -> pd.DataFrame:
    """A row of the (cluster, item) `effects` for each pair of the two arrays of indices."""
    columns = {name: values[cluster, item] for name, values in effects.items()}
    return pd.DataFrame({"cluster": cluster, "item": item, "rank": rank, **columns})
