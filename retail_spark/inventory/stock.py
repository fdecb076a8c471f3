"""Stock under lost sales, sold oldest first.

It is kept as two running totals: what has arrived, and what has gone, sold or spoilt. A unit spoils
when it has not gone by the end of its life, so no count by age is needed.
"""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.inventory.terms import Terms


class Stock:
    """Periods are counted from the first. Opening stock counts as fresh in that one."""

    def __init__(self, opening: Array, periods: int, terms: Terms) -> None:
        self.terms = terms
        self._rows = np.arange(len(opening))
        # series x period: all that will have arrived by each.
        self.arrived = np.repeat(opening[:, None].astype(float), periods, axis=1)
        self.gone = np.zeros(len(opening))

    def receive(self, units: Array, period: Array) -> None:
        self.arrived += units[:, None] * (np.arange(self.arrived.shape[1]) >= period[:, None])

    def expired(self, period: int) -> Array:
        """All that is past its life once this period has ended."""
        born = period + 1 - self.terms.shelf_life
        return np.where(born >= 0, self.arrived[self._rows, np.maximum(born, 0)], 0.0)

    def on_hand(self, period: int) -> Array:
        return np.asarray(np.maximum(self.arrived[:, period] - self.gone, 0))

    def sell(self, demand: Array, period: int) -> Array:
        sold = np.minimum(demand, self.on_hand(period))
        self.gone += sold
        return sold

    def spoil(self, period: int) -> Array:
        waste = np.maximum(self.expired(period) - self.gone, 0)
        self.gone += waste
        return waste

    def ahead(self, period: int, steps: int) -> tuple[Array, Array]:
        """series x step, counted from what has gone so far: what will have arrived, and expired."""
        expired = np.stack([self.expired(period + step) for step in range(steps)], axis=1)
        return self.arrived[:, period : period + steps] - self.gone[:, None], expired - self.gone[
            :, None
        ]
