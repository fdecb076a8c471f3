"""Driver columns as numbers. One that holds words becomes flags."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.task import Results
from retail_spark.inputs.cells import Cells
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import EMPTY, NO, each_text
from retail_spark.problems import Notes

MOST_WORDS = 8
SAMPLE = 200
_OFF = (*EMPTY, *NO, "0")


@dataclass(frozen=True)
class Driver:
    column: str
    worded: bool = False
    # The word that switches this flag on; None for any word.
    word: str | None = None

    @property
    def name(self) -> str:
        return f"{self.column}={self.word}" if self.word else self.column

    def flag(self, texts: pd.Categorical) -> Array:
        def is_on(text: str) -> bool:
            return text.lower() == self.word if self.word else text.lower() not in _OFF

        return each_text(texts, is_on) * 1.0


def find_drivers(table: Table, names: list[str], notes: Notes) -> list[Driver]:
    texts = [name for name in names if table.holds_text(table.named(name, "sales.drivers"))]

    def sample(cells: Cells) -> Results:
        return {"cells": pd.concat(_fixed_sample(_distinct(cells, name)) for name in texts)}

    found = pd.DataFrame(columns=["name", "text", "word"])
    if texts:
        scan = table.scan(texts, sample, {"cells": "name string, text string, word boolean"})
        found = scan["cells"].group("name", "text", "word").collect()
    return [
        driver
        for name in names
        for driver in _expand(name, _fixed_sample(found[found["name"] == name]), notes)
    ]


def _distinct(cells: Cells, name: str) -> pd.DataFrame:
    word = each_text(cells.number(name)[1], lambda misread: misread.startswith("="))
    found = pd.DataFrame({"text": cells.text(name), "word": word}).dropna().drop_duplicates()
    found = found.assign(name=name, text=found["text"].astype(str).str.lower())
    return found[~found["text"].isin(_OFF)].drop_duplicates()


def _fixed_sample(found: pd.DataFrame) -> pd.DataFrame:
    """The same however the rows were batched."""
    return found.iloc[np.argsort(text_hash(found["text"]))[:SAMPLE]]


def _expand(name: str, found: pd.DataFrame, notes: Notes) -> list[Driver]:
    words = sorted(set(found.loc[found["word"].astype(bool), "text"]))
    if 2 * len(words) <= len(found):
        return [Driver(name)]
    if len(words) > MOST_WORDS:
        notes.info("sales", name, "Holds many different words, so it is 1 wherever it has any.")
        return [Driver(name, worded=True)]
    notes.info("sales", name, f"Holds words, so each is a flag of its own: {', '.join(words)}.")
    return [Driver(name, worded=True, word=word) for word in words]
