"""The output tables as the report sees them, and bounded ways to read them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from retail_spark.engine.frames import to_pandas

ROWS = 10
Facts = dict[str, Any]


@dataclass(frozen=True)
class Stored:
    """The output folder's tables, each opened only if it is asked for."""

    runs: Mapping[str, Mapping[str, Any]]
    open: Callable[[str], DataFrame]

    def has(self, name: str) -> bool:
        return bool(self.runs.get(name, {}).get("rows"))

    def same_run(self, name: str, other: str) -> bool:
        return self.has(name) and self.runs[name]["run"] == self.runs[other]["run"]


def top(frame: DataFrame, count: int, *order: Column | str) -> pd.DataFrame:
    return to_pandas(frame.orderBy(*order).limit(count))


def top_each(frame: DataFrame, group: str, count: int, *order: Column | str) -> DataFrame:
    rank = F.row_number().over(Window.partitionBy(group).orderBy(*order))
    return frame.withColumn("_rank", rank).filter(F.col("_rank") <= count)


def one(frame: DataFrame, **columns: Column) -> Facts:
    return (
        frame.agg(*(column.alias(name) for name, column in columns.items())).collect()[0].asDict()
    )
