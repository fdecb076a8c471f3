"""Every operation of `Dataset`, and every permitted SQL function, agrees on DuckDB and Spark."""

import ast
import datetime
import re
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest
from chispa import assert_approx_df_equality, assert_df_equality
from pyspark.sql import functions as F

import retail_spark
from retail_spark.engine.dataset import SQL_FUNCTIONS, Dataset, count_where, sql_divide, sums
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import spark_schema
from retail_spark.errors import InputError
from retail_spark.limits import Limit

NAN = float("nan")
DAY = datetime.date(2025, 1, 31)
FIELDS = {
    "id": "int",
    "name": "string",
    "n": "long",
    "x": "double",
    "day": "date",
    "list": "array<double>",
}
ODD_TEXT = [
    "it's",
    'a "b" `c`',
    "back\\slash $1",
    "=1+1",
    "ünï 日本 🛒",
    " pad ",
    "",
    "NULL",
    "a\nb",
]
ROWS = [
    (0, "a", 7, 2.5, DAY, [1.0, None]),
    (1, "a", 0, 0.0, None, [0.0, 2.0]),
    (2, "A", -7, -3.5, DAY, []),
    (3, None, None, None, None, None),
    (4, "nan", 2, NAN, DAY, [NAN, 1.0]),
    *((5 + n, text, n, 1.0 + n, DAY, [3.0]) for n, text in enumerate(ODD_TEXT)),
]
OTHER = [("a", 1.0), ("a", 2.0), (None, 3.0), ("it's", None), ("absent", 5.0)]

SCALARS = [
    "n + x",
    "n - x",
    "n * x",
    "n % 3",
    sql_divide("x", "n"),
    sql_divide("n", "x"),
    sql_divide("id", "n"),
    "x > 0 and not n = 2",
    "x <= 0 or name is null",
    "x between 0 and 3",
    "name in ('a', 'NULL')",
    "name < 'a'",
    "case when x > 1 then name end",
    "day >= date '2025-01-31'",
    "cast(day as string)",
    "cast(n as string)",
    "cast(n as double) * 1e-1",
    "cast(x > 0 as double)",
    "cast(round(nullif(x, cast('nan' as double))) as long)",
    "cast(n as int)",
    "abs(x)",
    "cast(floor(n / 2) as long)",
    "greatest(x, n)",
    "least(x, n)",
    "ln(nullif(abs(x), 0))",
    "exp(x)",
    "pow(x, 2)",
    "round(x)",
    "cast(sign(n) as double)",
    "sqrt(abs(x))",
    "coalesce(x, n, 1)",
    "chr(31)",
    "concat(coalesce(name, ''), '/', cast(id as string))",
    "concat_ws(chr(31), name, cast(n as string))",
    "md5(name)",
    "sum(x) over (partition by name)",
    "sum(id) over (partition by day order by md5(name))",
    "cast(row_number() over (partition by day order by x desc, id) as long)",
]
AGGREGATES = [
    "count(*)",
    "count(x)",
    "count(distinct name)",
    count_where("x > 0"),
    *sums("n", "x").values(),
    "avg(x)",
    "avg(n)",
    "min(x)",
    "max(x)",
    "min(name)",
    "max(day)",
    "max_by(id, n)",
    "min_by(id, n)",
    "min_by(x, case when x is not null then id end)",
    "stddev(n)",
    "stddev_samp(n)",
]


def named(expressions):
    return {f"c{number}": each for number, each in enumerate(expressions)}


def doubled(table):
    rows = table.to_pandas()
    return rows.assign(x=2 * rows["x"])


OPERATIONS = {
    "select": lambda rows, _: rows.select("id", **named(SCALARS)),
    "assign and drop": lambda rows, _: rows.assign(x="n", order="x").drop("list"),
    "where": lambda rows, _: rows.where("x > 0"),
    "where nothing": lambda rows, _: rows.where("id < 0"),
    "where_in": lambda rows, _: rows.where_in("name", ODD_TEXT[::2]),
    "where_in others": lambda rows, _: rows.where_in("name", ODD_TEXT, wanted=False),
    "where_in many": lambda rows, _: rows.where_in("name", [*ODD_TEXT, *map(str, range(60))]),
    "group": lambda rows, _: rows.group("name", **named(AGGREGATES)),
    "group all": lambda rows, _: rows.group(**named(AGGREGATES)),
    "group nothing": lambda rows, _: rows.where("id < 0").group(**named(AGGREGATES)),
    "group keys": lambda rows, _: rows.group("day", "x"),
    "join": lambda rows, other: rows.join(other, ["name"]),
    "join left": lambda rows, other: rows.join(other, ["name"], "left", broadcast=True),
    "join semi": lambda rows, other: rows.join(other, ["name"], "semi"),
    "join anti": lambda rows, other: rows.join(other, ["name"], "anti"),
    "join cross": lambda rows, other: rows.join(other.drop("name"), [], "cross"),
    "append": lambda rows, other: rows.append(other),
    "explode and by_position": lambda rows, _: rows.explode(["id"], ["list"]).by_position(
        "label", "string", ODD_TEXT
    ),
    "substitute": lambda rows, _: rows.substitute("^([=b])", "'"),
    "map": lambda rows, _: rows.map(doubled, FIELDS),
    "map, then append and explode": lambda rows, _: (
        rows.map(doubled, FIELDS)
        .append(rows.where("id < 4"))
        .assign(values="list")
        .explode(["id"], ["values"])
    ),
    "checkpoint": lambda rows, _: rows.where("n > 0").checkpoint(),
}
RESULTS = {
    "fields and columns": lambda rows: (rows.fields, rows.columns),
    "count": lambda rows: rows.count(),
    "aggregate": lambda rows: rows.aggregate(total="sum(n)", first="min(name)"),
    "distinct": lambda rows: rows.distinct("name"),
    "order_by and records": lambda rows: [
        rows.order_by(order, "id", limit=12).select("id").records()
        for order in ("name", "name desc", "x", "x desc", "day")
    ],
    "arrow": lambda rows: repr(rows.order_by("id").arrow().to_pylist()),
    "collect": lambda rows: rows.order_by("id").collect().to_json(),
    "collect_within": lambda rows: len(rows.collect_within(Limit(99, "rows", ""), "here")),
}


