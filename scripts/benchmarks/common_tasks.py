"""The forecasting tasks of the leaderboard: their data, horizons and windows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd
from common import shared

KEYS = ["store", "item"]


@dataclass(frozen=True)
class Task:
    # Gives date, store, item and units, and any covariates that are known ahead.
    read: Callable[[], pd.DataFrame]
    horizon: int
    windows: int
    # Errors are scaled by a series' mean absolute change over this many periods.
    season: int = 1
    # A file of conf/. With none, the rows of `read` are the only input, and there is no hierarchy.
    conf: str | None = None
    changes: dict[str, Any] = field(default_factory=dict)
    # The number of periods at the end that are not used.
    unused: int = 0

    @cached_property
    def sales(self) -> pd.DataFrame:
        rows = self.read()
        if "store" not in rows:
            rows = rows.assign(store="all")
        return rows.astype({"date": "datetime64[ns]", "store": str, "item": str})

    @cached_property
    def wide(self) -> pd.DataFrame:
        """Periods x series, up to the last that is scored. It is NaN where there is no row."""
        wide = self.sales.pivot(index="date", columns=KEYS, values="units")
        if self.season == 7:
            wide = wide.asfreq("D")
        return wide.iloc[: len(wide) - self.unused].astype(float)

    @property
    def origins(self) -> pd.DatetimeIndex:
        """The last known period of each window."""
        return self.wide.index[-1 - self.horizon * self.windows : -1 : self.horizon]

    def for_design(self) -> "Task":
        """The same task on earlier periods, as far as half of the history allows."""
        end = len(self.wide) - self.horizon * self.windows
        windows = max(min(self.windows, end // 2 // self.horizon), 1)
        return replace(self, windows=windows, unused=self.unused + self.horizon * self.windows)


def with_zeros(wide: pd.DataFrame) -> pd.DataFrame:
    """From dates x items to rows, with zeros written from each item's first sale."""
    wide = wide.fillna(0).clip(lower=0)
    started = wide.where(wide.cumsum() > 0).rename_axis(index="date", columns="item")
    return started.stack().rename("units").reset_index()


def by_week(wide: pd.DataFrame, last_day: str) -> pd.DataFrame:
    """Sum dates x items to whole weeks that end on this weekday."""
    weeks = wide.resample(f"W-{last_day}").sum()
    return weeks.loc[wide.index[0] + pd.Timedelta(days=6) : wide.index[-1]]


def pasta(weekly: bool) -> pd.DataFrame:
    wide = pd.read_csv(shared("data/exports/pasta.csv"), index_col="DATE", parse_dates=True)
    wide = wide.filter(like="QTY")
    return with_zeros(by_week(wide, "WED") if weekly else wide)


def bakery() -> pd.DataFrame:
    lines = pd.read_csv(shared("data/exports/bakery.csv.zip"), parse_dates=["date"])
    return with_zeros(lines.pivot_table("Quantity", "date", "article", aggfunc="sum").asfreq("D"))


def online() -> pd.DataFrame:
    lines = pd.read_parquet(shared("data/online/lines.parquet")).astype({"date": "datetime64[ns]"})
    wide = by_week(lines.pivot_table("units", "date", "item", aggfunc="sum"), "SUN")
    return with_zeros(wide.loc[:, wide.clip(lower=0).sum() >= 50])


def parquet(path: str, **roles: str) -> pd.DataFrame:
    """Only the columns that are named, each under its role, if any are."""
    rows = pd.read_parquet(shared(f"data/{path}.parquet"), columns=list(roles.values()) or None)
    return rows.rename(columns={column: role for role, column in roles.items()})


def rossmann(period: str) -> pd.DataFrame:
    plan = {"open": "Open", "promo": "Promo", "school": "SchoolHoliday"}
    rows = parquet(f"rossmann/{period}", date="Date", store="Store", units="Sales", **plan)
    return rows.assign(item="all")


def frat() -> pd.DataFrame:
    ids = {"date": "WEEK_END_DATE", "store": "STORE_NUM", "item": "UPC", "units": "UNITS"}
    return parquet("frat/transactions", **ids, price="PRICE", feature="FEATURE", display="DISPLAY")


def vn2() -> pd.DataFrame:
    rows = parquet("vn2/sales").rename(columns={"Store": "store", "Product": "item"})
    return rows.loc[rows["in_stock"], ["date", *KEYS, "units"]]


# These have no settings of their own. The release's losses on them are in ../shared/data/README.md.
PLAIN_TASKS = {
    "pasta-daily": Task(partial(pasta, weekly=False), horizon=28, windows=10, season=7),
    "pasta-weekly": Task(partial(pasta, weekly=True), horizon=13, windows=10),
    "bakery": Task(bakery, horizon=14, windows=6, season=7),
    "online": Task(online, horizon=4, windows=4),
    "jewelry": Task(partial(parquet, "small/jewelry"), horizon=4, windows=6),
    "car-parts": Task(partial(parquet, "small/car_parts"), horizon=6, windows=2),
    "beverages": Task(partial(parquet, "small/beverages"), horizon=6, windows=2),
}
_FRAT = "breakfast-at-the-frat"
_WEEKLY_ROSSMANN = partial(rossmann, "weekly")
TASKS = PLAIN_TASKS | {
    "rossmann-weekly": Task(_WEEKLY_ROSSMANN, horizon=13, windows=8, conf="rossmann-weekly"),
    "rossmann-daily": Task(partial(rossmann, "daily"), 48, 10, season=7, conf="rossmann-daily"),
    "m5": Task(partial(parquet, "m5/daily_all"), horizon=28, windows=1, season=7, conf="m5-all"),
    "frat": Task(frat, horizon=4, windows=13, conf=_FRAT, unused=1),
    "vn2": Task(vn2, horizon=3, windows=17, conf="vn2"),
    # Rossmann has 133 weeks, so its 39 are forecast from 94.
    "rossmann-39": Task(_WEEKLY_ROSSMANN, horizon=39, windows=1, conf="rossmann-weekly"),
    "frat-39": Task(frat, horizon=39, windows=1, conf=_FRAT, unused=13),
}
