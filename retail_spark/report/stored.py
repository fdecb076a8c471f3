"""The output tables as the report sees them, and ways to read a bounded number of their rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from retail_spark.engine.dataset import Dataset

# The rows in one of the report's tables.
ROWS = 10
# What a section of a page shows: the variables that its template is given.
Facts = dict[str, Any]


@dataclass(frozen=True)
class OutputTables:
    """The output folder's tables, each opened only if it is asked for."""

    # Each table's entry in the manifest: its `run`, `job`, `period` and number of `rows`.
    runs: Mapping[str, Mapping[str, Any]]
    open: Callable[[str], Dataset]

    def has(self, name: str) -> bool:
        """Whether the table exists and has any rows."""
        return bool(self.runs.get(name, {}).get("rows"))

    def same_run(self, name: str, other: str) -> bool:
        """Whether `name` has rows from the run that wrote `other`, so that the two agree."""
        return self.has(name) and self.runs[name]["run"] == self.runs[other]["run"]


def top(rows: Dataset, count: int, *order: str) -> pd.DataFrame:
    """Collect the first `count` rows in this order."""
    return rows.order_by(*order, limit=count).collect()


def top_each(rows: Dataset, group: str, count: int, *order: str) -> Dataset:
    """The first `count` rows of each group, numbered from 1 in the column `_rank`."""
    rank = f"row_number() over (partition by `{group}` order by {', '.join(order)})"
    return rows.assign(_rank=rank).where(f"_rank <= {count}")
