"""A part of an input table: a group of files that share a layout, or one Spark table."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import gathered
from retail_spark.engine.runtime import Engine

# Turns batches of a scan's dataset into tables of cells, with a column cN for each position N that
# was asked for.
Decoder = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.Table]]


class Scan(Protocol):
    def __call__(self, positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        """Plan to read the columns at these positions.

        Returns a dataset to map over, and the function that turns its batches into cells. The
        dataset may hold the rows themselves, raw lines, or only the numbers of file splits to open.
        """


@dataclass(frozen=True)
class Part:
    # One name for each position. An empty name marks a column that cannot be used.
    names: Sequence[str]
    # The positions of the columns that hold text.
    text_columns: frozenset[int]
    # The first file's name, or the table's, for messages.
    file: str
    # The detected format in words, which the job `check` prints.
    description: str
    # This is a function because counting a Spark table costs a job.
    estimate_rows: Callable[[], int]
    scan: Scan
    on_disk: bool = False
    # The decimal mark, where the file shows it.
    decimal: str | None = None
    # The reason why none of the rows can be used, as when the file duplicates another.
    fault: str | None = None
    # By position, the time zone of timestamp columns whose type names none.
    time_zones: Mapping[int, str] = field(default_factory=dict)
    # The version of the lake table that the part comes from.
    version: str | None = None


def positional_names(positions: Iterable[int]) -> list[str]:
    """Name columns c0, c1 and so on, so that no name of the user's enters an expression."""
    return [f"c{position}" for position in positions]


def frame_part(
    engine: Engine, frame: DataFrame, file: str, description: str = "Spark table"
) -> Part:
    """Present a Spark DataFrame as a part. `file` is what messages call it."""
    renamed = frame.toDF(*positional_names(range(len(frame.columns))))

    def scan(positions: Sequence[int], *, on_driver: bool) -> tuple[Dataset, Decoder]:
        return engine.in_spark(renamed.select(*positional_names(positions))), gathered

    text_columns = frozenset(
        position
        for position, (_, kind) in enumerate(frame.dtypes)
        if "char" in kind or kind == "string"
    )
    return Part(
        names=frame.columns,
        text_columns=text_columns,
        file=file,
        description=description,
        estimate_rows=functools.cache(frame.count),
        scan=scan,
    )
