"""The M5 contest's measure."""

import numpy as np
import pandas as pd
from common import errors, shared

M5_LEVELS = [
    "total",
    "state",
    "store",
    "category",
    "department",
    "state/category",
    "state/department",
    "store/category",
    "store/department",
    "item",
    "state/item",
    "store/item",
]


def m5_scores(rows: pd.DataFrame) -> dict[str, float]:
    """From level, node, forecast and actual."""
    squares = (
        ((rows["forecast"] - rows["actual"]) ** 2).groupby([rows["level"], rows["node"]]).mean()
    )
    weights = pd.read_parquet(shared("data/m5/weights.parquet"))

    def parts(keys: pd.Series) -> pd.Series:
        return keys.str.lower().str.split("/").map(lambda each: "/".join(sorted(each)))

    found = squares.rename("mse").reset_index()
    found = found.assign(level=found["level"].map(M5_LEVELS.index) + 1, key=parts(found["node"]))
    found = weights.assign(key=parts(weights["key"])).merge(
        found, on=["level", "key"], validate="1:1"
    )
    assert len(found) == len(weights)
    by_level = (
        (found["weight"] * np.sqrt(found["mse"] / found["scale_mse"])).groupby(found["level"]).sum()
    )
    bottom = rows[rows["level"] == "store/item"]
    return {"WRMSSE": by_level.mean(), "bias": errors(bottom["forecast"], bottom["actual"])["bias"]}
