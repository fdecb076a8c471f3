"""The history of a group of items across stores, as arrays of shape (store, period, item)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, last_true, safe_divide
from retail_spark.panel import shelf, usual
from retail_spark.panel.block import Block
from retail_spark.transference.constants import (
    HISTORY_PERIODS,
    MAX_DRIVER_DEVIATION,
    MIN_DAYS_FOR_WEEKS,
    RECENT_PERIODS,
)

LOG_PRICE = "log price"
_HISTORIES = ("units", "available", "listed", "effects")


@dataclass(frozen=True)
class Shelves:
    """What every fit in this package reads: what was on each shelf, at what price, and sold."""

    # Shapes (store,) and (item,): the ids.
    stores: Array
    items: Array
    # Shape (store, period, item): the units sold.
    units: Array
    # Shape (store, period, item): the share of the period for which the item could be bought. It
    # is 0 off the shelf, and where sales are unknown.
    available: Array
    # Shape (store, period, item): whether the item was in the store's range, in stock or not.
    listed: Array
    # Shape (store, period, item, effect): the log of price over the regular price, if there are
    # prices, and then each driver less its usual value. All are 0 in an ordinary period.
    effects: Array
    effect_names: tuple[str, ...]
    # Shape (store, item); NaN with no price.
    regular_price: Array
    # Shape (store, item): the range when the store last traded.
    current: Array
    # How many periods of the calendar make one period here: 7 if days were summed, or else 1.
    periods_summed: int
    # How many of the last periods count as recent.
    recent_periods: int

    @property
    def has_price(self) -> bool:
        """Whether the first effect is that of price."""
        return LOG_PRICE in self.effect_names

    def sales_rate(self) -> Array:
        """Shape (store, item): the mean units in a period of full availability."""
        return safe_divide(self.units.sum(1), self.available.sum(1), 0)

    def rival_share(self) -> Array:
        """Shape (store, item): the other items' share of the store's rate of sales."""
        rate = self.sales_rate()
        return 1 - safe_divide(rate, rate.sum(1, keepdims=True), 1)

    def take(
        self, stores: Array | slice = slice(None), items: Array | slice = slice(None)
    ) -> "Shelves":
        """Some of the stores and items, each chosen by a mask, indices or a slice."""
        histories = {name: getattr(self, name)[stores][:, :, items] for name in _HISTORIES}
        return replace(
            self,
            stores=self.stores[stores],
            items=self.items[items],
            regular_price=self.regular_price[stores][:, items],
            current=self.current[stores][:, items],
            **histories,
        )

    def during(self, periods: slice | Array) -> "Shelves":
        """Some of the periods, by a slice or a mask. The last one's range becomes `current`."""
        histories = {name: getattr(self, name)[:, periods] for name in _HISTORIES}
        return replace(self, current=histories["listed"][:, -1], **histories)


def to_shelves(
    block: Block, items: Array, periods: int | None = None, by_week: bool = True
) -> Shelves:
    """Lay out the last `periods` of a block's series by store and item.

    `items` has shape (item,), and may include ids that the block lacks. `by_week` sums days into
    weeks, in which a shopper's switch between promotions shows through the noise.
    """
    calendar = block.shape.calendar
    length = calendar.length
    summed = 7 if by_week and calendar.frequency == "day" and length >= MIN_DAYS_FOR_WEEKS else 1
    period_count = min(length // summed, periods or HISTORY_PERIODS[calendar.frequency])
    store_index, stores = pd.factorize(block.store, sort=True)
    item_index = pd.Index(items).get_indexer(block.item)

    def by_period(values: Array) -> Array:
        """From (series, calendar period) to means of shape (store, period, item)."""
        used = values[:, length - period_count * summed : length]
        means = used.reshape(len(block), period_count, summed).mean(-1)
        result = np.zeros((len(stores), period_count, len(items)))
        result[store_index, :, item_index] = means
        return result

    def by_store(values: Array, fill: float) -> Array:
        """From (series,) to (store, item)."""
        result = np.full((len(stores), len(items)), fill)
        result[store_index, item_index] = values
        return result

    sales = block.sales()
    listed = _listed(block, sales)
    regular_price = usual.regular_price(block.price[:, :length], calendar)
    available = by_period(listed * fill_nan(block.in_stock, 1.0))
    effects = {name: by_period(values) for name, values in _effects(block, regular_price).items()}
    # The zeros, which are cut off again, give the stack its shape when there are no effects.
    stacked_effects = np.stack([np.zeros_like(available), *effects.values()], axis=-1)[..., 1:]
    last_traded = np.maximum(last_true(~block.silent)[:, -1], 0)
    current = listed[np.arange(len(block)), last_traded] & block.in_range(sales)
    return Shelves(
        stores=np.asarray(stores),
        items=np.asarray(items),
        units=by_period(fill_nan(sales) * listed) * summed * (available > 0),
        available=available,
        listed=by_period(listed * 1.0) > 0,
        effects=stacked_effects,
        effect_names=tuple(effects),
        regular_price=by_store(regular_price, fill=np.nan),
        current=by_store(current, fill=0.0) > 0,
        periods_summed=summed,
        recent_periods=RECENT_PERIODS[calendar.frequency],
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
        effects[name] = np.clip(deviation, -MAX_DRIVER_DEVIATION, MAX_DRIVER_DEVIATION)
    return effects
