"""A group of items across stores, as store x period x item arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, last_true
from retail_spark.panel import shelf, usual
from retail_spark.panel.block import Block

# Tastes drift, so only this much history is used: two years, or more periods if they are long.
PERIODS = {"day": 104, "week": 104, "month": 36, "quarter": 20}
RECENT = {"day": 13, "week": 13, "month": 3, "quarter": 2}


@dataclass(frozen=True)
class Shelves:
    stores: Array
    items: Array
    units: Array
    # Share of the period for which the item could be bought; 0 off the shelf and where unknown.
    available: Array
    # Whether the item was in the store's range, in stock or not.
    listed: Array
    # store x period x item x effect: log price over the regular price, then each driver less its
    # usual value. All are 0 in an ordinary period.
    effects: Array
    effect_names: tuple[str, ...]
    # store x item; NaN with no price.
    regular_price: Array
    # store x item: the range when the store last traded.
    current: Array
    # Periods of the calendar in one of these, and how many of these count as recent.
    per_period: int
    recent: int

    def take(
        self, stores: Array | slice = slice(None), items: Array | slice = slice(None)
    ) -> "Shelves":
        cubes = {
            n: getattr(self, n)[stores][:, :, items]
            for n in ("units", "available", "listed", "effects")
        }
        tables = {n: getattr(self, n)[stores][:, items] for n in ("regular_price", "current")}
        return replace(self, stores=self.stores[stores], items=self.items[items], **cubes, **tables)

    def during(self, periods: slice | Array) -> "Shelves":
        cubes = {
            n: getattr(self, n)[:, periods] for n in ("units", "available", "listed", "effects")
        }
        return replace(self, current=cubes["listed"][:, -1], **cubes)


def to_shelves(
    block: Block, items: Array, periods: int | None = None, by_week: bool = True
) -> Shelves:
    """`items` may include some that the block lacks. `by_week` sums days into weeks, in which a
    shopper's switch between promotions shows through the noise."""
    calendar = block.shape.calendar
    length = block.shape.calendar.length
    size = 7 if by_week and calendar.frequency == "day" and length >= 28 else 1
    count = min(length // size, periods or PERIODS[calendar.frequency])
    sales = block.sales()
    # A file padded with zeros shows no gap, so long runs of zeros are off the shelf too.
    zeros = (sales == 0) & np.isnan(block.in_stock)
    sold = np.logical_or.accumulate(sales > 0, axis=1)
    listed = (
        ~np.isnan(sales) & sold & ~shelf.long_gaps(sales, zeros, np.isnan(sales), calendar.year)
    )
    regular = usual.regular_price(block.price[:, :length], calendar)
    store, stores = pd.factorize(block.store, sort=True)
    place = store, pd.Index(items).get_indexer(block.item)

    def cube(values: Array) -> Array:
        means = values[:, length - count * size : length].reshape(len(block), count, size).mean(-1)
        laid = np.zeros((len(stores), count, len(items)))
        laid[place[0], :, place[1]] = means
        return laid

    def table(values: Array, fill: float) -> Array:
        laid = np.full((len(stores), len(items)), fill)
        laid[place] = values
        return laid

    available = cube(listed * fill_nan(block.in_stock, 1.0))
    effects = {name: cube(values) for name, values in _effects(block, regular).items()}
    traded = np.maximum(last_true(~block.silent)[:, -1], 0)
    current = listed[np.arange(len(block)), traded] & block.in_range(sales)
    return Shelves(
        stores=np.asarray(stores),
        items=np.asarray(items),
        units=cube(fill_nan(sales) * listed) * size * (available > 0),
        available=available,
        listed=cube(listed * 1.0) > 0,
        effects=np.stack([np.zeros_like(available), *effects.values()], axis=-1)[..., 1:],
        effect_names=tuple(effects),
        regular_price=table(regular, np.nan),
        current=table(current, 0.0) > 0,
        per_period=size,
        recent=RECENT[calendar.frequency],
    )


def _effects(block: Block, regular: Array) -> dict[str, Array]:
    shape = block.shape
    length = block.shape.calendar.length
    effects = {}
    if shape.has_price:
        effects["log price"] = fill_nan(np.log(block.price[:, :length] / regular[:, None]))
    ordinary = usual.fill_drivers(
        np.concatenate(
            [block.drivers[..., :length], np.full((*block.drivers.shape[:2], 1), np.nan)], -1
        ),
        shape.flags,
        shape.calendar,
    )[..., -1:]
    for number, name in enumerate(shape.drivers):
        scale = np.maximum(np.abs(ordinary[:, number]), 1)
        effects[name] = np.clip(
            (block.drivers[:, number, :length] - ordinary[:, number]) / scale, -3, 3
        )
    return effects
