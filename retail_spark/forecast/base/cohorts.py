"""Deal the bottom series into cohorts, each small enough for one task to learn its patterns.

A cohort holds whole categories where they are small. A large one is cut first by items, so that
each item is seen in several stores, and then by stores.
"""

import math

import numpy as np
import pandas as pd

COHORT_CELLS = 500_000
LEAST_SERIES = 300
# A larger category is dealt into parts, each a fair sample of an item's rivals.
MARKET_ITEMS = 500
LEAST_ITEMS = 20
LEAST_STORES = 10


def cohort_size(periods: int) -> int:
    """In series."""
    return max(COHORT_CELLS // periods, LEAST_SERIES)


def deal_items(items: pd.DataFrame, periods: int) -> pd.DataFrame:
    """From item, category and its number of `series`. Adds the item's `part` of its category, the
    `first` cohort that holds it, and the number of cohorts that its stores are `spread` over."""
    size = cohort_size(periods)
    items = items.sort_values(["category", "item"])
    groups = items.groupby("category")["series"]
    most = (size / groups.transform("mean").clip(upper=LEAST_STORES)).clip(
        LEAST_ITEMS, MARKET_ITEMS
    )
    items = items.assign(
        part=groups.cumcount() % np.ceil(groups.transform("size") / most).astype(int)
    )
    parts = items.groupby(["category", "part"], as_index=False)["series"].sum()
    # Evenly, so that the last cohort is not a remnant.
    size = parts["series"].sum() / math.ceil(parts["series"].sum() / size)
    first = []
    spread = []
    following = 0
    room = 0.0
    for series in parts["series"]:
        count = max(round(series / size), 1)
        if count > 1 or series / 2 > room:
            following = following + count
            room = size * count
        first.append(following - count)
        spread.append(count)
        room = 0 if count > 1 else room - series
    return items.merge(parts.drop(columns="series").assign(first=first, spread=spread))
