"""Flat schemas such as 'item string, units array<double>', and tables that follow them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array

# Column names and their Spark types.
Fields = Mapping[str, str]
_ARROW = {"int": "int32", "long": "int64", "bigint": "int64", "date": "date32"}
_SPARK = {"int32": "int", "int64": "long", "bool": "boolean", "date32[day]": "date"}


@dataclass(frozen=True)
class Column:
    name: str
    # As Spark writes it, such as `double` or `array<float>`.
    type: str
    # In full sentences. For an array, it gives the shape.
    meaning: str


@dataclass(frozen=True, eq=False)
class Schema(Mapping[str, str]):
    """A declared table. It maps each column's name to its type, so it serves wherever `Fields` do.

    Each package declares its tables in its own `tables.py`. The data dictionary is generated from
    those that are published.
    """

    name: str
    # What one row is, and which jobs write the table.
    about: str
    # The columns that tell one row from another; none if rows may repeat.
    key: Sequence[str]
    columns: Sequence[Column]

    def __getitem__(self, name: str) -> str:
        return {column.name: column.type for column in self.columns}[name]

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def expand(self, name: str, names: Sequence[str]) -> "Schema":
        """The same table with one column repeated under several names, as quantiles are."""
        columns: list[Column] = []
        for column in self.columns:
            copies = names if column.name == name else [column.name]
            columns += [replace(column, name=each) for each in copies]
        return replace(self, columns=columns)


def fields(schema: str | Fields) -> dict[str, str]:
    if isinstance(schema, str):
        return dict(field.split() for field in schema.split(","))
    return dict(schema)


def spark_schema(schema: str | Fields) -> str:
    return ", ".join(f"`{name}` {kind}" for name, kind in fields(schema).items())


def arrow_type(kind: str) -> pa.DataType:
    if kind.startswith("array<"):
        return pa.list_(arrow_type(kind.removeprefix("array<").removesuffix(">")))
    return pa.type_for_alias(_ARROW.get(kind, kind))


def spark_type(kind: pa.DataType) -> str:
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return f"array<{spark_type(kind.value_type)}>"
    if pa.types.is_decimal(kind):
        return "double" if kind.scale else "long"
    name = str(kind).removeprefix("large_")
    return _SPARK.get(name, name)


def to_arrow(rows: pd.DataFrame | pa.Table, schema: str | Fields) -> pa.Table:
    """NaN becomes null, inside arrays too. A date may be given as days since 1970."""
    types = {name: arrow_type(kind) for name, kind in fields(schema).items()}
    if not len(rows):
        return pa.schema(types).empty_table()
    if isinstance(rows, pa.Table):
        return pa.table({name: rows[name].cast(kind) for name, kind in types.items()})
    return pa.table({name: _column(rows[name], kind) for name, kind in types.items()})


def _column(column: pd.Series, kind: pa.DataType) -> pa.Array:
    if pa.types.is_list(kind) and (missing := column.isna().to_numpy()).any():
        if missing.all():
            return pa.nulls(len(column), kind)
        present = _column(column[~missing], kind)
        return present.take(pa.array(np.cumsum(~missing) - 1, mask=missing))
    if pa.types.is_list(kind) and pa.types.is_floating(kind.value_type):
        values = _flat(column, kind.value_type.to_pandas_dtype())
        return pa.ListArray.from_arrays(_offsets(column), pa.array(values, from_pandas=True))
    if pa.types.is_list(kind) and pa.types.is_boolean(kind.value_type):
        return pa.ListArray.from_arrays(_offsets(column), pa.array(_flat(column, bool)))
    if pa.types.is_list(kind) and pa.types.is_string(kind.value_type):
        texts = pa.array(
            list(itertools.chain.from_iterable(column.to_numpy())),
            pa.string(),
            from_pandas=True,
        )
        return pa.ListArray.from_arrays(_offsets(column), texts)
    if pa.types.is_date(kind) and column.dtype.kind in "iuf":
        return pa.array(column, pa.int32(), from_pandas=True).cast(kind)
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories):
        return pa.array(column).cast(kind)
    numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind)
    return pa.array(column if numeric else column.astype(object), kind, from_pandas=True)


def _flat(column: pd.Series, kind: type) -> Array:
    return np.concatenate(column.to_list(), dtype=kind, casting="unsafe")


def _offsets(column: pd.Series) -> Array:
    lengths = np.fromiter(map(len, column.to_numpy()), dtype=np.int64, count=len(column))
    return np.asarray(np.r_[0, np.cumsum(lengths)], dtype=np.int32)


def stack(column: pd.Series, *shape: int) -> Array:
    """A column of equally long arrays as one array, with a row of `shape` for each."""
    flat = _flat(column, float)
    return flat.reshape(len(column), *(shape or (len(flat) // len(column),)))


def take_names(names: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """These `rows` of some text columns, for a long table. They are categoricals, so that a text is
    converted once, and not each time that it is repeated."""
    return names.astype("category").take(rows)


def unstack(values: Array) -> list[Array]:
    """The reverse of `stack`: from rows x any shape to a flat array for each row."""
    width = int(np.prod(values.shape[1:]))
    return list(np.ascontiguousarray(values).reshape(len(values), width))
