"""Turn driver columns into numbers. A column that holds words becomes one or more flags.

A driver is a covariate that is known ahead, such as a promotion. It is not Spark's driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.task import Results
from retail_spark.inputs.cells import Cells
from retail_spark.inputs.constants import DRIVER_SAMPLE_SIZE, MAX_DRIVER_WORDS
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import EMPTY, INVALID_PREFIX, NO, cells_where
from retail_spark.problems import Notes

# The texts that mean that a driver is off.
_OFF = (*EMPTY, *NO, "0")


@dataclass(frozen=True)
class Driver:
    column: str
    is_text: bool = False
    # The word that switches this flag on, or None if any word does.
    word: str | None = None

    @property
    def name(self) -> str:
        return f"{self.column}={self.word}" if self.word else self.column

    def flag(self, texts: pd.Categorical) -> Array:
        """Return an array of shape (rows,) that is 1.0 where the flag is on, and otherwise 0.0."""

        def is_on(text: str) -> bool:
            return text.lower() == self.word if self.word else text.lower() not in _OFF

        return cells_where(texts, is_on).astype(float)


def by_role(drivers: Sequence[Driver]) -> dict[str, Driver]:
    """Key the drivers by their internal column names: driver0, driver1 and so on."""
    return {f"driver{number}": driver for number, driver in enumerate(drivers)}


def find_drivers(table: Table, names: list[str], notes: Notes) -> list[Driver]:
    """Decide from a sample of each column's distinct values whether it holds numbers or words."""
    texts = [name for name in names if table.holds_text(table.named(name, "sales.drivers"))]

    def sample_batch(cells: Cells) -> Results:
        return {"cells": pd.concat(_fixed_sample(_distinct_values(cells, name)) for name in texts)}

    values = pd.DataFrame(columns=["name", "text", "word"])
    if texts:
        scan = table.scan(texts, sample_batch, {"cells": "name string, text string, word boolean"})
        values = scan["cells"].group("name", "text", "word").collect()
    drivers = []
    for name in names:
        drivers += _drivers_of(name, _fixed_sample(values[values["name"] == name]), notes)
    return drivers


def _distinct_values(cells: Cells, name: str) -> pd.DataFrame:
    """Return each distinct `text` that is not off, and whether it is a `word` and not a number."""
    _, parse_errors = cells.number(name)
    word = cells_where(parse_errors, lambda error: error.startswith(INVALID_PREFIX))
    values = pd.DataFrame({"text": cells.text(name), "word": word}).dropna().drop_duplicates()
    values = values.assign(name=name, text=values["text"].astype(str).str.lower())
    return values[~values["text"].isin(_OFF)].drop_duplicates()


def _fixed_sample(values: pd.DataFrame) -> pd.DataFrame:
    """Sample by hash, so that the result is the same however the rows were batched."""
    return values.iloc[np.argsort(text_hash(values["text"]))[:DRIVER_SAMPLE_SIZE]]


def _drivers_of(name: str, values: pd.DataFrame, notes: Notes) -> list[Driver]:
    """A column holds words if more than half of its sampled values are words."""
    words = sorted(set(values.loc[values["word"].astype(bool), "text"]))
    if 2 * len(words) <= len(values):
        return [Driver(name)]
    if len(words) > MAX_DRIVER_WORDS:
        notes.info("sales", name, "Holds many different words, so it is 1 wherever it has any.")
        return [Driver(name, is_text=True)]
    notes.info("sales", name, f"Holds words, so each is a flag of its own: {', '.join(words)}.")
    return [Driver(name, is_text=True, word=word) for word in words]
