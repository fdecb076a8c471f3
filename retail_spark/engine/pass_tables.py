"""Several tables out of one pass, which Spark lets return only one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.engine.dataset import Tables
from retail_spark.engine.packing import pack, packed_fields, packed_type
from retail_spark.engine.parcels import from_bytes, to_bytes
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import Fields, fields, spark_schema, to_arrow
from retail_spark.engine.task import SIDE_TABLES, Results

TABLE = "_table"
PARCELLED = f"{TABLE} string, parcel binary"
Pieces = Iterable[tuple[str, pa.Table]]


class PassTables:
    """The tables of a pass: as pieces in Python, and in Spark as parcels or one wide table."""

    def __init__(self, schemas: Mapping[str, str | Fields]) -> None:
        self.schemas = {name: fields(each) for name, each in {**schemas, **SIDE_TABLES}.items()}
        own = {f"{t}__{n}": kind for t, each in self.schemas.items() for n, kind in each.items()}
        self._wide = {TABLE: "string", **own}
        self.wide_schema = spark_schema(packed_fields(self._wide))

    def pieces(self, results: Iterable[Results]) -> Pieces:
        for result in results:
            for name, rows in result.items():
                if len(rows):
                    yield name, to_arrow(rows, self.schemas[name])

    def parcelled(self, pieces: Pieces) -> pd.DataFrame:
        rows = [(name, to_bytes(table)) for name, table in pieces]
        return pd.DataFrame(rows, columns=[TABLE, "parcel"])

    def opened(self, batches: Iterable[pa.RecordBatch]) -> Pieces:
        for batch in batches:
            for name, parcel in zip(batch[TABLE].to_pylist(), batch["parcel"], strict=True):
                yield name, from_bytes(parcel.as_buffer())

    def widened(self, pieces: Pieces) -> Iterator[pa.RecordBatch]:
        """Each table has columns of its own, null in the others' rows."""
        for table, piece in pieces:
            rows = pack(piece)
            given = {f"{table}__{name}": rows[name] for name in rows.column_names}
            given[TABLE] = pa.repeat(table, len(rows))
            columns = {
                name: given[name] if name in given else pa.nulls(len(rows), packed_type(kind))
                for name, kind in self._wide.items()
            }
            yield from pa.table(columns).to_batches()

    def on_driver(self, engine: Engine, pieces: Pieces) -> Tables:
        found = defaultdict(list)
        for name, table in pieces:
            found[name].append(table)
        return {
            name: engine.rows(pa.concat_tables(found[name]) if found[name] else [], schema)
            for name, schema in self.schemas.items()
        }

    def in_spark(self, engine: Engine, wide: DataFrame) -> Tables:
        # Every table reads this result, and it would be worked out again for each.
        kept = engine.in_spark(wide).checkpoint()
        return {
            table: kept.where(f"{TABLE} = '{table}'").select(**{n: f"{table}__{n}" for n in names})
            for table, names in self.schemas.items()
        }
