"""Items and attributes that several tests of transference share."""

import numpy as np
import pandas as pd

from retail_spark.panel.attributes import Attribute, parse_attributes
from retail_spark.transference.model.listings import to_listings
from retail_spark.transference.model.nests import build_nests

# Six items, for the crowding model.
BRAND = Attribute(
    "brand", metric=False, values=np.array([0.0, 0, 0, 1, 1, 2]), levels=("a", "b", "c")
)
SIZE = Attribute("size", metric=True, values=np.array([1.0, 2, 4, 1, 2, 4]))
NESTS = build_nests([BRAND, SIZE], item_count=6)
SIMILARITY = NESTS.similarity

# The four items of the paper's Table 1.
PAPER_BRAND, PAPER_WEIGHT = parse_attributes(
    pd.DataFrame({"Brand": ["1", "1", "1", "2"], "Weight": ["200", "180", "200", "150"]})
)


def shelves_of(block):
    return to_listings(block).to_shelves(np.unique(block.item))
