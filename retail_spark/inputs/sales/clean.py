"""Type the sales table, set aside the rows that cannot be used, and find its calendar.

The table is scanned once. Each batch yields its usable rows as parcels, which are Arrow buffers
ready to be shuffled by series, and a small summary by date and fault. The driver finds the calendar
from that summary, and the rows get their periods when the parcels are opened.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.parcels import gathered
from retail_spark.engine.placement import count_buckets
from retail_spark.engine.runner import run_scan
from retail_spark.engine.runtime import CELLS_PER_SERIES
from retail_spark.engine.task import Results
from retail_spark.inputs.sales.drivers import Driver, find_drivers
from retail_spark.inputs.sales.rows import ParcelOpener, RowCleaner, date_hashes
from retail_spark.inputs.sales.summary import (
    check_numbers,
    find_open_flags,
    place_dates,
    report_faults,
)
from retail_spark.inputs.table import Table
from retail_spark.inputs.values import ROUNDED_ID
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.block import PanelLayout
from retail_spark.panel.calendar import DAYS, Calendar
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
    "name",
)
# Besides `name`, the headers under which exports usually give an item's name.
NAME_COLUMNS = (
    "description",
    "item name",
    "product name",
    "item description",
    "product description",
)
# A larger panel is kept on executors, even if its file is small enough for the driver to read.
MAX_DRIVER_PANEL_CELLS = 5_000_000


@dataclass(frozen=True)
class Sales:
    """The cleaned sales, which `panel` packs into one row for each series."""

    # `opener` turns these into rows of store, item, period and units. The rows also have price,
    # in_stock, driverN, observedN and labelN, where those are in use.
    parcels: Dataset
    opener: ParcelOpener
    # The number of buckets into which the series were hashed.
    buckets: int
    # The number of rows that are used.
    count: int
    shape: PanelLayout
    # Under "store" and "item": each id's combinations of labels, with the last `period` of each.
    label_history: dict[str, pd.DataFrame]
    # By item, the name that most of its rows give. It is empty if the sales have no names.
    item_names: pd.Series
    drivers: list[Driver]
    # The file's column for each role.
    columns: dict[str, str]
    # The file's names for label0, label1 and so on.
    labels: list[str]
    # The frequency of the file's own dates, which may be finer than the calendar's.
    native: str
    date_forms: list[str]

    @property
    def stores(self) -> list[str]:
        return sorted(set(self.label_history["store"]["store"]))


def clean_sales(
    table: Table,
    options: SalesOptions,
    labels: Sequence[str],
    notes: Notes,
    periods_known: Callable[[Calendar], int] = lambda calendar: calendar.length,
) -> Sales:
    """`labels` are further text columns to carry along, such as a hierarchy's. Open flags are
    recognised from the first `periods_known` alone."""
    table.check_roles(ROLES)
    roles = {role: table.need(role) for role in ("date", "item", "units")}
    for role in ROLES:
        if name := _find_names(table) if role == "name" else table.find(role):
            roles[role] = name
    drivers = [Driver(table.named(name, "sales.drivers")) for name in options.drivers]
    for name in options.observed:
        table.named(name, "sales.observed")
    cleaner = RowCleaner(
        roles=roles, drivers=drivers, labels=labels, options=options, buckets=_count_buckets(table)
    )
    scan, by_date = _scan(table, cleaner)
    # Most drivers are numbers, so only a file that shows otherwise is read again for its words.
    if any(by_date[f"bad_driver{number}"].any() for number in range(len(drivers))):
        drivers = find_drivers(table, options.drivers, notes)
        cleaner = replace(cleaner, drivers=drivers)
        scan, by_date = _scan(table, cleaner)
    timeline, forms = place_dates(by_date, table, roles["date"], options)
    kept = by_date[by_date["fault"].isna()]
    periods = pd.Series(kept["period"].to_numpy(), date_hashes(kept["date_text"]))
    opener = ParcelOpener(periods, _days_per_row(timeline))
    if table.is_small and _outgrows_driver(scan["parcels"], opener, timeline.calendar.length):
        table = replace(table, distributed=True)
        cleaner = replace(cleaner, buckets=_count_buckets(table))
        scan, _ = _scan(table, cleaner)
    parcels = scan["parcels"]
    report_faults(by_date, table, roles, notes)
    check_numbers(kept, table, cleaner.numbers, timeline=timeline, notes=notes)

    label_history = _label_history(parcels, opener, len(labels), table.label)
    for key, found in label_history.items():
        _check_ids(found[key], table, roles.get(key, key))
    shape = PanelLayout(
        calendar=timeline.calendar,
        drivers=tuple(driver.name for driver in drivers),
        flags=tuple(not kept[f"non_binary{number}"].any() for number in range(len(drivers))),
        open_flags=find_open_flags(kept[kept["period"] < periods_known(timeline.calendar)]),
        observed=tuple(options.observed),
        has_price=bool(kept["priced"].any()),
        has_stock="in_stock" in roles or "days_available" in roles,
    )
    return Sales(
        parcels=parcels,
        opener=opener,
        buckets=cleaner.buckets,
        count=int(kept["rows"].sum()),
        shape=shape,
        label_history=label_history,
        item_names=_usual_names(scan["names"], table) if "name" in roles else pd.Series(),
        drivers=drivers,
        columns=roles,
        labels=list(labels),
        native=timeline.native,
        date_forms=forms,
    )


def _find_names(table: Table) -> str | None:
    """The column of names. One that the config does not name is used only if every file has it."""
    column = table.find("name", *NAME_COLUMNS)
    is_usable = "name" in table.options.columns or (column and table.all_parts_have(column))
    return column if is_usable else None


def _usual_names(counts: Dataset, table: Table) -> pd.Series:
    """From `NAME_COUNTS` to `Sales.item_names`. Clerks' remarks, such as "damaged", are
    outvoted."""
    counts = counts.group("item", "name", rows="sum(rows)")
    most = counts.group("item", rows="max(rows)")
    usual = counts.join(most, ["item", "rows"], "semi").group("item", name="min(name)")
    names = usual.collect_within(limits.LOOKUP_ROWS, table.label).set_index("item")["name"]
    # A column that nobody named, and in which most items share a value, describes something else.
    is_guess = "name" not in table.options.columns
    return pd.Series() if is_guess and names.nunique() <= len(names) / 2 else names


def _count_buckets(table: Table) -> int:
    size = table.size
    return 1 if table.is_small else count_buckets(table.engine.cores_for(size), size)


def _outgrows_driver(parcels: Dataset, opener: ParcelOpener, periods: int) -> bool:
    """Whether a small file makes a large panel, as it does when most series seldom sell."""
    if not (parcels.engine.has_executors and parcels.count()):
        return False
    ids = opener(parcels.arrow(), only=["store", "item", "date_hash"])[["store", "item"]]
    series = len(ids.drop_duplicates())
    return series * (periods + CELLS_PER_SERIES) > MAX_DRIVER_PANEL_CELLS


def _scan(table: Table, cleaner: RowCleaner) -> tuple[Tables, pd.DataFrame]:
    """Return the tables that `RowCleaner` describes, and its summary by date and fault."""
    scan = table.scan(cleaner.names, cleaner, cleaner.schemas)
    totals = {name: f"{how}(`{name}`)" for name, how in cleaner.aggregates.items()}
    summary = scan["summary"].group("date_text", "fault", **totals)
    return scan, summary.collect_within(limits.DATE_VALUES, table.label)


def _days_per_row(timeline: Timeline) -> Array:
    """Return the days that one input row covers, for `days_available`.

    The shape is (periods,), or (1,) if rows are summed to a coarser frequency.
    """
    if timeline.native != timeline.calendar.frequency:
        return np.array([DAYS[timeline.native]])
    return timeline.calendar.lengths(range(timeline.calendar.length))


def _label_history(
    parcels: Dataset, opener: ParcelOpener, label_count: int, where: str
) -> dict[str, pd.DataFrame]:
    """Collect the distinct stores and items with their labels, for `Sales.label_history`."""
    labels = [f"label{number}" for number in range(label_count)]
    keys = ("store", "item")

    def find_last_periods(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
        for table in gathered(batches):
            rows = opener(table, only=[*keys, *labels, "date_hash"])
            for key in keys:
                last = rows.groupby([key, *labels], observed=True, dropna=False)["period"].max()
                yield {"history": last.reset_index().rename(columns={key: "id"}).assign(kind=key)}

    texts = ["kind", "id", *labels]
    schema = ", ".join([*(f"{name} string" for name in texts), "period int"])
    by_batch = run_scan(parcels, find_last_periods, {"history": schema})["history"]
    history = by_batch.group(*texts, period="max(period)").collect_within(limits.LOOKUP_ROWS, where)
    by_key = {}
    for key in keys:
        rows = history[history["kind"] == key].drop(columns="kind")
        by_key[key] = rows.rename(columns={"id": key}).reset_index(drop=True)
    return by_key


def _check_ids(ids: Iterable[str], table: Table, column: str) -> None:
    for id_ in ids:
        if re.match(ROUNDED_ID, id_):
            raise table.rounded_id_error(column, id_)
