"""Delistings that cost a category little, and listings that would add most to it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, safe_divide
from retail_spark.options.transference import RecommendOptions
from retail_spark.transference.advice.offer import Offer


def _side_by_side(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}


def _chosen(facts: dict[str, Array], cluster: Array, item: Array, rank: int) -> pd.DataFrame:
    own = {name: values[cluster, item] for name, values in facts.items()}
    return pd.DataFrame({"cluster": cluster, "item": item, "rank": rank, **own})


def delistings(offers: Sequence[Offer], options: RecommendOptions) -> Iterator[pd.DataFrame]:
    """One at a time, each the cheapest given those before it. Items are numbered through the
    offers."""
    kept = np.hstack([offer.carried for offer in offers])
    allowed = np.hstack([o.allowed for o in offers])
    ends = np.cumsum([len(o.allowed) for o in offers])
    budget = options.max_loss * np.sum([np.maximum(o.earned, 0).sum(1) for o in offers], axis=0)
    for rank in range(1, options.count + 1):
        ranges = zip(offers, np.split(kept, ends[:-1], axis=1), strict=True)
        facts = _side_by_side([offer.drops(own) for offer, own in ranges])
        facts["walkoff"] = 1 - safe_divide(facts["moved"], facts["units"], 0)
        sensible = (facts["walkoff"] <= options.max_walkoff) & (kept.sum(1, keepdims=True) > 1)
        loss = np.where(kept & allowed & sensible, facts["loss"], np.inf)
        cluster = np.flatnonzero(loss.min(1) <= budget)
        item = loss.argmin(1)[cluster]
        yield _chosen(facts, cluster, item, rank)
        kept[cluster, item] = False
        budget[cluster] -= loss[cluster, item]


def listings(offers: Sequence[Offer], sold: Sequence[Array], count: int) -> Iterator[pd.DataFrame]:
    """Of the items that are `sold` elsewhere, those that would add most, each by itself."""
    wanted = np.hstack(
        [each & ~o.current.all(axis=0) for o, each in zip(offers, sold, strict=True)]
    )
    places = [(offer, item) for offer in offers for item in range(len(offer.allowed))]
    if not len(tried := np.flatnonzero(wanted)):
        return
    facts = _side_by_side([places[n][0].addition(places[n][1]) for n in tried])
    facts["incrementality"] = 1 - safe_divide(facts["cannibalised"], facts["units"], 0)
    for rank, best in enumerate(np.argsort(-facts["gain"], axis=1, kind="stable").T[:count], 1):
        cluster = np.flatnonzero(facts["gain"][np.arange(len(best)), best] > 0)
        yield _chosen(facts, cluster, best[cluster], rank).assign(item=tried[best[cluster]])
