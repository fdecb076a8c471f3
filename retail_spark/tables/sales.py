"""Type the sales table, set aside the rows that cannot be used, and find its calendar."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import collect, from_rows, over
from retail_spark.engine.keep import keep
from retail_spark.errors import InputError
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.block import Shape
from retail_spark.panel.calendar import DAYS
from retail_spark.panel.catalogue import ALL
from retail_spark.panel.frequency import Timeline, lay_out
from retail_spark.problems import Notes
from retail_spark.tables import values
from retail_spark.tables.dates import parse_dates
from retail_spark.tables.drivers import Driver, find_drivers
from retail_spark.tables.silence import find_silence
from retail_spark.tables.small import not_a_date, set_aside
from retail_spark.tables.table import Table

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
# More unreadable cells than this point to a wrong column or format, not to a few slips.
MOST_UNREADABLE = 0.05
_BAD_UNITS, _BAD_DATE = "has units that are not a number", "has a date that cannot be read"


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
    numbers = _number_columns(table, roles, drivers, options)
    rows = _typed(table, roles, numbers, drivers, labels, options)
    # Everything that the driver needs to know comes from this one small summary.
    summary = keep(_summarise(rows, list(numbers), len(drivers)))
    by_date = collect(_by_date(summary), limits.DATE_VALUES, table.label)
    timeline, forms = _place_dates(by_date, table, roles["date"], options)
    _report_faults(by_date, table, roles, notes)
    kept = by_date[by_date["fault"].isna()]
    _check_numbers(kept, table, numbers, timeline.native, notes)
    periods = from_rows(
        rows.sparkSession, kept[["stamp", "period"]].values, "stamp string, period int"
    ).withColumn("stamp", F.col("stamp").cast(rows.schema["stamp"].dataType))

    def usable(frame: DataFrame) -> DataFrame:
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
    final = _final_columns(usable(rows), shape, timeline.native)
    count = int(kept["rows"].sum())
    return Sales(final, count, shape, stores, drivers, roles, list(labels), timeline.native, forms)


def check_ids(ids: Sequence[str], table: Table, column: str) -> None:
    if spoilt := next((each for each in ids if re.match(values.SPOILT_ID, each)), None):
        raise table.spoilt_id(column, spoilt)


def _number_columns(
    table: Table, roles: dict[str, str], drivers: list[Driver], options: SalesOptions
) -> dict[str, str]:
    numbers = {
        r: name for r, name in roles.items() if r not in ("date", "store", "item", "category")
    }
    numbers |= {f"driver{n}": d.column for n, d in enumerate(drivers) if not d.worded}
    for number, name in enumerate(options.observed):
        numbers[f"observed{number}"] = table.named(name, "sales.observed")
    return numbers


def _typed(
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
        .when(F.col("bad_units").isNotNull(), _BAD_UNITS)
        .when(F.col("units").isNull(), "has no units"),
    )


def _summarise(rows: DataFrame, numbers: list[str], drivers: int) -> DataFrame:
    """Misread cells are keys here: Spark would have to sort the rows to take a maximum of text."""
    stock = [name for name in ("in_stock", "days_available") if name in numbers]
    return rows.groupBy("store", "stamp", "fault", *(f"bad_{name}" for name in numbers)).agg(
        F.count("*").alias("rows"),
        F.sum("units").alias("units"),
        F.count("price").alias("priced"),
        *(F.count_if(~F.col(f"driver{n}").isin(0, 1)).alias(f"graded{n}") for n in range(drivers)),
        *(F.max(name).alias(f"max_{name}") for name in stock),
    )


def _by_date(summary: DataFrame) -> DataFrame:
    totals = []
    for name in summary.columns[3:]:
        if name.startswith("bad_"):
            count = F.sum(F.when(F.col(name).isNull(), 0).otherwise(F.col("rows")))
            totals += [count.alias(name), F.max(name).alias(f"max_{name}")]
        else:
            totals.append((F.max if name.startswith("max_") else F.sum)(name).alias(name))
    by_date = summary.groupBy("stamp", "fault").agg(*totals)
    return by_date.withColumn("stamp", F.col("stamp").cast("string"))


def _place_dates(
    by_date: pd.DataFrame, table: Table, column: str, options: SalesOptions
) -> tuple[Timeline, list[str]]:
    """Add each date's `period` to `by_date`, or its `fault` if it has no place."""
    sound = by_date["fault"].isna()
    unread = by_date["fault"] == _BAD_UNITS
    example = max(by_date.loc[unread, "max_bad_units"], default="")
    if example.startswith("=") and _too_many(by_date, unread):
        raise table.not_a_number(table.need("units"), example)
    if not sound.any():
        if options.only_stores or options.only_items:
            raise InputError(f"No row of {table.label} has sales.only_stores and only_items.")
        raise table.no_rows()
    where = f"{table.label}, column '{column}'"
    stamps = set(by_date.loc[sound, "stamp"])
    dates = parse_dates(stamps, options, where, table.section, options.frequency)
    day = by_date["stamp"].map(dates.days)
    if _too_many(by_date, sound & day.isna()):
        raise not_a_date(table, column, by_date.loc[sound & day.isna(), "stamp"].min())
    counts = by_date[sound].groupby(day[sound])["rows"].sum()
    rows_by_day = dict(zip(counts.index.astype(int), counts, strict=True))
    timeline = lay_out(rows_by_day, where, options.frequency, options.week_ends_on)
    reason = day.map(timeline.left_out).astype(object).where(day.notna(), _BAD_DATE)
    by_date["fault"] = by_date["fault"].where(~sound, reason)
    by_date["period"] = day.map(timeline.period).fillna(-1).astype(int)
    return timeline, dates.forms


