"""The history of a group of items across stores, as arrays of shape (store, period, item)."""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide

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
    # Shape (item,), given only if shoppers keep to their spend: the price where a store has none.
    typical_price: Array | None = None

    @property
    def unit_size(self) -> Array:
        """Shape (store, item): the demand that one unit meets."""
        if self.typical_price is None:
            return np.ones(self.current.shape)
        return fill_nan(fill_nan(self.regular_price, self.typical_price), 1.0)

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
            typical_price=None if self.typical_price is None else self.typical_price[items],
            **histories,
        )

    def during(self, periods: slice | Array) -> "Shelves":
        """Some of the periods, by a slice or a mask. The last one's range becomes `current`."""
        histories = {name: getattr(self, name)[:, periods] for name in _HISTORIES}
        return replace(self, current=histories["listed"][:, -1], **histories)