@pytest.fixture
def engines(spark):
    """The same two tables on the driver, and in Spark."""
    engine = Engine.of(spark)
    table = pa.table(dict(zip(FIELDS, zip(*ROWS, strict=True), strict=True)))
    other = "name string, y double"
    on_driver = engine.rows(table, FIELDS), engine.rows(OTHER, other)
    in_spark = (
        engine.in_spark(spark.createDataFrame(ROWS, spark_schema(FIELDS))),
        engine.in_spark(spark.createDataFrame(OTHER, other)),
    )
    return on_driver, in_spark


def comparable(rows):
    """chispa sorts by every column, and cannot compare NaN inside an array, where it is null."""
    arrays = [name for name, kind in rows.fields.items() if kind.startswith("array")]
    frame = rows.frame()
    texts = {name: F.regexp_replace(frame[name].cast("string"), "NaN", "null") for name in arrays}
    return frame.withColumns(texts).coalesce(1)


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_gives_the_same_table(engines, name):
    on_driver, in_spark = (OPERATIONS[name](*tables) for tables in engines)
    assert (on_driver.is_local, in_spark.is_local) == (True, False)
    assert_approx_df_equality(
        comparable(on_driver),
        comparable(in_spark),
        precision=1e-12,
        ignore_nullable=True,
        ignore_row_order=True,
        allow_nan_equality=True,
    )


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_on_the_driver_is_the_same(engines, name):
    (on_driver, _), (in_spark, _) = engines
    assert RESULTS[name](on_driver) == RESULTS[name](in_spark)


@pytest.mark.parametrize("name", ["join", "join left", "join anti", "append"])
def test_tables_of_both_kinds_can_be_mixed(engines, name):
    (rows, other), (spark_rows, spark_other) = engines
    expected = comparable(OPERATIONS[name](spark_rows, spark_other))
    for mixed in (OPERATIONS[name](rows, spark_other), OPERATIONS[name](spark_rows, other)):
        assert_df_equality(
            comparable(mixed),
            expected,
            ignore_nullable=True,
            ignore_row_order=True,
            allow_nan_equality=True,
        )


def test_both_refuse_to_collect_beyond_a_limit(engines):
    for rows, _ in engines:
        with pytest.raises(InputError, match=f"{len(ROWS)} rows, and the limit is 3"):
            rows.collect_within(Limit(3, "rows", ""), "here")


def functions_in(text):
    return set(re.findall(r"\b([a-z_]\w*)\(", text))


def test_every_operation_and_every_permitted_function_is_tried():
    assert functions_in(" ".join([*SCALARS, *AGGREGATES])) == SQL_FUNCTIONS
    tried = {word for name in (*OPERATIONS, *RESULTS) for word in name.split()}
    # `frame` is how every table here reaches chispa, and `packed_frame` how it reaches a join.
    # `laid_out` is a hint for the writer.
    operations = {name for name in vars(Dataset) if not name.startswith("_")}
    assert operations - tried == {"frame", "packed_frame", "laid_out"}


def texts_in(path):
    """Its string literals, without the docstrings."""
    tree = ast.parse(path.read_text())
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = [node for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [str(node.value) for node in constants if id(node) not in docstrings]


def test_the_source_uses_no_other_sql_function():
    known = {
        name for (name,) in duckdb.sql("select function_name from duckdb_functions()").fetchall()
    }
    package = Path(retail_spark.__file__).parent
    # These write SQL for one engine alone.
    one_engine = ("engine/local_dataset.py", "outputs/", "workbench/")
    for path in package.rglob("*.py"):
        if not path.relative_to(package).as_posix().startswith(one_engine):
            prose_removed = " ".join(texts_in(path)).replace("(s)", "")
            assert functions_in(prose_removed) & known <= SQL_FUNCTIONS, path
