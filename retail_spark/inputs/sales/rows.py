"""Clean one batch of sales into parcels of typed rows, and summarise it by date and fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.engine.parcels import PARCELS, text_hash, unwrap, wrap
from retail_spark.engine.task import Results
from retail_spark.inputs.cells import TOTAL_ROW, Cells
from retail_spark.inputs.sales.drivers import Driver, by_role
from retail_spark.inputs.values import is_total
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.catalogue import ALL

BAD_UNITS = "has units that are not a number"
# How many rows give each item each name.
NAME_COUNTS = "item string, name string, rows long"


def date_hashes(texts: Any) -> Array:
    """Hash date texts to 52 bits, which a float holds exactly. The shape is (texts,).

    A row carries its date in this form until the calendar is known.
    """
    return np.asarray(text_hash(texts) >> np.uint64(12), dtype=float)


@dataclass(frozen=True)
class RowCleaner:
    """Turns a batch of cells into the tables `parcels`, `names` and `summary`.

    The summary has a row for each `date_text` and `fault`, with these columns:

        rows, units         The number of rows, and the sum of their units.
        priced, sold        The rows that have a price, and that have units above zero.
        non_binaryN         The rows in which driver N is neither 0 nor 1.
        offN, sold_offN     The rows in which driver N is 0, and those of them that sold.
        bad_ROLE            The cells of a numeric role that could not be parsed.
        max_bad_ROLE        One of their parse errors, as an example.
        max_ROLE            The largest in_stock or days_available.
    """

    # The file's column for each role.
    roles: Mapping[str, str]
    drivers: Sequence[Driver]
    labels: Sequence[str]
    options: SalesOptions
    buckets: int

    @property
    def numbers(self) -> dict[str, str]:
        """The file's column for each numeric role, drivers and observed columns included."""
        texts = ("date", "store", "item", "category", "name")
        numbers = {role: name for role, name in self.roles.items() if role not in texts}
        for role, driver in by_role(self.drivers).items():
            if not driver.is_text:
                numbers[role] = driver.column
        for number, name in enumerate(self.options.observed):
            numbers[f"observed{number}"] = name
        return numbers

    @property
    def names(self) -> list[str]:
        """The columns to read from the file."""
        ids = [self.roles[role] for role in ("date", "store", "item", "name") if role in self.roles]
        drivers = [driver.column for driver in self.drivers]
        return [*ids, *self.numbers.values(), *drivers, *self.labels]

    @property
    def aggregates(self) -> dict[str, str]:
        """The SQL function that combines each of the summary's columns over batches."""
        sums = []
        for prefix in ("non_binary", "off", "sold_off"):
            sums += [f"{prefix}{number}" for number in range(len(self.drivers))]
        sums += ["rows", "units", "priced", "sold", *(f"bad_{role}" for role in self.numbers)]
        maxima = [f"max_{role}" for role in ("in_stock", "days_available") if role in self.numbers]
        maxima += [f"max_bad_{role}" for role in self.numbers]
        return {**dict.fromkeys(sums, "sum"), **dict.fromkeys(maxima, "max")}

    @property
    def schemas(self) -> dict[str, str]:
        columns = ["date_text string", "fault string"]
        for name in self.aggregates:
            kind = "string" if name.startswith("max_bad") else "double"
            columns.append(f"{name} {kind}")
        return {"parcels": PARCELS, "names": NAME_COUNTS, "summary": ", ".join(columns)}

    def __call__(self, cells: Cells) -> Results:
        rows, parse_errors = self._parse(cells)
        if masks := self._filter_masks(rows):
            keep = np.all(masks, axis=0)
            rows = rows[keep]
            parse_errors = {role: errors[keep] for role, errors in parse_errors.items()}
        faultless = rows["fault"].isna()
        usable = (rows if faultless.all() else rows[faultless]).drop(columns="fault")
        names = {}
        if "name" in usable:
            counts = usable.groupby(["item", usable.pop("name")], observed=True).size()
            names = {"names": counts.rename("rows").reset_index()}
        dates = usable.pop("date_text").cat
        usable["date_hash"] = date_hashes(dates.categories)[dates.codes]
        return {
            "parcels": wrap(usable, ["store", "item"], self.buckets),
            "summary": self._summarise(rows, parse_errors),
            **names,
        }

    def _filter_masks(self, rows: pd.DataFrame) -> list[Array]:
        """Return a mask of shape (rows,) for each of `only_stores` and `only_items` that is set."""
        only = {"store": self.options.only_stores, "item": self.options.only_items}
        return [rows[key].isin(ids).to_numpy() for key, ids in only.items() if ids]

    def _parse(self, cells: Cells) -> tuple[pd.DataFrame, dict[str, pd.Categorical]]:
        """Return the typed rows with their `fault`, and the parse errors of each numeric role."""
        store = cells.text(self.roles.get("store"), otherwise=ALL)
        item = cells.text(self.roles["item"])
        date = cells.date_text(self.roles["date"])
        numbers = {}
        parse_errors = {}
        for role, name in self.numbers.items():
            numbers[role], parse_errors[role] = cells.number(name)
        total = is_total(store) | is_total(item) | is_total(date) | (item.isna() & date.isna())
        faults = {
            TOTAL_ROW: total,
            "lacks a store, item or date": store.isna() | item.isna() | date.isna(),
            BAD_UNITS: parse_errors["units"].notna(),
            "has no units": np.isnan(numbers["units"]),
        }
        columns = {"store": store, "item": item}
        for number, name in enumerate(self.labels):
            columns[f"label{number}"] = cells.text(name)
        if "name" in self.roles:
            columns["name"] = cells.text(self.roles["name"])
        columns["date_text"] = date
        columns.update(_with_price(numbers))
        for role, driver in by_role(self.drivers).items():
            if driver.is_text:
                columns[role] = driver.flag(cells.text(driver.column))
        columns["fault"] = cells.faults(faults)
        return pd.DataFrame(columns, copy=False), parse_errors

    def _summarise(
        self, rows: pd.DataFrame, parse_errors: Mapping[str, pd.Categorical]
    ) -> pd.DataFrame:
        """Group by date and fault with `bincount`, as this runs over every row of the sales."""
        date_codes = rows["date_text"].cat.codes.to_numpy(dtype=np.int64)
        fault_codes = rows["fault"].cat.codes.to_numpy(dtype=np.int64)
        # There are fewer than 16 kinds of fault, so one integer holds both codes.
        group, distinct = pd.factorize(date_codes * 16 + fault_codes)
        group_count = len(distinct)
        row_of_group = np.empty(group_count, dtype=int)
        row_of_group[group] = np.arange(len(group))

        units = rows["units"].to_numpy()
        priced = rows["price"].notna().to_numpy() if "price" in rows else np.zeros(len(rows))
        weights = {"rows": None, "units": fill_nan(units), "sold": units > 0, "priced": priced}
        for number in range(len(self.drivers)):
            driver = rows[f"driver{number}"].to_numpy()
            weights[f"non_binary{number}"] = (driver != 0) & (driver != 1) & ~np.isnan(driver)
            weights[f"off{number}"] = driver == 0
            weights[f"sold_off{number}"] = (driver == 0) & (units > 0)

        summary = rows[["date_text", "fault"]].iloc[row_of_group].reset_index(drop=True)
        for name, values in weights.items():
            summary[name] = np.bincount(group, weights=values, minlength=group_count)
        for role, errors in parse_errors.items():
            bad = np.flatnonzero(errors.notna())
            summary[f"bad_{role}"] = np.bincount(group[bad], minlength=group_count)
            examples = pd.Series(errors[bad], dtype=object)
            summary[f"max_bad_{role}"] = examples.groupby(group[bad]).max()
        for role in {"in_stock", "days_available"} & set(rows):
            summary[f"max_{role}"] = pd.Series(rows[role].to_numpy()).groupby(group).max()
        return summary


