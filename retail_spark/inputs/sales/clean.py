"""Type the sales table, set aside the rows that cannot be used, and find its calendar."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import collect, from_rows
from retail_spark.engine.keep import keep
from retail_spark.inputs import values
from retail_spark.inputs.sales.drivers import Driver, find_drivers
from retail_spark.inputs.sales.rows import final_columns, number_columns, typed_rows
from retail_spark.inputs.sales.summary import (
    check_numbers,
    place_dates,
    report_faults,
    summarise,
    total_by_date,
)
from retail_spark.inputs.table import Table
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.block import Shape
from retail_spark.panel.silence import find_silence
from retail_spark.problems import Notes

ROLES = (
    "date",
    "store",
    "item",
    "units",
    "price",
    "revenue",
    "in_stock",
    "days_available",
    "category",
)


@dataclass(frozen=True)
class Sales:
    # store, item, period, units; and those of price, in_stock, driverN, observedN, labelN in use.
    rows: DataFrame
    count: int
    shape: Shape
    stores: list[str]
    drivers: list[Driver]
    # Role to the file's column, and the names of the labelN columns.
    columns: dict[str, str]
    labels: list[str]
    native: str
    date_forms: list[str]


def clean_sales(table: Table, options: SalesOptions, labels: Sequence[str], notes: Notes) -> Sales:
    """`labels` are further text columns to carry along, such as a hierarchy's."""
    table.check_roles(ROLES)
    roles = {role: table.need(role) for role in ("date", "item", "units")}
    roles |= {role: name for role in ROLES if (name := table.find(role))}
    drivers = find_drivers(table, options.drivers, notes)
    numbers = number_columns(table, roles, drivers, options)
    rows = typed_rows(table, roles, numbers, drivers, labels, options)
    summary = keep(summarise(rows, list(numbers), len(drivers)))
    by_date = collect(total_by_date(summary), limits.DATE_VALUES, table.label)
    timeline, forms = place_dates(by_date, table, roles["date"], options)
    report_faults(by_date, table, roles, notes)
    kept = by_date[by_date["fault"].isna()]
    check_numbers(kept, table, numbers, timeline.native, notes)
    periods = from_rows(
        rows.sparkSession, kept[["stamp", "period"]].values, "stamp string, period int"
    ).withColumn("stamp", F.col("stamp").cast(rows.schema["stamp"].dataType))

    def usable(frame: DataFrame) -> DataFrame:
        if len(kept) == len(by_date):
            # With no row to drop, Spark spares a pass any column or join that it does not use.
            return frame.join(F.broadcast(periods), "stamp", "left")
        return frame.filter(F.col("fault").isNull()).join(F.broadcast(periods), "stamp", "inner")

    stores = sorted(row[0] for row in usable(summary).select("store").distinct().collect())
    check_ids(stores, table, roles.get("store", "store"))
    shape = Shape(
        calendar=timeline.calendar,
        drivers=tuple(driver.name for driver in drivers),
        flags=tuple(not kept[f"graded{number}"].any() for number in range(len(drivers))),
        observed=tuple(options.observed),
        has_price=bool(kept["priced"].any()),
        has_stock="in_stock" in roles or "days_available" in roles,
        silent=find_silence(usable(summary), timeline.calendar, notes),
    )
    final = final_columns(usable(rows), shape, timeline.native)
    count = int(kept["rows"].sum())
    return Sales(final, count, shape, stores, drivers, roles, list(labels), timeline.native, forms)


def check_ids(ids: Sequence[str], table: Table, column: str) -> None:
    if spoilt := next((each for each in ids if re.match(values.SPOILT_ID, each)), None):
        raise table.spoilt_id(column, spoilt)
