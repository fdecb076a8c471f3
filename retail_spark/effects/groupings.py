"""The levels at which series share a pattern."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.series.view import View


def groupings(view: View) -> dict[str, Array]:
    """From all series down to each by itself. One that divides them as an earlier did is left
    out."""
    labels = {
        "all": np.zeros(len(view)),
        "category": view.category,
        "item": view.item,
        "store": view.store,
        "market": view.market,
    }
    found: dict[str, Array] = {}
    for name, each in labels.items():
        groups = pd.factorize(each, use_na_sentinel=False)[0]
        alone = groups.max() + 1 == len(view) and name != "all"
        if not alone and not any(np.array_equal(groups, other) for other in found.values()):
            found[name] = groups
    return found | ({"series": np.arange(len(view))} if len(view) > 1 else {})
