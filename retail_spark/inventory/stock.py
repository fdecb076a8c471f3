"""Stock under lost sales, sold oldest first.

It is kept as two running totals: what has arrived, and what has gone by sale or by waste. A unit
expires if it has not gone by the end of its shelf life, so no count by age is needed.
"""

import copy

import numpy as np

from retail_spark.arrays import Array
from retail_spark.inventory.constants import NEVER_EXPIRES
from retail_spark.inventory.terms import Terms


class Stock:
    """The stock of many series. Periods are counted from 0, when the opening stock is fresh."""

    def __init__(self, opening: Array, periods: int, terms: Terms) -> None:
        self.terms = terms
        self._perishable = np.flatnonzero(terms.shelf_life < NEVER_EXPIRES)
        # series x period: all that will have arrived by the start of each, with the opening stock.
        self.arrived = np.repeat(opening[:, None].astype(float), periods, axis=1)
        # For each series, all that has been sold or thrown away so far.
        self.gone = np.zeros(len(opening))

    def copy(self) -> "Stock":
        """The stock as it is now, unaffected by later deliveries and sales."""
        other = copy.copy(self)
        other.arrived = self.arrived.copy()
        other.gone = self.gone.copy()
        return other

    def receive(self, units: Array, period: Array) -> None:
        """Book a delivery for each series: so many `units`, at the start of its own `period`."""
        self.arrived += units[:, None] * (np.arange(self.arrived.shape[1]) >= period[:, None])

    def expired(self, period: int) -> Array:
        """For each series, all arrivals, sold or not, whose life is over when this period ends."""
        rows = self._perishable
        expired = np.zeros(len(self.gone))
        if len(rows):
            last_arrival = period + 1 - self.terms.shelf_life[rows]
            expired[rows] = self.arrived[rows, np.maximum(last_arrival, 0)] * (last_arrival >= 0)
        return expired

    def on_hand(self, period: int) -> Array:
        return np.asarray(np.maximum(self.arrived[:, period] - self.gone, 0))

    def sell(self, demand: Array, period: int) -> Array:
        """Serve each series' `demand` as far as its stock goes. Returns the units that it sold."""
        sold = np.minimum(demand, self.on_hand(period))
        self.gone += sold
        return sold

    def discard_expired(self, period: int) -> Array:
        """End the period. Returns the units that each series throws away."""
        waste = np.maximum(self.expired(period) - self.gone, 0)
        self.gone += waste
        return waste

    def ahead(self, period: int, steps: int) -> tuple[Array, Array]:
        """What will have arrived, and what will have expired, at each step from this period on.

        Both are running totals, series x step, less what has gone so far.
        """
        arrived = self.arrived[:, period : period + steps]
        expired = np.stack([self.expired(period + step) for step in range(steps)], axis=1)
        gone = self.gone[:, None]
        return arrived - gone, expired - gone
