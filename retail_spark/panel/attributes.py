"""Item attributes as codes or measures, and how alike two items are on each."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan

# Grams, millilitres or pieces. A gram counts as a millilitre: near enough for most groceries.
UNITS = {
    **dict.fromkeys(
        ["", "g", "gr", "gm", "gram", "ml", "cc", "ct", "count", "pk", "pack", "ea", "pc"], 1.0
    ),
    **dict.fromkeys(["kg", "l", "lt", "ltr", "liter", "litre"], 1000.0),
    **{"mg": 0.001, "cl": 10.0, "dl": 100.0, "oz": 28.3495, "ounce": 28.3495, "floz": 29.5735},
    **{"lb": 453.592, "pound": 453.592, "pt": 473.176, "qt": 946.353, "gal": 3785.41},
}
_SIZE = re.compile(r"(?:(\d+)\s*[x\u00d7]\s*)?(\d[\d.,]*|\.\d+)\s*([a-z. ]*?)s?\.?")
_CODE = re.compile(
    r"(?:^|[\W_])(?:id|code|no|nr|num|number|key)$|brand|manufacturer|supplier", re.I
)
# Items twice the size of each other are about a third alike.
SIZE_SCALE = 0.65


def measure(text: str) -> float:
    """'1.5 LT' as 1500; NaN if the text is no size or number."""
    match = _SIZE.fullmatch(text.strip().lower())
    unit = re.sub(r"[. ]", "", match[3]) if match else None
    if not match or unit not in UNITS:
        return np.nan
    number = re.sub(r"(?<=[1-9]),(?=\d{3}\b)", "", match[2]).replace(",", ".")
    try:
        return float(match[1] or 1) * float(number) * UNITS[unit]
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Attribute:
    name: str
    metric: bool
    # One per item: a measure, or a code for a nominal level. NaN where not given.
    values: Array
    levels: tuple[str, ...] = ()

    def take(self, items: Array) -> "Attribute":
        return replace(self, values=self.values[items])

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values[~np.isnan(self.values)])) > 1

    def similarity(self) -> Array:
        """items x items, from 0 to 1. An item with no value is like only itself."""
        if self.metric:
            positive = not (self.values <= 0).any()
            scaled = (
                np.log(self.values) / SIZE_SCALE
                if positive
                else self.values / np.nanstd(self.values)
            )
            alike = fill_nan(np.exp(-np.abs(scaled[:, None] - scaled)))
        else:
            alike = (self.values[:, None] == self.values) * 1.0
        np.fill_diagonal(alike, 1.0)
        return alike


def parse_attributes(labels: pd.DataFrame) -> list[Attribute]:
    """A column of sizes or numbers is metric, unless its name says that it holds codes."""
    attributes = []
    for name, column in labels.items():
        given = column.dropna().astype(str)
        measures = given.map({text: measure(text) for text in given.unique()}).astype(float)
        metric = len(given) > 0 and measures.notna().mean() >= 0.8 and not _CODE.search(name)
        numbers, levels = pd.factorize(given.str.casefold(), sort=True)
        values = (measures if metric else pd.Series(numbers, given.index)).reindex(column.index)
        named = () if metric else tuple(levels)
        attributes.append(Attribute(name, bool(metric), values.to_numpy(dtype=float), named))
    return attributes


def overall_similarity(attributes: list[Attribute], items: int) -> Array:
    """The mean over the attributes that tell these items apart; all ones if none does."""
    useful = [attribute.similarity() for attribute in attributes if attribute.varies]
    return np.asarray(np.mean(useful, axis=0)) if useful else np.ones((items, items))
