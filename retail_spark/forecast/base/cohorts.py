"""Deal the nodes into cohorts, each small enough for one task to learn its effects.

A cohort holds whole categories where they are small. A large category is cut first by items, so
that each item is still seen in several stores, and then by stores.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from retail_spark.forecast import constants


class CohortRange(NamedTuple):
    first: int
    cohorts: int


def cohort_size(periods: int) -> int:
    """The number of series in a full cohort."""
    return max(constants.COHORT_CELLS // periods, constants.MIN_COHORT_SERIES)


def deal_items(items: pd.DataFrame, periods: int) -> pd.DataFrame:
    """`items` has item, category, and the item's number of `series`.

    Adds the item's `part` of its category, the `first_cohort` that holds it, and the number of
    `cohorts` that its stores are spread over.
    """
    size = cohort_size(periods)
    items = items.sort_values(["category", "item"])
    by_category = items.groupby("category")["series"]
    stores = by_category.transform("mean").clip(upper=constants.MIN_STORES_PER_ITEM)
    items_per_part = (size / stores).clip(constants.MIN_MARKET_ITEMS, constants.MAX_MARKET_ITEMS)
    part_count = np.ceil(by_category.transform("size") / items_per_part).astype(int)
    items = items.assign(part=by_category.cumcount() % part_count)
    parts = items.groupby(["category", "part"], as_index=False)["series"].sum()
    ranges = pd.DataFrame(_pack(parts["series"], size), columns=["first_cohort", "cohorts"])
    return items.merge(parts.drop(columns="series").join(ranges))


def _pack(part_sizes: pd.Series, full_size: int) -> list[CohortRange]:
    """Fill cohorts with the parts in order. A part that fills several has them to itself."""
    # Cohorts are made equally large, so that the last is not a remnant.
    size = part_sizes.sum() / math.ceil(part_sizes.sum() / full_size)
    ranges = []
    opened = 0
    room = 0.0
    for series in part_sizes:
        count = max(round(series / size), 1)
        if count > 1 or series / 2 > room:
            opened += count
            room = size * count
        ranges.append(CohortRange(opened - count, count))
        room = 0 if count > 1 else room - series
    return ranges


def deal_levels(
    nodes_by_level: Mapping[str, int], periods: int, first: int
) -> tuple[dict[str, CohortRange], int]:
    """The cohorts of each upper level, numbered from `first`, and the number after the last.

    Small levels share the first cohort, and a large level has cohorts of its own.
    """
    ranges = {}
    following = first + 1
    for level, nodes in sorted(nodes_by_level.items()):
        count = round(nodes / cohort_size(periods) + 0.25)
        ranges[level] = CohortRange(following, count) if count else CohortRange(first, 1)
        following += count
    return ranges, following
