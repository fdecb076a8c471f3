"""A `Dataset` on the driver: Arrow tables or local files, queried by DuckDB."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyspark.sql import DataFrame

from retail_spark.engine.dataset import BatchWork, Dataset, Join
from retail_spark.engine.schema import Fields, spark_type, to_arrow
from retail_spark.engine.spark_dataset import SparkDataset, is_small, to_spark

if TYPE_CHECKING:
    from retail_spark.engine.runtime import Engine

_numbers = itertools.count()


@functools.cache
def _database() -> Any:
    import duckdb

    settings: dict[str, Any] = {
        # Spark's order; and one thread, so that sums are added in the same order on every run.
        "default_null_order": "nulls_first_on_asc_last_on_desc",
        "threads": 1,
        "autoinstall_known_extensions": False,
        "memory_limit": "512MB",
    }
    return duckdb.connect(config=settings)


def sql_text(value: str) -> str:
    return "'" + value.replace("'", "''").replace("\0", "") + "'"


def _dialect(expression: str) -> str:
    return expression.replace("`", '"')


def _listed(names: Sequence[str], expressions: Mapping[str, str] | None = None) -> str:
    named = (f'{_dialect(each)} as "{name}"' for name, each in (expressions or {}).items())
    return ", ".join([*(f'"{name}"' for name in names), *named])


class LocalDataset(Dataset):
    """`query` reads files, or the Arrow tables in `sources`."""

    is_local = True

    def __init__(self, engine: "Engine", query: str, sources: Mapping[str, pa.Table]) -> None:
        self.engine = engine
        self.query = query
        self.sources = sources
        self._fields: dict[str, str] | None = None

    @classmethod
    def of(cls, engine: "Engine", table: pa.Table) -> "LocalDataset":
        name = f"t{next(_numbers)}"
        return cls(engine, f"from {name}", {name: table})

    @property
    def _held(self) -> pa.Table | None:
        return self.sources.get(self.query.removeprefix("from "))

    def _then(self, query: str, *others: "LocalDataset") -> "LocalDataset":
        sources = {name: t for each in (self, *others) for name, t in each.sources.items()}
        return LocalDataset(self.engine, query, sources)

    def execute(self, query: str) -> pa.Table:
        with _database().cursor() as cursor:
            for name, table in self.sources.items():
                cursor.register(name, table)
            result = cursor.sql(query)
            return pa.table({} if result is None else result)

    @property
    def fields(self) -> dict[str, str]:
        if self._fields is None:
            held = self._held
            table = self.execute(f"from ({self.query}) limit 0") if held is None else held
            self._fields = {field.name: spark_type(field.type) for field in table.schema}
        return self._fields

    def select(self, *names: str, **expressions: str) -> Dataset:
        if self._held is not None and not expressions:
            return self.of(self.engine, self._held.select(names))
        return self._then(f"select {_listed(names, expressions)} from ({self.query})")

    def where(self, condition: str) -> Dataset:
        return self._then(f"from ({self.query}) where {_dialect(condition)}")

    def matching(self, **values: str) -> "LocalDataset":
        """As `where_in`, but so that a Parquet file's other rows need not be read."""
        return self._having(f'"{name}" = {sql_text(value)}' for name, value in values.items())

    def containing(self, expression: str, parts: Iterable[str]) -> "LocalDataset":
        return self._having(f"contains({expression}, {sql_text(part)})" for part in parts)

    def _having(self, conditions: Iterable[str]) -> "LocalDataset":
        return self._then(f"from ({self.query}) where {' and '.join(['true', *conditions])}")

    def group(self, *keys: str, **aggregates: str) -> Dataset:
        by = f" group by {_listed(keys)}" if keys else ""
        return self._then(f"select {_listed(keys, aggregates)} from ({self.query}){by}")

    def join(
        self, other: Dataset, on: Sequence[str], how: Join = "inner", broadcast: bool = False
    ) -> Dataset:
        if not isinstance(other, LocalDataset):
            own = self.checkpoint()
            sent = how == "inner" and not broadcast and is_small(own)
            frame = own.packed_frame().hint("broadcast") if sent else own.packed_frame()
            return SparkDataset(self.engine, frame).join(other, on, how, broadcast)
        using = f" using ({_listed(on)})" if on else ""
        query = f"from ({self.query}) as a {how} join ({other.query}) as b{using}"
        first = f"{_listed(on)}, * exclude ({_listed(on)})" if on else "*"
        return self._then(f"select {first} from ({query})", other)

    def append(self, other: Dataset) -> Dataset:
        if not isinstance(other, LocalDataset):
            return SparkDataset(self.engine, self.packed_frame()).append(other)
        tables = [self.arrow(), other.arrow()]
        return self.of(self.engine, pa.concat_tables(tables, promote_options="permissive"))

    def explode(self, keys: Sequence[str], arrays: Sequence[str]) -> Dataset:
        position = f"(generate_subscripts(`{arrays[0]}`, 1) - 1)::int"
        return self.select(*keys, position=position, **{n: f"unnest(`{n}`)" for n in arrays})

    def order_by(self, *order: str, limit: int | None = None) -> Dataset:
        by = f" order by {_dialect(', '.join(order))}" if order else ""
        return self._then(f"from ({self.query}){by}{'' if limit is None else f' limit {limit}'}")

    def substitute(self, pattern: str, prefix: str) -> Dataset:
        change = f"{sql_text(pattern)}, {sql_text(prefix + chr(92) + '1')}"
        texts = (name for name, kind in self.fields.items() if kind == "string")
        return self.assign(**{name: f"regexp_replace(`{name}`, {change})" for name in texts})

    def map(self, work: BatchWork, schema: str | Fields) -> Dataset:
        rows = self.arrow()
        return self.engine.rows(work(rows) if len(rows) else [], schema)

    def checkpoint(self) -> Dataset:
        return self.of(self.engine, self.arrow())

    def arrow(self) -> pa.Table:
        if self._held is not None:
            return self._held
        table = self.execute(self.query)
        return to_arrow(table, {field.name: spark_type(field.type) for field in table.schema})

    def frame(self) -> DataFrame:
        return to_spark(self.engine.spark, self.arrow(), packed=False)

    def packed_frame(self) -> DataFrame:
        return to_spark(self.engine.spark, self.arrow(), packed=True)
