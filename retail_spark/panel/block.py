"""A batch of series as arrays: what executors hand to the maths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from retail_spark.arrays import Array, ewma, fill_forward, pad
from retail_spark.panel import shelf, usual
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.events import Event


@dataclass(frozen=True)
class Shape:
    """What all series of a panel have in common."""

    calendar: Calendar
    # Periods that the plan covers after the history.
    planned: int = 0
    drivers: tuple[str, ...] = ()
    # Which drivers are only ever 0 or 1.
    flags: tuple[bool, ...] = ()
    observed: tuple[str, ...] = ()
    has_price: bool = False
    has_stock: bool = False
    # Whether the plan says what will be listed.
    has_listing: bool = False
    # For each store that has any, the periods in which it reported nothing.
    silent: Mapping[str, Array] = field(default_factory=dict)
    # The same for periods in which much of its range sold far more than usual.
    surging: Mapping[str, Array] = field(default_factory=dict)
    # The drivers, by number, without which nothing sells.
    open_flags: tuple[int, ...] = ()
    events: tuple[Event, ...] = ()

    def silence(self, stores: Array) -> Array:
        return self._mask(self.silent, stores)

    def surges(self, stores: Array) -> Array:
        return self._mask(self.surging, stores)

    def _mask(self, periods: Mapping[str, Array], stores: Array) -> Array:
        names, store = np.unique(stores.astype(str), return_inverse=True)
        mask = np.zeros((len(names), self.calendar.length), dtype=bool)
        for row, name in enumerate(names):
            mask[row, periods.get(name, [])] = True
        return mask[store]


@dataclass(frozen=True)
class Block:
    """n series over T periods of history and P of plan."""

    shape: Shape
    store: Array
    item: Array
    category: Array
    # n x T. NaN where the input had no row; `sales` says what that means.
    units: Array
    # n x T. The whole store reported nothing.
    silent: Array
    # n x T. Share of the period in stock; NaN where not stated.
    in_stock: Array
    # n x (T + P), gaps filled from earlier periods. All NaN for a series with no price.
    price: Array
    # n x drivers x (T + P), gaps filled.
    drivers: Array
    # n x observed x T. NaN where the input had no row.
    observed: Array
    # n x P. 1 or 0 from the period in which the plan first says so, NaN before.
    listed: Array

    def __len__(self) -> int:
        return len(self.item)

    def take(self, rows: Array) -> "Block":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    def sales(self, until: int | None = None) -> Array:
        """Units in the first `until` periods, as known then: NaN off the shelf or unknown."""
        year = self.shape.calendar.year
        return shelf.shelf_sales(self.units[:, :until], self.silent[:, :until], year)

    def in_range(self, sales: Array) -> Array:
        """Which series are still being sold at the end of `sales`."""
        calendar = self.shape.calendar
        silent = self.silent[:, : sales.shape[1]]
        return shelf.in_range(sales, silent, calendar.weeks(4, least=2), calendar.weeks(8, least=2))

    def prices(self, length: int) -> Array:
        """The first `length` periods; regular prices beyond the plan."""
        return usual.fill_prices(pad(self.price, length), self.shape.calendar)

    def promotions(self, length: int) -> Array:
        """The drivers of the first `length` periods; no promotion beyond the plan."""
        return usual.fill_drivers(
            pad(self.drivers, length), self.shape.flags, self.shape.calendar, self.shape.open_flags
        )

    def shut(self, length: int) -> Array:
        """Where a driver such as `Open` says that nothing can be sold."""
        if not self.shape.open_flags:
            return np.zeros((len(self), length), dtype=bool)
        return np.asarray(
            (self.promotions(length)[:, list(self.shape.open_flags)] <= 0).any(axis=1)
        )

    def promoted(self, length: int) -> Array:
        """Where the price is cut, or a driver is on or away from its usual value."""
        shape = self.shape
        drivers = self.promotions(length)
        found = usual.relative_price(self.prices(length), shape.calendar) < 0.95
        for number, flag in enumerate(shape.flags):
            driver = drivers[:, number]
            if number not in shape.open_flags:
                typical = 0 if flag else ewma(driver, usual.usual_window(shape.calendar))
                found |= np.abs(driver - typical) > 0.1 * np.abs(typical)
        return found

    def listing(self, horizon: int) -> Array:
        """`listed` over `horizon` periods, the plan's last word holding after its end."""
        return fill_forward(pad(self.listed, horizon))
