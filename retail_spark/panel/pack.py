"""Turn rows of sales and plan into one row of arrays per series."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_forward, fill_nan, nan_quantile, safe_divide
from retail_spark.errors import InputError
from retail_spark.panel import usual
from retail_spark.panel.block import Block, Shape
from retail_spark.problems import Notes

MERGED = "merged"
RETURNS = "returns"
PRICES = "prices"
PLANNED = "planned"
ASTRAY = "astray"
# Planned prices this many times the regular ones, or this small a part, are in other units.
OTHER_UNITS = 6


def pack(rows: pd.DataFrame, shape: Shape) -> tuple[Block, dict[str, float]]:
    """The rows of a store and item lie together. Also returns counts of what was repaired.
    Units stay net of returns, and so may be negative, until `to_block`."""
    starts = np.diff([pd.factorize(rows[key])[0] for key in ("store", "item")], prepend=-1).any(0)
    store, item = (rows[key][starts].to_numpy() for key in ("store", "item"))
    cells = _Cells(rows, np.cumsum(starts) - 1, shape.calendar.length + shape.planned)
    past = shape.calendar.length
    sold = cells.column("units")
    units = cells.total(sold)[:, :past]
    lines = cells.count(sold)[:, :past]
    price = _price(cells, sold)
    drivers = cells.means([f"driver{number}" for number in range(len(shape.drivers))])
    observed = np.empty((len(units), len(shape.observed), past))
    for number in range(len(shape.observed)):
        observed[:, number] = cells.total(cells.column(f"observed{number}"))[:, :past]
    block = Block(
        shape=shape,
        store=store,
        item=item,
        category=np.full(len(units), ""),
        units=units,
        silent=shape.silence(store),
        in_stock=cells.mean("in_stock")[:, :past],
        price=usual.fill_prices(price, shape.calendar),
        drivers=usual.fill_drivers(drivers, shape.flags, shape.calendar, shape.open_flags),
        observed=observed,
        listed=fill_forward(np.ceil(np.minimum(cells.mean("listed")[:, past:], 1))),
    )
    repairs = {
        MERGED: np.maximum(lines - 1, 0).sum(),
        RETURNS: units[units < 0].sum(),
        PRICES: ((units > 0) & np.isnan(price[:, :past])).sum() * shape.has_price,
        **_plan_prices(price, shape),
    }
    # A plan for all stores also names series that no store sells or will list.
    real = lines.any(axis=1) | (block.listed == 1).any(axis=1)
    return block if real.all() else block.take(real), repairs


class _Cells:
    """Sums of rows on a grid of series by period."""

    def __init__(self, rows: pd.DataFrame, series: Array, periods: int) -> None:
        self._rows = rows
        self._shape = (int(series[-1]) + 1, periods)
        self._cell = series * periods + rows["period"].to_numpy()
        self._lines = self._sum(np.ones(len(rows)))

    def column(self, name: str) -> Array:
        if name not in self._rows:
            return np.full(len(self._rows), np.nan)
        values: Array = self._rows[name].to_numpy(dtype=float)
        if "all_stores" not in self._rows:
            return values
        # A store's own plan overrides the plan for all stores.
        general = self._rows["all_stores"].to_numpy() == 1
        own = self.count(np.where(general, np.nan, values)).ravel()[self._cell] > 0
        return np.where(general & own, np.nan, values)

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._cell, values, np.prod(self._shape)).reshape(self._shape)

    def count(self, values: Array) -> Array:
        missing = np.isnan(values)
        return self._sum(~missing) if missing.any() else self._lines

    def total(self, values: Array) -> Array:
        return np.where(self.count(values) > 0, self._sum(fill_nan(values)), np.nan)

    def mean(self, name: str) -> Array:
        if name not in self._rows:
            return np.full(self._shape, np.nan)
        values = self.column(name)
        with np.errstate(invalid="ignore"):
            return np.asarray(self._sum(fill_nan(values)) / self.count(values))

    def means(self, names: list[str]) -> Array:
        stacked = np.array([self.mean(name) for name in names]).reshape(len(names), *self._shape)
        return stacked.swapaxes(0, 1)


def _price(cells: _Cells, units: Array) -> Array:
    """Weighted by the units sold, or the plain mean where none were."""
    price = cells.column("price")
    plain = cells.mean("price")
    several = cells.count(price) > 1
    if not several.any():
        return plain
    weight = np.where(np.isnan(price), 0, np.maximum(fill_nan(units), 0))
    return np.where(
        several, safe_divide(cells.total(weight * price), cells.total(weight), plain), plain
    )


def _plan_prices(price: Array, shape: Shape) -> dict[str, float]:
    """How many series have prices in both the sales and the plan, and how many disagree wildly."""
    past = shape.calendar.length
    if not shape.planned:
        return {}
    regular = usual.regular_price(fill_forward(price[:, :past]), shape.calendar)
    gap = np.abs(np.log(nan_quantile(price[:, past:], 0.5) / regular))
    return {PLANNED: (gap >= 0).sum(), ASTRAY: (gap > np.log(OTHER_UNITS)).sum()}


def note_repairs(totals: dict[str, float], notes: Notes) -> None:
    if totals.get(ASTRAY, 0) > totals.get(PLANNED, 0) / 2:
        raise InputError(
            f"The plan's prices are over {OTHER_UNITS} times above or below those of the "
            "sales, for "
            f"{totals[ASTRAY]:,.0f} of {totals[PLANNED]:,.0f} series. Give both in the same units."
        )
    if totals.get(MERGED):
        message = f"Summed {totals[MERGED]:,.0f} rows into another for the same series and period."
        notes.info("sales", "rows", f"{message} Prices are weighted by units.")
    if totals.get(RETURNS):
        message = "Returns exceeded sales in some periods, whose units were raised to zero."
        notes.info("sales", "returns", message, totals[RETURNS])
    if totals.get(PRICES):
        message = f"Filled {totals[PRICES]:,.0f} empty or zero prices from neighbouring periods."
        notes.info("sales", "price", message)
