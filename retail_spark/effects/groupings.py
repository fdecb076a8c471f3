"""The groups of series that may share an effect."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.series.view import View


def groupings(view: View) -> dict[str, Array]:
    """For each grouping, every series' group number, from all series together to each by itself.

    A grouping that divides the series just as another does is left out, since it would let the
    same evidence count twice.
    """
    labels = {
        "all": np.zeros(len(view)),
        "category": view.category,
        "item": view.item,
        "store": view.store,
        "market": view.market,
    }
    distinct: dict[str, Array] = {}
    for name, label in labels.items():
        groups = pd.factorize(label, use_na_sentinel=False)[0]
        same_as_series = groups.max() + 1 == len(view) and name != "all"
        same_as_earlier = any(np.array_equal(groups, other) for other in distinct.values())
        if not same_as_series and not same_as_earlier:
            distinct[name] = groups
    if len(view) > 1:
        distinct["series"] = np.arange(len(view))
    return distinct
