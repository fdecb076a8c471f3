"""A `Dataset` in Spark. It uses the 3.5 API, and nothing that Spark Connect lacks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyspark
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from retail_spark.engine import worker
from retail_spark.engine.dataset import BatchWork, Dataset, Join
from retail_spark.engine.packing import PACKED_TYPES, UNPACKED_TYPES, pack, packed_fields, unpack
from retail_spark.engine.parcels import from_bytes, gathered, to_bytes
from retail_spark.engine.schema import Fields, fields, spark_schema, spark_type, to_arrow

if TYPE_CHECKING:
    from retail_spark.engine.runtime import Engine

BROADCAST_BYTES = 32 * 2**20
LITERALS = 50
_TAKES_ARROW = int(pyspark.__version__.split(".")[0]) >= 4


def to_spark(spark: SparkSession, table: pa.Table, *, packed: bool) -> DataFrame:
    types = {field.name: spark_type(field.type) for field in table.schema}
    if packed:
        types = packed_fields(types)
        table = pack(table)
    schema = spark_schema(types)
    if not len(table):
        nothing = (f"cast(null as {kind}) as `{name}`" for name, kind in types.items())
        return spark.range(0).selectExpr(*nothing)
    if _TAKES_ARROW:
        return spark.createDataFrame(table.combine_chunks(), schema)
    # Spark 3.5 would convert row by row unless the session has Arrow switched on.
    parcels = [
        [bytearray(to_bytes(table.slice(at, 50_000)))] for at in range(0, len(table), 50_000)
    ]
    return spark.createDataFrame(parcels, "parcel binary").mapInArrow(_opened, schema)


def _opened(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for parcel in batch["parcel"]:
            yield from from_bytes(parcel.as_buffer()).to_batches()


def _with_arrays_packed(frame: DataFrame) -> DataFrame:
    types = dict(frame.dtypes)
    if not any(kind in PACKED_TYPES for kind in types.values()):
        return frame
    return frame.mapInArrow(_packed, spark_schema(packed_fields(types)))


def _packed(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in gathered(batches):
        yield from pack(table).to_batches()
    worker.rest()


def _unpacked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in gathered(batches):
        yield from unpack(table, nan_as_null=True).to_batches()
    worker.rest()


def is_small(rows: Dataset) -> bool:
    return rows.is_local and rows.arrow().nbytes <= BROADCAST_BYTES


def _sort_key(term: str) -> Column:
    column = F.expr(term.removesuffix(" desc"))
    return column.desc() if term.endswith(" desc") else column


class SparkDataset(Dataset):
    is_local = False

    def __init__(self, engine: "Engine", frame: DataFrame, laid_out: bool = False) -> None:
        self.engine = engine
        self._frame = frame
        self.laid_out = laid_out

    def _then(self, frame: DataFrame, laid_out: bool | None = None) -> Dataset:
        return SparkDataset(self.engine, frame, self.laid_out if laid_out is None else laid_out)

    @property
    def fields(self) -> dict[str, str]:
        return {
            name: UNPACKED_TYPES.get(kind, kind).replace("bigint", "long")
            for name, kind in self._frame.dtypes
        }

    def select(self, *names: str, **expressions: str) -> Dataset:
        named = (f"{each} as `{name}`" for name, each in expressions.items())
        return self._then(self._frame.selectExpr(*(f"`{name}`" for name in names), *named))

    def where(self, condition: str) -> Dataset:
        return self._then(self._frame.filter(condition))

    def group(self, *keys: str, **aggregates: str) -> Dataset:
        if not aggregates:
            return self._then(self._frame.select(*keys).distinct(), False)
        columns = (F.expr(each).alias(name) for name, each in aggregates.items())
        return self._then(self._frame.groupBy(*keys).agg(*columns), False)

    def join(
        self, other: Dataset, on: Sequence[str], how: Join = "inner", broadcast: bool = False
    ) -> Dataset:
        if other.is_local:
            other = other.checkpoint()
        # Spark sizes a Python pass's result by its input, which may be a list of files. Left to
        # choose, it would take the whole history for a few bytes, and collect it to broadcast.
        right = other.packed_frame().hint("broadcast" if broadcast or is_small(other) else "merge")
        if how == "cross":
            return self._then(self._frame.crossJoin(right))
        return self._then(self._frame.join(right, list(on), how))

    def where_in(self, name: str, values: Iterable[str], wanted: bool = True) -> Dataset:
        # A join would cost a Spark job, to broadcast them.
        if len(values := list(values)) > LITERALS:
            return super().where_in(name, values, wanted)
        return self._then(self._frame.filter(F.col(name).isin(values).eqNullSafe(True) == wanted))

    def append(self, other: Dataset) -> Dataset:
        # Arrays that were read from a stored table are not packed yet.
        left = _with_arrays_packed(self._frame)
        right = _with_arrays_packed(other.packed_frame())
        rows = left.unionByName(right, allowMissingColumns=True)
        return self._then(rows, self.laid_out and other.laid_out)

    def explode(self, keys: Sequence[str], arrays: Sequence[str]) -> Dataset:
        zipped = F.posexplode(F.arrays_zip(*arrays)).alias("position", "_each")
        plain = self.select(*keys, *arrays).frame()
        rows = plain.select(*keys, zipped).select(*keys, "position", "_each.*")
        return self._then(rows, True)

    def order_by(self, *order: str, limit: int | None = None) -> Dataset:
        frame = self._frame.orderBy(*map(_sort_key, order)) if order else self._frame
        return self._then(frame if limit is None else frame.limit(limit), bool(order))

    def substitute(self, pattern: str, prefix: str) -> Dataset:
        texts = (name for name, kind in self.fields.items() if kind == "string")
        changed = {name: F.regexp_replace(name, pattern, f"{prefix}$1") for name in texts}
        return self._then(self._frame.withColumns(changed))

    def map(self, work: BatchWork, schema: str | Fields) -> Dataset:
        return MappedDataset(self.engine, self._frame, work, fields(schema))

    def checkpoint(self) -> Dataset:
        return self._then(self.engine.checkpoint(self._frame))

    def arrow(self) -> pa.Table:
        frame: Any = self._frame
        table = frame.toArrow() if _TAKES_ARROW else self._collected()
        return to_arrow(unpack(table, nan_as_null=True), self.fields)

    def _collected(self) -> pa.Table:
        def wrapped(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in gathered(batches):
                yield pa.RecordBatch.from_pydict({"parcel": [to_bytes(table)]})

        # Spark 3.5 has no public way to collect Arrow, and pandas would lose the types.
        if not any(kind.startswith("array") for kind in self.fields.values()):
            return pa.Table.from_pylist([row.asDict() for row in self._frame.collect()])
        parcels = self._frame.mapInArrow(wrapped, "parcel binary").collect()
        return pa.concat_tables([from_bytes(row[0]) for row in parcels] or [pa.table({})])

    def frame(self) -> DataFrame:
        if not any(kind in UNPACKED_TYPES for _, kind in self._frame.dtypes):
            return self._frame
        return self._frame.mapInArrow(_unpacked, spark_schema(self.fields))

    def packed_frame(self) -> DataFrame:
        return self._frame


class MappedDataset(SparkDataset):
    """The result of `map`. Further Python work joins the same pass, so that the rows between the
    two never enter the JVM, which would convert them one at a time."""

    def __init__(
        self, engine: "Engine", source: DataFrame, work: BatchWork, schema: Fields
    ) -> None:
        def call(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for table in _results(batches, work, schema):
                yield from pack(table).to_batches()

        frame = source.mapInArrow(call, spark_schema(packed_fields(schema)))
        super().__init__(engine, frame, laid_out=True)
        self._source = source
        self._work = work
        self._schema = schema

    def select(self, *names: str, **expressions: str) -> Dataset:
        if expressions:
            return super().select(*names, **expressions)
        schema = {name: self._schema[name] for name in names}
        return MappedDataset(self.engine, self._source, self._work, schema)

    def map(self, work: BatchWork, schema: str | Fields) -> Dataset:
        first_work = self._work
        first_schema = self._schema

        def both(table: pa.Table) -> pd.DataFrame | pa.Table:
            between = to_arrow(first_work(table), first_schema)
            return work(between) if len(between) else between

        return MappedDataset(self.engine, self._source, both, fields(schema))

    def consume(self, sink: Callable[[Iterator[pa.Table]], pa.Table], schema: str) -> pd.DataFrame:
        """Hand each task's rows to `sink` on its executor, and collect what that returns."""
        work = self._work
        own_schema = self._schema

        def call(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            yield from to_arrow(sink(_results(batches, work, own_schema)), schema).to_batches()

        return self._then(self._source.mapInArrow(call, spark_schema(schema))).collect()


def _results(
    batches: Iterable[pa.RecordBatch], work: BatchWork, schema: Fields
) -> Iterator[pa.Table]:
    worker.reuse_memory()
    for table in gathered(batches):
        yield to_arrow(work(unpack(table)), schema)
    worker.rest()
