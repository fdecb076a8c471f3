"""The output tables as the report sees them, and bounded ways to read them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from retail_spark.engine.dataset import Dataset

ROWS = 10
Facts = dict[str, Any]


@dataclass(frozen=True)
class Stored:
    """The output folder's tables, each opened only if it is asked for."""

    runs: Mapping[str, Mapping[str, Any]]
    open: Callable[[str], Dataset]

    def has(self, name: str) -> bool:
        return bool(self.runs.get(name, {}).get("rows"))

    def same_run(self, name: str, other: str) -> bool:
        return self.has(name) and self.runs[name]["run"] == self.runs[other]["run"]


def top(rows: Dataset, count: int, *order: str) -> pd.DataFrame:
    return rows.order_by(*order, limit=count).collect()


def top_each(rows: Dataset, group: str, count: int, *order: str) -> Dataset:
    rank = f"row_number() over (partition by `{group}` order by {', '.join(order)})"
    return rows.assign(_rank=rank).where(f"_rank <= {count}")
