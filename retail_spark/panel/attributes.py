"""Item attributes as codes or measures, and how alike two items are on each."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.panel.constants import METRIC_SHARE, SIZE_SCALE

# Each unit in grams, millilitres or pieces. A gram counts as a millilitre, which is near enough for
# most groceries.
UNITS = {
    **dict.fromkeys(
        ["", "g", "gr", "gm", "gram", "ml", "cc", "ct", "count", "pk", "pack", "ea", "pc"], 1.0
    ),
    **dict.fromkeys(["kg", "l", "lt", "ltr", "liter", "litre"], 1000.0),
    **{"mg": 0.001, "cl": 10.0, "dl": 100.0, "oz": 28.3495, "ounce": 28.3495, "floz": 29.5735},
    **{"lb": 453.592, "pound": 453.592, "pt": 473.176, "qt": 946.353, "gal": 3785.41},
    # The metric units as Cyrillic, Chinese and Arabic labels write them.
    **dict.fromkeys(["\u0433", "\u0433\u0440", "мл", "шт", "克", "毫升", "غ", "جم", "مل"], 1.0),
    **dict.fromkeys(["кг", "л", "千克", "公斤", "升", "كغ", "كجم", "لتر"], 1000.0),
}
# An optional multiplier, a number and a unit, as in "6 x 330 ml".
_SIZE = re.compile(r"(?:(\d+)\s*[x\u00d7]\s*)?(\d[\d.,]*|\.\d+)\s*((?:[^\W\d]|[. ])*?)s?\.?")
# The names of columns whose numbers are labels, and not measures.
_CODE = re.compile(
    r"(?:^|[\W_])(?:id|code|no|nr|num|number|key)$|brand|manufacturer|supplier", re.I
)


def parse_size(text: str) -> float:
    """Read a size such as '1.5 LT' as 1500. The result is NaN if the text is no size or number."""
    match = _SIZE.fullmatch(text.strip().lower())
    unit = re.sub(r"[. ]", "", match[3]) if match else None
    if not match or unit not in UNITS:
        return np.nan
    # A comma before three digits separates thousands. Any other is a decimal comma.
    number = re.sub(r"(?<=[1-9]),(?=\d{3}\b)", "", match[2]).replace(",", ".")
    try:
        return float(match[1] or 1) * float(number) * UNITS[unit]
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Attribute:
    name: str
    # Whether it is a measure, such as a size. Otherwise it is nominal, such as a brand.
    metric: bool
    # For each item, its measure or its position in `levels`. NaN where none was given.
    values: Array
    levels: tuple[str, ...] = ()

    def take(self, items: Array) -> "Attribute":
        """The attribute of some items, chosen by a mask or by their positions."""
        return replace(self, values=self.values[items])

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values[~np.isnan(self.values)])) > 1

    def similarity(self) -> Array:
        """Items x items, from 0 to 1. An item with no value is similar only to itself."""
        if self.metric:
            if (self.values <= 0).any():
                scaled = self.values / np.nanstd(self.values)
            else:
                scaled = np.log(self.values) / SIZE_SCALE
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
        measures = given.map({text: parse_size(text) for text in given.unique()}).astype(float)
        mostly_measures = len(given) > 0 and measures.notna().mean() >= METRIC_SHARE
        metric = bool(mostly_measures and not _CODE.search(name))
        if metric:
            values = measures
            levels = []
        else:
            codes, levels = pd.factorize(given.str.casefold(), sort=True)
            values = pd.Series(codes, given.index)
        by_item = values.reindex(column.index).to_numpy(dtype=float)
        attributes.append(Attribute(name, metric, by_item, tuple(levels)))
    return attributes
