"""Each row of sales as typed columns, with its `fault` if it cannot be used."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.engine.frames import over
from retail_spark.engine.keep import keep
from retail_spark.inputs import values
from retail_spark.inputs.sales.drivers import Driver
from retail_spark.inputs.table import Table
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.block import Shape
from retail_spark.panel.calendar import DAYS
from retail_spark.panel.catalogue import ALL

BAD_UNITS = "has units that are not a number"


def number_columns(
    table: Table, roles: dict[str, str], drivers: list[Driver], options: SalesOptions
) -> dict[str, str]:
    numbers = {
        r: name for r, name in roles.items() if r not in ("date", "store", "item", "category")
    }
    numbers |= {f"driver{n}": d.column for n, d in enumerate(drivers) if not d.worded}
    for number, name in enumerate(options.observed):
        numbers[f"observed{number}"] = table.named(name, "sales.observed")
    return numbers


def typed_rows(
    table: Table,
    roles: dict[str, str],
    numbers: dict[str, str],
    drivers: list[Driver],
    labels: Sequence[str],
    options: SalesOptions,
) -> DataFrame:
    date, kind = table.cell(roles["date"])
    dated = kind.startswith(values.DATED)
    rows = table.with_numbers(numbers).select(
        (table.text(roles["store"]) if "store" in roles else F.lit(ALL)).alias("store"),
        table.text(roles["item"]).alias("item"),
        # A real date stays one, since writing each row's as text is slow.
        (date.cast("date") if dated else table.stamp(roles["date"])).alias("stamp"),
        *numbers,
        *(f"bad_{role}" for role in numbers),
        *(
            d.flag(table.text(d.column)).alias(f"driver{n}")
            for n, d in enumerate(drivers)
            if d.worded
        ),
        *(table.text(name).alias(f"label{number}") for number, name in enumerate(labels)),
        _fenced(F.col("_fault")).alias("_fault"),
    )
    if table.cell(roles["units"])[1] == "string":
        # Parsing text is the costly part, and several passes follow.
        rows = keep(rows)
    for column, only in (("store", options.only_stores), ("item", options.only_items)):
        rows = rows.filter(F.col(column).isin(only)) if only else rows
    stated = [F.col("price")] if "price" in numbers else []
    implied = [over(F.col("revenue"), F.col("units"))] if "revenue" in numbers else []
    prices = [F.when(price > 0, price) for price in stated + implied]
    return rows.withColumns(
        {"price": F.coalesce(*prices, F.lit(None).cast("double")), "fault": _fault(dated)}
    )


def _fenced(column: Column) -> Column:
    """The same values, which Spark takes for non-deterministic. It then moves no filter below their
    select, where the filter would clean each cell again for every mention of it."""
    return F.when(F.spark_partition_id() >= 0, column)


def _fault(dated: bool) -> Column:
    store, item, stamp = F.col("store"), F.col("item"), F.col("stamp")
    total = values.is_total(store) | values.is_total(item)
    total = total if dated else total | values.is_total(stamp)
    return F.coalesce(
        "_fault",
        F.when(total | (item.isNull() & stamp.isNull()), "is a total row")
        .when(store.isNull() | item.isNull() | stamp.isNull(), "lacks a store, item or date")
        .when(F.col("bad_units").isNotNull(), BAD_UNITS)
        .when(F.col("units").isNull(), "has no units"),
    )


def final_columns(rows: DataFrame, shape: Shape, native: str) -> DataFrame:
    if "days_available" in rows.columns and "in_stock" not in rows.columns:
        days: Column = F.lit(DAYS[native])
        if native == shape.calendar.frequency:
            first, last = shape.calendar.span(range(shape.calendar.length))
            days = F.lit((last - first + 1).tolist())[F.col("period")]
        rows = rows.withColumn("in_stock", F.col("days_available") / days)
    stock = F.col("in_stock")
    return rows.select(
        "store",
        "item",
        "period",
        "units",
        *(["price"] if shape.has_price else []),
        *([F.when(stock > 1, 1.0).when(stock >= 0, stock).alias("in_stock")] * shape.has_stock),
        *(name for name in rows.columns if name.startswith(("driver", "observed", "label"))),
    )
