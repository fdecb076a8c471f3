"""A batch of an input's rows, whose columns are found by name and cleaned as they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.files.delimited import OVERLONG
from retail_spark.inputs.stamps import Zones, as_stamp
from retail_spark.inputs.values import as_number, as_text, coded_texts

TOO_MANY_CELLS = "has more cells than the header"
TOTAL_ROW = "is a total row"


@dataclass(frozen=True)
class Cells:
    rows: pa.Table
    # Each name's position in the file.
    places: Mapping[str, int]
    decimal: str | None
    zones: Zones
    own_zones: Mapping[int, str]
    # Why none of the file's rows can be used.
    fault: str | None

    def __len__(self) -> int:
        return len(self.rows)

    def _column(self, name: str) -> pa.ChunkedArray:
        return self.rows[f"c{self.places[name]}"]

    def text(self, name: str | None, otherwise: str | None = None) -> pd.Categorical:
        if name is None:
            return coded_texts([otherwise], np.zeros(len(self), dtype=int))
        return as_text(self._column(name))

    def stamp(self, name: str) -> pd.Categorical:
        return as_stamp(self._column(name), self.zones, self.own_zones.get(self.places[name]))

    def number(self, name: str) -> tuple[Array, pd.Categorical]:
        """The numbers, and the text of each cell that is neither blank nor a number."""
        return as_number(self._column(name), self.decimal)

    def faults(self, found: Mapping[str, Array]) -> pd.Categorical:
        """For each row, the first reason not to use it: the file's own, then those `found`."""
        own = {self.fault: np.ones(len(self), dtype=bool)} if self.fault else {}
        if OVERLONG in self.rows.column_names:
            own[TOO_MANY_CELLS] = np.asarray(self.rows[OVERLONG])
        masks = {**own, **found}
        return coded_texts(masks, np.select(list(masks.values()), list(range(len(masks))), -1))
