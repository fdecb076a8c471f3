"""A batch of series as NumPy arrays, which is what executors hand to the maths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from retail_spark.arrays import Array, ewma, fill_forward, pad
from retail_spark.panel import constants, shelf, usual
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.events import Event


@dataclass(frozen=True)
class PanelLayout:
    """What all series of a panel have in common."""

    calendar: Calendar
    # The number of periods that the plan covers after the history.
    planned: int = 0
    # The names of the covariates that are known in advance.
    drivers: tuple[str, ...] = ()
    # Which drivers are only ever 0 or 1.
    flags: tuple[bool, ...] = ()
    # The names of the covariates that are known only afterwards.
    observed: tuple[str, ...] = ()
    has_price: bool = False
    has_stock: bool = False
    # Whether the plan says what will be listed.
    has_listing: bool = False
    # For each store that has any, the periods in which it reported nothing.
    silent: Mapping[str, Array] = field(default_factory=dict)
    # The same for periods in which much of its range sold far more than usual.
    surging: Mapping[str, Array] = field(default_factory=dict)
    # The positions in `drivers` of the open flags, such as `Open`. Nothing sells where one is 0.
    open_flags: tuple[int, ...] = ()
    events: tuple[Event, ...] = ()

    def silence(self, stores: Array) -> Array:
        """Series x past, given each series' store: whether that store reported nothing."""
        return self._mask(self.silent, stores)

    def surges(self, stores: Array) -> Array:
        """Series x past, given each series' store: whether that store sold far more than usual."""
        return self._mask(self.surging, stores)

    def _mask(self, periods: Mapping[str, Array], stores: Array) -> Array:
        """Series x past, from each store's period numbers and each series' store."""
        names, store = np.unique(stores.astype(str), return_inverse=True)
        mask = np.zeros((len(names), self.calendar.length), dtype=bool)
        for row, name in enumerate(names):
            mask[row, periods.get(name, [])] = True
        return mask[store]


@dataclass(frozen=True)
class Block:
    """Some series of a panel, over `past` periods of history and `planned` periods of plan."""

    shape: PanelLayout
    # Each of these holds a text label per series.
    store: Array
    item: Array
    category: Array
    # Series x past. NaN where the input had no row. The method `sales` decides what that means.
    units: Array
    # Series x past: whether the whole store reported nothing.
    silent: Array
    # Series x past: the share of the period in stock, or NaN where that was not stated.
    in_stock: Array
    # Series x (past + planned), with gaps filled. A series with no price is NaN throughout.
    price: Array
    # Series x drivers x (past + planned), with gaps filled.
    drivers: Array
    # Series x observed x past. NaN where the input had no row.
    observed: Array
    # Series x planned: 1 or 0 from the period in which the plan first says so, and NaN before.
    listed: Array

    def __len__(self) -> int:
        return len(self.item)

    def take(self, rows: Array) -> "Block":
        """Some of the series, chosen by a mask or by their positions."""
        names = [each.name for each in fields(self) if each.name != "shape"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def sales(self, until: int | None = None) -> Array:
        """Series x `until`: the units as they were understood at that point. A missing row on
        the shelf is 0. Periods off the shelf, and unknown ones, are NaN."""
        year = self.shape.calendar.year
        return shelf.shelf_sales(self.units[:, :until], self.silent[:, :until], year)

    def in_range(self, sales: Array) -> Array:
        """For each series, whether it is still being sold at the end of `sales`, a result of the
        method of that name."""
        calendar = self.shape.calendar
        silent = self.silent[:, : sales.shape[1]]
        grace = calendar.weeks(constants.GRACE_WEEKS, least=2)
        closed_after = calendar.weeks(constants.CLOSED_WEEKS, least=2)
        return shelf.in_range(sales, silent, grace=grace, closed_after=closed_after)

    def prices(self, length: int) -> Array:
        """Series x `length`. Beyond the plan, the price is the regular one."""
        return usual.fill_prices(pad(self.price, length), self.shape.calendar)

    def filled_drivers(self, length: int) -> Array:
        """The drivers, series x drivers x `length`. Beyond the plan there is no promotion."""
        return usual.fill_drivers(
            pad(self.drivers, length), self.shape.flags, self.shape.calendar, self.shape.open_flags
        )

    def shut(self, length: int) -> Array:
        """Series x `length`: whether an open flag says that nothing can be sold."""
        if not self.shape.open_flags:
            return np.zeros((len(self), length), dtype=bool)
        open_flags = self.filled_drivers(length)[:, list(self.shape.open_flags)]
        return np.asarray((open_flags <= 0).any(axis=1))

    def promoted(self, length: int) -> Array:
        """Series x `length`: whether the price is cut, or a driver is on or away from its usual
        value."""
        shape = self.shape
        drivers = self.filled_drivers(length)
        price_ratio = usual.relative_price(self.prices(length), shape.calendar)
        promoted = price_ratio < constants.PROMOTED_PRICE_RATIO
        for number, flag in enumerate(shape.flags):
            driver = drivers[:, number]
            if number not in shape.open_flags:
                typical = 0 if flag else ewma(driver, usual.usual_window(shape.calendar))
                promoted |= np.abs(driver - typical) > constants.PROMOTED_DRIVER_CHANGE * np.abs(
                    typical
                )
        return promoted

    def listing(self, horizon: int) -> Array:
        """`listed` as series x `horizon`. The plan's last value holds after its end."""
        return fill_forward(pad(self.listed, horizon))
