"""Type the sales table, set aside the rows that cannot be used, and find its calendar."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.parcels import gathered
from retail_spark.engine.placement import count_buckets
from retail_spark.engine.runner import run_scan
from retail_spark.engine.task import Results
from retail_spark.inputs.sales.drivers import Driver, find_drivers
from retail_spark.inputs.sales.rows import ParcelOpener, RowCleaner, stamp_codes
from retail_spark.inputs.sales.summary import check_numbers, find_gates, place_dates, report_faults
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import SPOILT_ID
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.block import Shape
from retail_spark.panel.calendar import DAYS
from retail_spark.panel.frequency import Timeline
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
    # Rows of store, item, period, units; and those of price, in_stock, driverN, observedN and
    # labelN that are in use.
    parcels: Dataset
    opener: ParcelOpener
    buckets: int
    count: int
    shape: Shape
    # For `store` and for `item`: each one's labels, and the last `period` in which it had them.
    spells: dict[str, pd.DataFrame]
    drivers: list[Driver]
    # Role to the file's column, and the names of the labelN columns.
    columns: dict[str, str]
    labels: list[str]
    native: str
    date_forms: list[str]

    @property
    def stores(self) -> list[str]:
        return sorted(set(self.spells["store"]["store"]))


def clean_sales(table: Table, options: SalesOptions, labels: Sequence[str], notes: Notes) -> Sales:
    """`labels` are further text columns to carry along, such as a hierarchy's."""
    table.check_roles(ROLES)
    roles = {role: table.need(role) for role in ("date", "item", "units")}
    roles |= {role: name for role in ROLES if (name := table.find(role))}
    drivers = find_drivers(table, options.drivers, notes)
    for name in options.observed:
        table.named(name, "sales.observed")
    buckets = 1 if table.is_small else count_buckets(table.engine.cores, table.size)
    cleaner = RowCleaner(roles, drivers, labels, options, buckets)
    scan = table.scan(cleaner.names, cleaner, cleaner.schemas)

    totals = {name: f"{how}(`{name}`)" for name, how in cleaner.totals.items()}
    summary = scan["summary"].group("stamp", "fault", **totals)
    by_date = summary.collect_within(limits.DATE_VALUES, table.label)
    timeline, forms = place_dates(by_date, table, roles["date"], options)
    report_faults(by_date, table, roles, notes)
    kept = by_date[by_date["fault"].isna()]
    check_numbers(kept, table, cleaner.numbers, timeline, notes)

    periods = pd.Series(kept["period"].to_numpy(), stamp_codes(kept["stamp"]))
    opener = ParcelOpener(periods, _days_in_a_row(timeline))
    spells = _spells(scan["parcels"], opener, len(labels), table.label)
    for key, found in spells.items():
        check_ids(found[key], table, roles.get(key, key))
    shape = Shape(
        calendar=timeline.calendar,
        drivers=tuple(driver.name for driver in drivers),
        flags=tuple(not kept[f"graded{number}"].any() for number in range(len(drivers))),
        gates=find_gates(kept),
        observed=tuple(options.observed),
        has_price=bool(kept["priced"].any()),
        has_stock="in_stock" in roles or "days_available" in roles,
    )
    facts = int(kept["rows"].sum()), shape, spells, drivers, roles, list(labels)
    return Sales(scan["parcels"], opener, buckets, *facts, timeline.native, forms)


def _days_in_a_row(timeline: Timeline) -> Array:
    if timeline.native != timeline.calendar.frequency:
        return np.array([DAYS[timeline.native]])
    return timeline.calendar.lengths(range(timeline.calendar.length))


def _spells(
    parcels: Dataset, opener: ParcelOpener, count: int, where: str
) -> dict[str, pd.DataFrame]:
    labels, keys = [f"label{number}" for number in range(count)], ("store", "item")

    def last_periods(rows: pd.DataFrame, key: str) -> pd.DataFrame:
        return (
            rows.groupby([key, *labels], observed=True, dropna=False)["period"].max().reset_index()
        )

    def work(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        for table in gathered(batches):
            rows = opener(table, [*keys, *labels, "stamp"])
            yield {key: last_periods(rows, key) for key in keys}

    schemas = {k: ", ".join([*(f"{n} string" for n in [k, *labels]), "period int"]) for k in keys}
    return {
        key: found.group(key, *labels, period="max(period)").collect_within(
            limits.LOOKUP_ROWS, where
        )
        for key, found in run_scan(parcels, work, schemas).items()
    }


def check_ids(ids: Iterable[str], table: Table, column: str) -> None:
    if spoilt := next((each for each in ids if re.match(SPOILT_ID, each)), None):
        raise table.spoilt_id(column, spoilt)
