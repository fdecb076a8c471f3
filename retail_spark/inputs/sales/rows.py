"""A batch of sales as typed rows in parcels, and a summary of them by date and fault."""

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
from retail_spark.inputs.sales.drivers import Driver
from retail_spark.inputs.values import is_total
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.catalogue import ALL

BAD_UNITS = "has units that are not a number"


def stamp_codes(stamps: Any) -> Array:
    """Until the calendar is known a row carries its date as a hash, which fits a float."""
    return np.asarray(text_hash(stamps) >> np.uint64(12), dtype=float)


@dataclass(frozen=True)
class RowCleaner:
    roles: Mapping[str, str]
    drivers: Sequence[Driver]
    labels: Sequence[str]
    options: SalesOptions
    buckets: int

    @property
    def numbers(self) -> dict[str, str]:
        """The column behind each number."""
        texts = ("date", "store", "item", "category")
        return {
            **{role: name for role, name in self.roles.items() if role not in texts},
            **{f"driver{n}": d.column for n, d in enumerate(self.drivers) if not d.worded},
            **{f"observed{n}": name for n, name in enumerate(self.options.observed)},
        }

    @property
    def names(self) -> list[str]:
        ids = (self.roles[role] for role in ("date", "store", "item") if role in self.roles)
        return [*ids, *self.numbers.values(), *(d.column for d in self.drivers), *self.labels]

    @property
    def totals(self) -> dict[str, str]:
        """The summary's figures, and how batches' are combined."""
        counts = [
            f"{what}{n}" for what in ("graded", "off", "sold_off") for n in range(len(self.drivers))
        ]
        counts += ["rows", "units", "priced", "sold", *(f"bad_{role}" for role in self.numbers)]
        most = [f"max_{role}" for role in ("in_stock", "days_available") if role in self.numbers]
        most += [f"max_bad_{role}" for role in self.numbers]
        return {**dict.fromkeys(counts, "sum"), **dict.fromkeys(most, "max")}

    @property
    def schemas(self) -> dict[str, str]:
        kinds = (f"{n} {'string' if n.startswith('max_bad') else 'double'}" for n in self.totals)
        return {"parcels": PARCELS, "summary": ", ".join(["stamp string, fault string", *kinds])}

    def __call__(self, cells: Cells) -> Results:
        rows, misread = self._typed(cells)
        if chosen := self._chosen(rows):
            keep = np.all(chosen, axis=0)
            rows = rows[keep]
            misread = {role: each[keep] for role, each in misread.items()}
        sound = rows["fault"].isna()
        usable = (rows if sound.all() else rows[sound]).drop(columns="fault")
        usable["stamp"] = stamp_codes(usable["stamp"].cat.categories)[usable["stamp"].cat.codes]
        return {
            "parcels": wrap(usable, ["store", "item"], self.buckets),
            "summary": self._summary(rows, misread),
        }

    def _chosen(self, rows: pd.DataFrame) -> list[Array]:
        only = {"store": self.options.only_stores, "item": self.options.only_items}
        return [rows[key].isin(ids).to_numpy() for key, ids in only.items() if ids]

    def _typed(self, cells: Cells) -> tuple[pd.DataFrame, dict[str, pd.Categorical]]:
        store = cells.text(self.roles.get("store"), ALL)
        item = cells.text(self.roles["item"])
        stamp = cells.stamp(self.roles["date"])
        read = {role: cells.number(name) for role, name in self.numbers.items()}
        numbers = {role: each[0] for role, each in read.items()}
        total = is_total(store) | is_total(item) | is_total(stamp) | (item.isna() & stamp.isna())
        faults = {
            TOTAL_ROW: total,
            "lacks a store, item or date": store.isna() | item.isna() | stamp.isna(),
            BAD_UNITS: read["units"][1].notna(),
            "has no units": np.isnan(numbers["units"]),
        }
        columns = {
            "store": store,
            "item": item,
            **{f"label{n}": cells.text(name) for n, name in enumerate(self.labels)},
            "stamp": stamp,
            **_with_price(numbers),
            **{
                f"driver{n}": d.flag(cells.text(d.column))
                for n, d in enumerate(self.drivers)
                if d.worded
            },
            "fault": cells.faults(faults),
        }
        return pd.DataFrame(columns, copy=False), {role: each[1] for role, each in read.items()}

    def _summary(self, rows: pd.DataFrame, misread: Mapping[str, pd.Categorical]) -> pd.DataFrame:
        stamp, fault = (rows[key].cat.codes.to_numpy(dtype=np.int64) for key in ("stamp", "fault"))
        group, distinct = pd.factorize(stamp * 16 + fault)
        first = np.empty(len(distinct), dtype=int)
        first[group] = np.arange(len(group))
        units = rows["units"].to_numpy()
        counted = {"rows": None, "units": fill_nan(units), "sold": units > 0}
        counted["priced"] = (
            rows["price"].notna().to_numpy() if "price" in rows else np.zeros(len(rows))
        )
        for number in range(len(self.drivers)):
            driver = rows[f"driver{number}"].to_numpy()
            counted[f"graded{number}"] = (driver != 0) & (driver != 1) & ~np.isnan(driver)
            counted[f"off{number}"] = driver == 0
            counted[f"sold_off{number}"] = (driver == 0) & (units > 0)
        summary = rows[["stamp", "fault"]].iloc[first].reset_index(drop=True)
        summary = summary.assign(
            **{n: np.bincount(group, v, len(first)) for n, v in counted.items()}
        )
        for role, texts in misread.items():
            wrong = np.flatnonzero(texts.notna())
            summary[f"bad_{role}"] = np.bincount(group[wrong], minlength=len(first))
            summary[f"max_bad_{role}"] = (
                pd.Series(texts[wrong], dtype=object).groupby(group[wrong]).max()
            )
        for role in {"in_stock", "days_available"} & set(rows):
            summary[f"max_{role}"] = pd.Series(rows[role].to_numpy()).groupby(group).max()
        return summary


def _with_price(numbers: dict[str, Array]) -> dict[str, Array]:
    """The stated price, or else revenue over units, where either is above zero."""
    prices = [numbers.pop("price")] if "price" in numbers else []
    if "revenue" in numbers:
        prices.append(
            safe_divide(
                numbers.pop("revenue") * np.sign(numbers["units"]), np.abs(numbers["units"])
            )
        )
    if prices:
        numbers["price"] = np.select([price > 0 for price in prices], prices, np.nan)
    return numbers


@dataclass(frozen=True)
class ParcelOpener:
    """Parcels as rows with a `period`, less those whose date has no place on the calendar."""

    periods: pd.Series
    # The days that a row of each period covers.
    days: Array

    def __call__(self, parcels: pa.Table, only: Sequence[str] = ()) -> pd.DataFrame:
        rows = unwrap(parcels, only)
        period = rows["period"].to_numpy() if "period" in rows else np.nan
        if "stamp" in rows:
            found = np.r_[self.periods, np.nan][self.periods.index.get_indexer(rows.pop("stamp"))]
            period = fill_nan(found, period)
        rows["period"] = fill_nan(np.asarray(period), -1).astype(np.int32)
        if (rows["period"] < 0).any():
            rows = rows[rows["period"] >= 0].copy()
        if "days_available" in rows and "in_stock" not in rows:
            days = self.days[np.minimum(rows["period"], len(self.days) - 1)]
            rows["in_stock"] = rows["days_available"] / days
        if "in_stock" in rows:
            rows["in_stock"] = np.minimum(rows["in_stock"].where(rows["in_stock"] >= 0), 1)
        return rows