def _with_price(numbers: dict[str, Array]) -> dict[str, Array]:
    """Replace `price` and `revenue` by one price. All arrays have shape (rows,).

    It is the stated price if that is above zero, or else revenue over units if that is, or else
    NaN.
    """
    prices = [numbers.pop("price")] if "price" in numbers else []
    if "revenue" in numbers:
        # A return has negative units and revenue, and so still has a positive price.
        units = numbers["units"]
        prices.append(safe_divide(numbers.pop("revenue") * np.sign(units), np.abs(units)))
    if prices:
        numbers["price"] = np.select([price > 0 for price in prices], prices, default=np.nan)
    return numbers


@dataclass(frozen=True)
class ParcelOpener:
    """Turns parcels into rows with a `period`, dropping those whose date is off the calendar."""

    # The period of each date hash, or -1 for a date that was set aside.
    periods: pd.Series
    # The days that an input row of each period covers. The shape is (periods,), or (1,) if that is
    # the same for all.
    days: Array

    def __call__(self, parcels: pa.Table, only: Sequence[str] = ()) -> pd.DataFrame:
        rows = unwrap(parcels, only)
        # Rows of the plan have a period already, and rows of the sales have a date hash.
        period = rows["period"].to_numpy() if "period" in rows else np.nan
        if "date_hash" in rows:
            positions = self.periods.index.get_indexer(rows.pop("date_hash"))
            period = fill_nan(np.r_[self.periods, np.nan][positions], period)
        rows["period"] = fill_nan(np.asarray(period), -1).astype(np.int32)
        if (rows["period"] < 0).any():
            rows = rows[rows["period"] >= 0].copy()
        if "days_available" in rows and "in_stock" not in rows:
            days = self.days[np.minimum(rows["period"], len(self.days) - 1)]
            rows["in_stock"] = rows["days_available"] / days
        if "in_stock" in rows:
            rows["in_stock"] = np.minimum(rows["in_stock"].where(rows["in_stock"] >= 0), 1)
        return rows
