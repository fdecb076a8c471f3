"""A table that is either in Spark or, if it came from small files, on the driver.

A Spark job costs about a second however little it does, and a run takes hundreds. So each stage is
written once against this class, and runs wherever its input is.

Expressions are in the SQL that Spark and DuckDB share, with backticks for quoting. Only what is
listed below may be used. tests/engine/test_conformance.py runs each entry on both engines, and
fails if the source uses a function that is not listed. Users' text never enters an expression:
see `Dataset.where_in`.

- Operators: + - * / %, comparisons, `between`, `in`, `is null`, `and`, `or`, `not` and `case`.
- Casts to int, long, double and string, and literals such as `date '2025-01-31'`.
- The functions in SQL_FUNCTIONS, and windows with `partition by` and `order by`.

The engines differ in these cases, which callers must avoid:

- A zero divisor raises an error in Spark and gives infinity in DuckDB, so use `sql_divide`.
- `concat` with a null is null in Spark and skips the null in DuckDB.
- A cast from a fraction to an integer truncates in Spark and rounds in DuckDB, so `round` first.
- Inside an array, NaN may come back as null, so the two must mean the same.
- A literal such as 0.1 is a decimal, so write a double as 1e-1, or format it with `:e`.
- `ln` and `sqrt` outside their domains give null or NaN in Spark, and raise an error in DuckDB.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.engine.schema import Fields
from retail_spark.limits import Limit

if TYPE_CHECKING:
    from retail_spark.engine.runtime import Engine

SQL_FUNCTIONS = frozenset(
    {
        *("abs", "exp", "floor", "greatest", "least", "ln", "pow", "round", "sign", "sqrt"),
        *("cast", "coalesce", "nullif"),
        *("chr", "concat", "concat_ws", "md5"),
        *(
            "avg",
            "count",
            "max",
            "max_by",
            "min",
            "min_by",
            "stddev",
            "stddev_samp",
            "sum",
            "row_number",
        ),
    }
)
Join = Literal["inner", "left", "semi", "anti", "cross"]


BatchWork = Callable[[pa.Table], pd.DataFrame | pa.Table]


class Dataset(ABC):
    engine: "Engine"
    is_local: bool
    # Whether to write the rows as they lie, since a shuffle would double the cost. They are sorted,
    # read from a stored table, or made by `explode` or `map`, and so spread as the series are.
    laid_out = False

    @property
    @abstractmethod
    def fields(self) -> dict[str, str]: ...

    @abstractmethod
    def select(self, *names: str, **expressions: str) -> "Dataset": ...

    @abstractmethod
    def where(self, condition: str) -> "Dataset": ...

    @abstractmethod
    def group(self, *keys: str, **aggregates: str) -> "Dataset":
        """One row for each value of the keys. With no aggregates, the distinct keys."""

    @abstractmethod
    def join(
        self, other: "Dataset", on: Sequence[str], how: Join = "inner", broadcast: bool = False
    ) -> "Dataset":
        """The keys, then this table's other columns, then `other`'s. A null matches nothing.

        `broadcast` promises that `other` is small at any size of chain, so these rows stay put.
        """

    @abstractmethod
    def append(self, other: "Dataset") -> "Dataset":
        """Both tables' rows, by column name; null where one lacks a column."""

    @abstractmethod
    def explode(self, keys: Sequence[str], arrays: Sequence[str]) -> "Dataset":
        """One row per element of the equally long `arrays`, with its `position` from 0."""

    @abstractmethod
    def order_by(self, *order: str, limit: int | None = None) -> "Dataset":
        """Sorted by columns, each perhaps followed by ' desc'."""

    @abstractmethod
    def substitute(self, pattern: str, prefix: str) -> "Dataset":
        """In every text column, replace a match by `prefix` and the pattern's one group."""

    @abstractmethod
    def map(self, work: BatchWork, schema: str | Fields) -> "Dataset":
        """Apply `work` to the rows, in batches of any size and order."""

    @abstractmethod
    def checkpoint(self) -> "Dataset":
        """Compute the rows once, however often they are then used."""

    @abstractmethod
    def arrow(self) -> pa.Table: ...

    @abstractmethod
    def frame(self) -> DataFrame: ...

    @abstractmethod
    def packed_frame(self) -> DataFrame:
        """As `frame`, but arrays may be bytes, as `packing.py` says. It is for the engine alone."""

    @property
    def columns(self) -> list[str]:
        return list(self.fields)

    def assign(self, **expressions: str) -> "Dataset":
        return self.select(**{**{name: f"`{name}`" for name in self.columns}, **expressions})

    def drop(self, *names: str) -> "Dataset":
        return self.select(*(name for name in self.columns if name not in names))

    def where_in(self, name: str, values: Iterable[str], wanted: bool = True) -> "Dataset":
        """The rows whose text column holds one of these values; or, if not `wanted`, the others."""
        listed = self.engine.rows([[value] for value in values], f"{name} string")
        return self.join(listed, [name], "semi" if wanted else "anti").select(*self.columns)

    def by_position(self, name: str, kind: str, values: Iterable[Any]) -> "Dataset":
        """After `explode`: a column that depends on the position alone, such as the date."""
        lookup = self.engine.rows(enumerate(values), f"position int, {name} {kind}")
        return self.join(lookup, ["position"])

    def collect(self) -> pd.DataFrame:
        """For a table that the caller knows to be small."""
        return self.arrow().to_pandas(use_threads=False)

    def collect_within(self, limit: Limit, where: str) -> pd.DataFrame:
        """For a table whose size the user decides. Never takes more than the limit."""
        rows = self.order_by(limit=limit.most + 1).collect()
        if len(rows) > limit.most:
            limit.check(self.count(), where)
        return rows

    def records(self) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = self.arrow().to_pylist()
        return found

    def aggregate(self, **aggregates: str) -> dict[str, Any]:
        """Aggregates over the whole table, by name."""
        return self.group(**aggregates).records()[0]

    def distinct(self, name: str) -> list[Any]:
        return sorted(row[name] for row in self.group(name).records() if row[name] is not None)

    def count(self) -> int:
        return int(self.aggregate(n="count(*)")["n"])


Tables = dict[str, Dataset]


def union(tables: Iterable[Dataset]) -> Dataset:
    return reduce(lambda left, right: left.append(right), tables)


def sql_divide(numerator: str, denominator: str) -> str:
    """A quotient that is null, in or out of ANSI mode, where the denominator is zero."""
    return f"(({numerator}) / nullif({denominator}, 0))"


def sums(*names: str) -> dict[str, str]:
    return {name: f"sum(`{name}`)" for name in names}


def count_where(condition: str) -> str:
    return f"count(case when {condition} then 1 end)"
