"""A batch of an input's rows, whose columns are found by name and cleaned as they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.files.delimited import OVERLONG
from retail_spark.inputs.timestamps import TimeZones, as_date_text
from retail_spark.inputs.values import as_number, as_text, to_categorical

# A fault is a reason to set a row aside. It completes the sentence "Set aside 1 row that ...".
TOO_MANY_CELLS = "has more cells than the header"
TOTAL_ROW = "is a total row"


@dataclass(frozen=True)
class Cells:
    rows: pa.Table
    # Each column's position in the file, by its name.
    positions: Mapping[str, int]
    decimal: str | None
    zones: TimeZones
    # By position, the time zone of timestamp columns whose type names none.
    column_zones: Mapping[int, str]
    # The reason why none of the file's rows can be used, if there is one.
    fault: str | None

    def __len__(self) -> int:
        return len(self.rows)

    def _column(self, name: str) -> pa.ChunkedArray:
        return self.rows[f"c{self.positions[name]}"]

    def text(self, name: str | None, otherwise: str | None = None) -> pd.Categorical:
        """Read a column as text. With no `name`, every row gets the value `otherwise`."""
        if name is None:
            return to_categorical([otherwise], np.zeros(len(self), dtype=int))
        return as_text(self._column(name))

    def date_text(self, name: str) -> pd.Categorical:
        """Read a column of dates or timestamps as text with no time of day."""
        zone = self.column_zones.get(self.positions[name])
        return as_date_text(self._column(name), self.zones, zone)

    def number(self, name: str) -> tuple[Array, pd.Categorical]:
        """Return a column's numbers and its parse errors, each of shape (rows,)."""
        return as_number(self._column(name), self.decimal)

    def faults(self, found: Mapping[str, Array]) -> pd.Categorical:
        """Return each row's first fault, or null if it has none.

        `found` maps further faults to masks of shape (rows,). The file's own faults come first.
        """
        masks = {}
        if self.fault:
            masks[self.fault] = np.ones(len(self), dtype=bool)
        if OVERLONG in self.rows.column_names:
            masks[TOO_MANY_CELLS] = np.asarray(self.rows[OVERLONG])
        masks.update(found)
        first_fault = np.select(list(masks.values()), list(range(len(masks))), default=-1)
        return to_categorical(masks, first_fault)
