"""Turn rows of sales and plan into one row of arrays per series."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_forward, fill_nan, nan_quantile, safe_divide
from retail_spark.errors import InputError
from retail_spark.panel import usual
from retail_spark.panel.block import Block, PanelLayout
from retail_spark.panel.constants import OTHER_UNITS_RATIO
from retail_spark.problems import Notes

# The names of what packing counts, for `note_repairs`.
MERGED_ROWS = "merged"
RETURNED_UNITS = "returns"
FILLED_PRICES = "prices"
PRICED_IN_PLAN = "planned"
PRICED_IN_OTHER_UNITS = "other units"


def pack(rows: pd.DataFrame, shape: PanelLayout) -> tuple[Block, dict[str, float]]:
    """The block of these rows, and counts of what was repaired on the way.

    The rows of each store and item must lie together. Units stay net of returns, so they may be
    negative until `to_block` reads them back.
    """
    codes = [pd.factorize(rows[key])[0] for key in ("store", "item")]
    starts_series = np.diff(codes, prepend=-1).any(0)
    store = rows["store"][starts_series].to_numpy()
    item = rows["item"][starts_series].to_numpy()
    past = shape.calendar.length
    grid = _Grid(rows, np.cumsum(starts_series) - 1, past + shape.planned)
    units_by_row = grid.column("units")
    units = grid.total(units_by_row)[:, :past]
    row_counts = grid.count(units_by_row)[:, :past]
    price = _mean_price(grid, units_by_row)
    drivers = grid.means([f"driver{number}" for number in range(len(shape.drivers))])
    observed = np.empty((len(units), len(shape.observed), past))
    for number in range(len(shape.observed)):
        observed[:, number] = grid.total(grid.column(f"observed{number}"))[:, :past]
    # A series is listed in a period if any of its rows there says so.
    listed = np.ceil(np.minimum(grid.mean("listed")[:, past:], 1))
    block = Block(
        shape=shape,
        store=store,
        item=item,
        category=np.full(len(units), ""),
        units=units,
        silent=shape.silence(store),
        in_stock=grid.mean("in_stock")[:, :past],
        price=usual.fill_prices(price, shape.calendar),
        drivers=usual.fill_drivers(drivers, shape.flags, shape.calendar, shape.open_flags),
        observed=observed,
        listed=fill_forward(listed),
    )
    repairs = {
        MERGED_ROWS: np.maximum(row_counts - 1, 0).sum(),
        RETURNED_UNITS: units[units < 0].sum(),
        FILLED_PRICES: ((units > 0) & np.isnan(price[:, :past])).sum() * shape.has_price,
        **_compare_plan_prices(price, shape),
    }
    # A plan for all stores also names series that no store sells or will list.
    real = row_counts.any(axis=1) | (block.listed == 1).any(axis=1)
    if not real.all():
        block = block.take(real)
    return block, repairs


class _Grid:
    """Aggregates rows onto a grid of series x periods. `series` holds each row's series number."""

    def __init__(self, rows: pd.DataFrame, series: Array, periods: int) -> None:
        self._rows = rows
        self._shape = (int(series[-1]) + 1, periods)
        self._cell = series * periods + rows["period"].to_numpy()
        self._row_counts = self._sum(np.ones(len(rows)))

    def column(self, name: str) -> Array:
        """A value per row, or NaN throughout if there is no such column."""
        if name not in self._rows:
            return np.full(len(self._rows), np.nan)
        values: Array = self._rows[name].to_numpy(dtype=float)
        if "all_stores" not in self._rows:
            return values
        # A store's own plan overrides the plan for all stores.
        for_all_stores = self._rows["all_stores"].to_numpy() == 1
        store_has_own = self.count(np.where(for_all_stores, np.nan, values)).ravel()[self._cell] > 0
        return np.where(for_all_stores & store_has_own, np.nan, values)

    def _sum(self, values: Array) -> Array:
        """From a value per row to series x periods."""
        return np.bincount(self._cell, values, np.prod(self._shape)).reshape(self._shape)

    def count(self, values: Array) -> Array:
        """Series x periods: how many of the rows have a value that is not NaN."""
        missing = np.isnan(values)
        return self._sum(~missing) if missing.any() else self._row_counts

    def total(self, values: Array) -> Array:
        """Series x periods: the sum of the rows' values, or NaN where there is none."""
        return np.where(self.count(values) > 0, self._sum(fill_nan(values)), np.nan)

    def mean(self, name: str) -> Array:
        """Series x periods: the mean of a column, or NaN where it has no value."""
        if name not in self._rows:
            return np.full(self._shape, np.nan)
        values = self.column(name)
        with np.errstate(invalid="ignore"):
            return np.asarray(self._sum(fill_nan(values)) / self.count(values))

    def means(self, names: list[str]) -> Array:
        """The same for several columns, as series x columns x periods."""
        stacked = np.array([self.mean(name) for name in names]).reshape(len(names), *self._shape)
        return stacked.swapaxes(0, 1)


def _mean_price(grid: _Grid, units: Array) -> Array:
    """Series x periods: the price weighted by each row's `units`, or the plain mean if none
    sold."""
    price = grid.column("price")
    unweighted = grid.mean("price")
    several = grid.count(price) > 1
    if not several.any():
        return unweighted
    weight = np.where(np.isnan(price), 0, np.maximum(fill_nan(units), 0))
    weighted = safe_divide(grid.total(weight * price), grid.total(weight), unweighted)
    return np.where(several, weighted, unweighted)


def _compare_plan_prices(price: Array, shape: PanelLayout) -> dict[str, float]:
    """Count the series that have prices in both the sales and the plan, and those in which the
    two are far apart. `price` is series x (past + planned)."""
    past = shape.calendar.length
    if not shape.planned:
        return {}
    regular = usual.regular_price(fill_forward(price[:, :past]), shape.calendar)
    gap = np.abs(np.log(nan_quantile(price[:, past:], 0.5) / regular))
    return {
        PRICED_IN_PLAN: (gap >= 0).sum(),
        PRICED_IN_OTHER_UNITS: (gap > np.log(OTHER_UNITS_RATIO)).sum(),
    }


def note_repairs(totals: dict[str, float], notes: Notes) -> None:
    """Tell the user what packing repaired, and refuse a plan whose prices are in other units."""
    compared = totals.get(PRICED_IN_PLAN, 0)
    far_off = totals.get(PRICED_IN_OTHER_UNITS, 0)
    if far_off > compared / 2:
        raise InputError(
            f"The plan's prices are over {OTHER_UNITS_RATIO} times above or below those of the "
            f"sales, for {far_off:,.0f} of {compared:,.0f} series. Give both in the same units."
        )
    if totals.get(MERGED_ROWS):
        merged = totals[MERGED_ROWS]
        message = f"Summed {merged:,.0f} rows into another for the same series and period."
        notes.info("sales", "rows", f"{message} Prices are weighted by units.")
    if totals.get(RETURNED_UNITS):
        message = "Returns exceeded sales in some periods, whose units were raised to zero."
        notes.info("sales", "returns", message, totals[RETURNED_UNITS])
    if totals.get(FILLED_PRICES):
        filled = totals[FILLED_PRICES]
        message = f"Filled {filled:,.0f} empty or zero prices from neighbouring periods."
        notes.info("sales", "price", message)
