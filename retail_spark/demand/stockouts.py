"""Estimate what would have sold had the shelf been full.

Sales in a period that was a share f in stock are about f times its demand. The part that was
missed is filled at a rate that weighs the period's own pace against what was expected of it: the
series' local level, times weekday, promotion and what the item did in other stores that period.
"""

import numpy as np

from retail_spark.arrays import Array, ewm_sum, fill_nan, group_sum, label_codes, safe_divide, shift
from retail_spark.panel import shelf
from retail_spark.panel.block import Block
from retail_spark.panel.usual import relative_price

HALF_LIFE = {"day": 4.0, "week": 4.0, "month": 2.0, "quarter": 1.5}
# Until a series shows otherwise, its rate swings by 20% from period to period.
USUAL_SWING = 0.2**2
MOST_SWING = 1.0
LEAST_STOCK = 0.1
# No rate is believed beyond this many times the most that the series has sold.
MOST_OVER_BEST = 3.0
# Imagined periods of no effect, which keep a factor near 1 until there is evidence.
CAUTION = 6.0
# A discount is one of these classes, by its depth.
DEPTHS = (0.75, 0.85, 0.95)


def estimate_demand(block: Block, hindsight: bool) -> Array:
    """Demand, NaN off the shelf. `block` holds all stores of its items.

    Without `hindsight` each period's estimate uses nothing later, so it is valid at every origin.
    """
    sales = block.sales() if hindsight else block.units
    stocked = np.where(np.isnan(sales), 0, fill_nan(block.in_stock, 1.0))
    # What sold was in stock for a while, whatever the file says. Dividing by a share near zero
    # would turn one sale into any number.
    stocked = np.where(sales > 0, np.maximum(stocked, LEAST_STOCK), stocked)
    estimator = _Estimator(block, fill_nan(sales), stocked, hindsight)
    expected = estimator.expected()
    # A gamma prior on the period's rate, updated by what sold while there was stock.
    prior = estimator.steadiness(expected)
    pace = safe_divide(prior + fill_nan(sales), prior + stocked * expected, 1.0)
    rate = np.where(expected > 0, expected * pace, fill_nan(sales) / np.maximum(stocked, 0.5))
    best = np.maximum.accumulate(fill_nan(sales), axis=1)
    most = MOST_OVER_BEST * (best[:, -1:] if hindsight else best)
    return np.asarray(sales + (1 - stocked) * np.minimum(rate, most))


class _Estimator:
    def __init__(self, block: Block, sales: Array, stocked: Array, hindsight: bool) -> None:
        self._block = block
        self._sales = sales
        self._stocked = stocked
        self._hindsight = hindsight
        self._item = label_codes(block.item)
        self._half_life = HALF_LIFE[block.shape.calendar.frequency]
        # Busy periods are the ones that sell out, and a share in stock is seldom exact, so levels
        # are learnt almost wholly from full periods.
        self._trust = stocked**8

    def expected(self) -> Array:
        factor = np.ones_like(self._sales)
        for classes in self._classes():
            factor *= self._class_effect(classes, self._level(factor) * factor)
        factor *= self._other_stores(self._level(factor) * factor)
        factor = np.clip(factor, 0.05, 20)
        return np.asarray(self._level(factor) * factor)

    def steadiness(self, expected: Array) -> Array:
        """In units: how much would have to sell before a period's own pace outweighs what was
        expected. Variance is lump * mean + swing * mean^2, and this is lump over swing."""
        sizes = np.where(self._sales > 0, self._sales, np.inf)
        smallest = np.minimum.accumulate(sizes, axis=1)
        # The smallest sale shows the unit, unless the item never sells as few as one.
        lump = np.minimum(smallest[:, -1:] if self._hindsight else smallest, 1.0)
        mean = self._stocked * expected
        weight = self._trust * (expected > 0)
        excess = self._total(weight * (self._sales - mean) ** 2) - lump * self._total(weight * mean)
        measured = safe_divide(excess, self._total(weight * mean**2), 0)
        count = self._total(weight)
        swing = (count * np.clip(measured, 0, MOST_SWING) + CAUTION * USUAL_SWING) / (
            count + CAUTION
        )
        return np.asarray(lump / swing)

    def _total(self, values: Array) -> Array:
        """Over all periods, or those so far."""
        return values.sum(1, keepdims=True) if self._hindsight else np.cumsum(values, axis=1)

    def _nearby(self, values: Array, half_life: float) -> Array:
        """A sum over other periods that fades with distance."""
        before = shift(ewm_sum(values, half_life), 1, 0.0)
        if not self._hindsight:
            return before
        return np.asarray(before + shift(ewm_sum(values[:, ::-1], half_life), 1, 0.0)[:, ::-1])

    def _level(self, factor: Array) -> Array:
        def nearby(values: Array) -> Array:
            values = self._trust * values
            slow = self._nearby(values, 5 * self._half_life)
            return np.asarray(self._nearby(values, self._half_life) + 0.05 * slow)

        return safe_divide(nearby(self._sales), nearby(self._stocked * np.maximum(factor, 0.05)), 0)

    def _classes(self) -> list[Array]:
        """Ways of sorting periods into classes that each have an effect on sales."""
        block = self._block
        length = self._sales.shape[1]
        shape = block.shape
        calendar = block.shape.calendar
        found = []
        if calendar.season <= 12:
            found.append(np.broadcast_to(np.arange(length) % calendar.season, self._sales.shape))
        if shape.has_price:
            found.append(np.digitize(relative_price(block.price[:, :length], calendar), DEPTHS))
        for flag, driver in zip(
            shape.flags, block.drivers[..., :length].swapaxes(0, 1), strict=True
        ):
            usual = safe_divide(self._nearby(driver, 13), self._nearby(np.ones_like(driver), 13))
            change = safe_divide(driver, usual, 1.0)
            found.append(
                (driver > 0.5) * 1 if flag else np.digitize(change, (0.8, 0.95, 1.05, 1.2))
            )
        return found

    def _class_effect(self, classes: Array, expected: Array) -> Array:
        """The item's effect over all stores, then the series' own departure from it."""
        effect = np.ones_like(expected)
        for each in np.unique(classes):
            weight = self._trust * (classes == each) * (expected > 0)
            sold, due, count = (
                self._total(weight * values)
                for values in (self._sales, self._stocked * expected, 1.0)
            )
            all_sold, all_due, all_count = (
                group_sum(v, self._item)[self._item] for v in (sold, due, count)
            )
            chain = _shrunk(all_sold, all_due, all_count, CAUTION)
            own = _shrunk(sold, due * chain, count, 5 * CAUTION)
            effect = np.where(classes == each, chain * own, effect)
        return effect

    def _other_stores(self, expected: Array) -> Array:
        weight = self._trust * (expected > 0)
        parts = (weight * values for values in (self._sales, self._stocked * expected, 1.0))
        sold, due, count = (np.round(group_sum(v, self._item)[self._item] - v, 9) for v in parts)
        return _shrunk(sold, due, count, CAUTION / 3)


def _shrunk(sold: Array, due: Array, count: Array, caution: float) -> Array:
    return np.asarray(
        1 + (np.minimum(safe_divide(sold, due, 1.0), 20) - 1) * count / (count + caution)
    )


def suspected_stockouts(block: Block, sales: Array) -> Array:
    """Runs of zeros, while on the shelf, too long for the item's rate of sale."""
    return shelf.long_gaps(sales, sales == 0, np.isnan(sales), sales.shape[1])
