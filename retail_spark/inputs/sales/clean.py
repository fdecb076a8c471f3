"""Type the sales table, set aside the rows that cannot be used, and find its calendar."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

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
from retail_spark.inputs.sales.summary import (
    check_numbers,
    find_open_flags,
    place_dates,
    report_faults,
)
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
    drivers = [Driver(table.named(name, "sales.drivers")) for name in options.drivers]
    for name in options.observed:
        table.named(name, "sales.observed")
    buckets = 1 if table.is_small else count_buckets(table.engine.cores, table.size)
    cleaner = RowCleaner(roles, drivers, labels, options, buckets)
    parcels, by_date = _scan(table, cleaner)
    # Most drivers are numbers, so only a file that shows otherwise is read again for its words.
    if any(by_date[f"bad_driver{number}"].any() for number in range(len(drivers))):
        drivers = find_drivers(table, options.drivers, notes)
        parcels, by_date = _scan(table, cleaner := replace(cleaner, drivers=drivers))
    timeline, forms = place_dates(by_date, table, roles["date"], options)
    report_faults(by_date, table, roles, notes)
    kept = by_date[by_date["fault"].isna()]
    check_numbers(kept, table, cleaner.numbers, timeline, notes)

    periods = pd.Series(kept["period"].to_numpy(), stamp_codes(kept["stamp"]))
    opener = ParcelOpener(periods, _days_in_a_row(timeline))
    spells = _spells(parcels, opener, len(labels), table.label)
    for key, found in spells.items():
        check_ids(found[key], table, roles.get(key, key))
    shape = Shape(
        calendar=timeline.calendar,
        drivers=tuple(driver.name for driver in drivers),
        flags=tuple(not kept[f"graded{number}"].any() for number in range(len(drivers))),
        open_flags=find_open_flags(kept),
        observed=tuple(options.observed),
        has_price=bool(kept["priced"].any()),
        has_stock="in_stock" in roles or "days_available" in roles,
    )
    facts = int(kept["rows"].sum()), shape, spells, drivers, roles, list(labels)
    return Sales(parcels, opener, buckets, *facts, timeline.native, forms)


def _scan(table: Table, cleaner: RowCleaner) -> tuple[Dataset, pd.DataFrame]:
    """The parcels, and their summary by date and fault."""
    scan = table.scan(cleaner.names, cleaner, cleaner.schemas)
    totals = {name: f"{how}(`{name}`)" for name, how in cleaner.totals.items()}
    summary = scan["summary"].group("stamp", "fault", **totals)
    return scan["parcels"], summary.collect_within(limits.DATE_VALUES, table.label)


def _days_in_a_row(timeline: Timeline) -> Array:
    if timeline.native != timeline.calendar.frequency:
        return np.array([DAYS[timeline.native]])
    return timeline.calendar.lengths(range(timeline.calendar.length))


def _spells(
    parcels: Dataset, opener: ParcelOpener, count: int, where: str
) -> dict[str, pd.DataFrame]:
    labels = [f"label{number}" for number in range(count)]
    keys = ("store", "item")

    def last_periods(rows: pd.DataFrame, key: str) -> pd.DataFrame:
        found = rows.groupby([key, *labels], observed=True, dropna=False)["period"].max()
        return found.reset_index().rename(columns={key: "id"}).assign(kind=key)

    def work(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        for table in gathered(batches):
            rows = opener(table, [*keys, *labels, "stamp"])
            yield from ({"spells": last_periods(rows, key)} for key in keys)

    texts = ["kind", "id", *labels]
    schema = ", ".join([*(f"{name} string" for name in texts), "period int"])
    found = run_scan(parcels, work, {"spells": schema})["spells"]
    spells = found.group(*texts, period="max(period)").collect_within(limits.LOOKUP_ROWS, where)
    own = {key: spells[spells["kind"] == key].drop(columns="kind") for key in keys}
    return {k: rows.rename(columns={"id": k}).reset_index(drop=True) for k, rows in own.items()}


def check_ids(ids: Iterable[str], table: Table, column: str) -> None:
    if spoilt := next((each for each in ids if re.match(SPOILT_ID, each)), None):
        raise table.spoilt_id(column, spoilt)
