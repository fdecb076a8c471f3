"""The histories that the fits read, with a row for each listing: an item in a store.

A chain's stores carry few of its items, so work starts from these rows. Only those that are worth
a fit are laid out as `Shelves`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, last_true, safe_divide
from retail_spark.panel import shelf, usual
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar
from retail_spark.transference import constants
from retail_spark.transference.model.shelves import LOG_PRICE, Shelves

_BY_LISTING = ("store", "item", "units", "available", "listed", "effects", "price", "current")


@dataclass(frozen=True)
class Listings:
    """The fields mean what those of `Shelves` do."""

    # Shape (listing,): the ids, the regular price, and whether it is in today's range.
    store: Array
    item: Array
    price: Array
    current: Array
    # Shape (listing, period).
    units: Array
    available: Array
    listed: Array
    # Shape (listing, period, effect).
    effects: Array
    effect_names: tuple[str, ...]
    periods_summed: int
    recent_periods: int

    def __len__(self) -> int:
        return len(self.item)

    def take(self, rows: Array) -> "Listings":
        """Some of the listings, chosen by a mask or by their positions."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_LISTING})

    @cached_property
    def _numbered_stores(self) -> tuple[Array, Array]:
        index, stores = pd.factorize(self.store, sort=True)
        return index, np.asarray(stores)

    @property
    def store_index(self) -> Array:
        """Shape (listing,): the position of each one's store in `stores`."""
        return self._numbered_stores[0]

    @property
    def stores(self) -> Array:
        """Shape (store,): the ids, in order."""
        return self._numbered_stores[1]

    def item_index(self, items: Array) -> Array:
        """Shape (listing,): the position of each one's item among the (item,) ids."""
        position = {item: number for number, item in enumerate(items)}
        return np.array([position[item] for item in self.item], dtype=int)

    def by_store(self, items: Array, values: Array, fill: float = 0.0) -> Array:
        """From shape (listing,) to (store, item)."""
        result = np.full((len(self.stores), len(items)), fill)
        result[self.store_index, self.item_index(items)] = values
        return result

    def mean_price(self, items: Array) -> Array:
        """Shape (item,): the mean regular price over the stores that have one, or else NaN."""
        priced = ~np.isnan(self.price)
        item = self.item_index(items)[priced]
        sums = np.bincount(item, weights=self.price[priced], minlength=len(items))
        return safe_divide(sums, np.bincount(item, minlength=len(items)))

    def sales_rate(self) -> Array:
        """Shape (listing,): the mean units in a period of full availability."""
        return safe_divide(self.units.sum(1), self.available.sum(1), 0)

    def to_shelves(self, items: Array) -> Shelves:
        """`items` has shape (item,), and may include ids that have no listing here."""
        item_index = self.item_index(items)

        def spread(values: Array) -> Array:
            """From shape (listing, period, ...) to (store, period, item, ...)."""
            shape = (len(self.stores), values.shape[1], len(items), *values.shape[2:])
            result = np.zeros(shape, dtype=values.dtype)
            result[self.store_index, :, item_index] = values
            return result

        return Shelves(
            stores=self.stores,
            items=np.asarray(items),
            units=spread(self.units),
            available=spread(self.available),
            listed=spread(self.listed),
            effects=spread(self.effects),
            effect_names=self.effect_names,
            regular_price=self.by_store(items, self.price, fill=np.nan),
            current=self.by_store(items, self.current) > 0,
            periods_summed=self.periods_summed,
            recent_periods=self.recent_periods,
        )


def periods_summed(calendar: Calendar) -> int:
    """How many of the calendar's periods make one period of the fits."""
    has_weeks = calendar.frequency == "day" and calendar.length >= constants.MIN_DAYS_FOR_WEEKS
    return 7 if has_weeks else 1