def _too_many(by_date: pd.DataFrame, unread: pd.Series) -> bool:
    count, everything = by_date.loc[unread, "rows"].sum(), by_date["rows"].sum()
    return bool(count > max(MOST_UNREADABLE * everything, 1) or 0 < count == everything)


def _report_faults(
    by_date: pd.DataFrame, table: Table, roles: dict[str, str], notes: Notes
) -> None:
    for fault, rows in by_date.groupby("fault"):
        example = rows["max_bad_units"].dropna().max() if fault == _BAD_UNITS else ""
        if example.startswith("?"):
            raise table.not_a_number(roles["units"], example)
        stamps = sorted(rows["stamp"].dropna())
        key = " to ".join(dict.fromkeys(stamps[:1] + stamps[-1:])) or table.label
        such_as = f", such as '{example[1:]}'" if example else ""
        # Many total rows may be an item or store that is really named so.
        note = notes.info if fault == "is a total row" and rows["rows"].sum() == 1 else notes.warn
        message = f"{set_aside(int(rows['rows'].sum()))} {fault}{such_as}."
        note("sales", key, message, float(rows["units"].sum()))


def _check_numbers(
    kept: pd.DataFrame, table: Table, numbers: dict[str, str], native: str, notes: Notes
) -> None:
    for role in numbers:
        if not (count := int(kept[f"bad_{role}"].sum())):
            continue
        example = kept[f"max_bad_{role}"].dropna().max()
        if example.startswith("?") or count > max(MOST_UNREADABLE * kept["rows"].sum(), 1):
            raise table.not_a_number(numbers[role], example)
        message = f"{count:,} cells such as '{example[1:]}' are not numbers, and count as empty."
        notes.warn("sales", numbers[role], message)
    for role, most in (("in_stock", 1), ("days_available", math.ceil(DAYS[native]))):
        if role in numbers and kept[f"max_{role}"].max() > most:
            raise InputError(
                f"{table.label}, column '{numbers[role]}' reaches {kept[f'max_{role}'].max():g}, "
                f"but {role} runs from 0 to {most:.0f} for a {native}. Rescale it, or check "
                f"sales.columns.{role}."
            )


def _final_columns(rows: DataFrame, shape: Shape, native: str) -> DataFrame:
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