def stated_listings(block: Block) -> Listings:
    """As `to_listings`, with the shelf as the paper's Table 1 states it.

    Where the sales say how long each item was available, it was on the shelf in just the periods
    that have a row with some availability. A row with none means the same as no row.
    """
    if not block.shape.has_stock:
        return to_listings(block)
    absent = np.isnan(block.units) | ((block.in_stock == 0) & (block.units == 0))
    block = replace(
        block,
        units=np.where(absent, np.nan, block.units),
        in_stock=np.where(absent, 0.0, block.in_stock),
    )
    listings = to_listings(block)
    # `to_listings` begins a history at its first sale, but an item competes from its arrival.
    summed = listings.periods_summed
    recent = np.s_[:, -summed * listings.units.shape[1] :]
    available = fill_nan(block.in_stock, 1.0)[recent].reshape(len(block), -1, summed).mean(-1)
    return replace(listings, available=available, listed=available > 0)


def to_listings(block: Block, periods: int | None = None, by_week: bool = True) -> Listings:
    """The last `periods` of a block's series.

    `by_week` sums days into weeks, in which a shopper's switch between promotions shows through
    the noise.
    """
    calendar = block.shape.calendar
    length = calendar.length
    summed = periods_summed(calendar) if by_week else 1
    period_count = min(length // summed, periods or constants.HISTORY_PERIODS[calendar.frequency])

    def by_period(values: Array) -> Array:
        """From (series, calendar period) to means of shape (series, period)."""
        used = values[:, length - period_count * summed : length]
        return used if summed == 1 else used.reshape(len(block), period_count, summed).mean(-1)

    sales = block.sales()
    listed = _listed(block, sales)
    regular_price = usual.regular_price(block.price[:, :length], calendar)
    available = by_period(listed * fill_nan(block.in_stock, 1.0))
    effects = _effects(block, regular_price)
    stacked_effects = np.empty((*available.shape, len(effects)))
    for number, values in enumerate(effects.values()):
        stacked_effects[..., number] = by_period(values)
    last_traded = np.maximum(last_true(~block.silent)[:, -1], 0)
    return Listings(
        store=block.store,
        item=block.item,
        price=regular_price,
        current=listed[np.arange(len(block)), last_traded] & block.in_range(sales),
        units=by_period(fill_nan(sales) * listed) * summed * (available > 0),
        available=available,
        listed=by_period(listed) > 0,
        effects=stacked_effects,
        effect_names=tuple(effects),
        periods_summed=summed,
        recent_periods=constants.RECENT_PERIODS[calendar.frequency],
    )


def _listed(block: Block, sales: Array) -> Array:
    """Shape (series, period), like `sales`: whether the item was in the store's range."""
    missing = np.isnan(sales)
    has_sold = np.logical_or.accumulate(sales > 0, axis=1)
    # A file padded with zeros shows no gap, so long runs of zeros are off the shelf too.
    zeros = (sales == 0) & np.isnan(block.in_stock)
    in_long_gap = shelf.long_gaps(sales, zeros, missing, block.shape.calendar.year)
    return np.asarray(~missing & has_sold & ~in_long_gap)


def _effects(block: Block, regular_price: Array) -> dict[str, Array]:
    """Each regressor by name, of shape (series, period). `regular_price` is (series,)."""
    shape = block.shape
    length = shape.calendar.length
    effects = {}
    if shape.has_price:
        effects[LOG_PRICE] = fill_nan(np.log(block.price[:, :length] / regular_price[:, None]))
    # A driver's usual value is what would be filled in for a next period that has no plan.
    unplanned = np.full((*block.drivers.shape[:2], 1), np.nan)
    extended = np.concatenate([block.drivers[..., :length], unplanned], axis=-1)
    usual_values = usual.fill_drivers(extended, shape.flags, shape.calendar)[..., -1:]
    for number, name in enumerate(shape.drivers):
        scale = np.maximum(np.abs(usual_values[:, number]), 1)
        deviation = (block.drivers[:, number, :length] - usual_values[:, number]) / scale
        effects[name] = np.clip(
            deviation, -constants.MAX_DRIVER_DEVIATION, constants.MAX_DRIVER_DEVIATION
        )
    return effects
