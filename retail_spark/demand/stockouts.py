"""Estimate what would have sold had the shelf been full.

Sales in a period that was a share f in stock are about f times its demand. The part that was
missed is filled at a rate that weighs the period's own pace against what was expected of it: the
series' local level, times weekday, promotion and what the item did in other stores that period.
"""

import numpy as np

from retail_spark.arrays import Array, ewm_sum, fill_nan, group_sum, label_codes, safe_divide, shift
from retail_spark.demand import constants
from retail_spark.panel import shelf
from retail_spark.panel.block import Block
from retail_spark.panel.usual import relative_price


def estimate_demand(block: Block, *, hindsight: bool) -> Array:
    """Demand, series x past, which is NaN where sales are. `block` must hold all stores of its
    items.

    Without `hindsight` each period's estimate uses nothing later, so it is valid at every origin.
    """
    sales = block.sales() if hindsight else block.units
    sold = fill_nan(sales)
    in_stock = np.where(np.isnan(sales), 0, fill_nan(block.in_stock, 1.0))
    # What sold was in stock for a while, whatever the file says. Dividing by a share near zero
    # would turn one sale into any number.
    in_stock = np.where(sales > 0, np.maximum(in_stock, constants.MIN_STOCK_SHARE), in_stock)
    estimator = _Estimator(block, sold, in_stock, hindsight=hindsight)
    expected = estimator.expected()
    # The period's rate has a gamma prior, which is updated by what sold while there was stock.
    prior = estimator.prior_strength(expected)
    pace = safe_divide(prior + sold, prior + in_stock * expected, 1.0)
    own_rate = sold / np.maximum(in_stock, constants.NO_HISTORY_STOCK_SHARE)
    rate = np.where(expected > 0, expected * pace, own_rate)
    best = np.maximum.accumulate(sold, axis=1)
    max_rate = constants.MAX_RATE_OVER_BEST * (best[:, -1:] if hindsight else best)
    return np.asarray(sales + (1 - in_stock) * np.minimum(rate, max_rate))


class _Estimator:
    """What each period should have sold. Every array here is series x past. With hindsight, one
    that sums over the whole history has a single column."""

    def __init__(self, block: Block, sales: Array, in_stock: Array, *, hindsight: bool) -> None:
        self._block = block
        self._sales = sales
        self._in_stock = in_stock
        self._hindsight = hindsight
        self._item = label_codes(block.item)
        self._half_life = constants.LEVEL_HALF_LIFE[block.shape.calendar.frequency]
        self._weight = in_stock**constants.STOCK_WEIGHT_POWER

    def expected(self) -> Array:
        """The sales expected of a full period: the local level times each effect in turn."""
        factor = np.ones_like(self._sales)
        for classes in self._classifications():
            factor *= self._class_effect(classes, self._level(factor) * factor)
        factor *= self._other_stores_effect(self._level(factor) * factor)
        factor = np.clip(factor, constants.MIN_FACTOR, constants.MAX_FACTOR)
        return np.asarray(self._level(factor) * factor)

    def prior_strength(self, expected: Array) -> Array:
        """How many units must sell before a period's own pace outweighs what was `expected`.

        The variance of sales is unit * mean + cv^2 * mean^2, and the result is unit / cv^2.
        """
        smallest = np.minimum.accumulate(np.where(self._sales > 0, self._sales, np.inf), axis=1)
        # The smallest sale shows the unit of sale, unless the item never sells as few as one.
        unit = np.minimum(smallest[:, -1:] if self._hindsight else smallest, 1.0)
        mean = self._in_stock * expected
        weight = self._weight * (expected > 0)
        squared_errors = self._total(weight * (self._sales - mean) ** 2)
        excess = squared_errors - unit * self._total(weight * mean)
        measured = safe_divide(excess, self._total(weight * mean**2), 0)
        measured = np.clip(measured, 0, constants.MAX_SQUARED_CV)
        count = self._total(weight)
        prior = constants.CV_PRIOR_PERIODS * constants.PRIOR_SQUARED_CV
        squared_cv = (count * measured + prior) / (count + constants.CV_PRIOR_PERIODS)
        return np.asarray(unit / squared_cv)

    def _total(self, values: Array) -> Array:
        """The sum over all periods, or without hindsight over those so far."""
        return values.sum(1, keepdims=True) if self._hindsight else np.cumsum(values, axis=1)

    def _nearby_sum(self, values: Array, half_life: float) -> Array:
        """An exponentially weighted sum over earlier periods, and with hindsight over later
        ones."""
        before = shift(ewm_sum(values, half_life), 1, fill=0.0)
        if not self._hindsight:
            return before
        after = shift(ewm_sum(values[:, ::-1], half_life), 1, fill=0.0)[:, ::-1]
        return np.asarray(before + after)

    def _item_sum(self, values: Array) -> Array:
        """For each series, the sum over all stores of its item."""
        return np.asarray(group_sum(values, self._item)[self._item])

    def _level(self, factor: Array) -> Array:
        """The rate of sale in the periods nearby, with the effects in `factor` divided out."""

        def smoothed(values: Array) -> Array:
            values = self._weight * values
            fast = self._nearby_sum(values, self._half_life)
            slow = self._nearby_sum(values, constants.SLOW_HALF_LIFE_RATIO * self._half_life)
            return np.asarray(fast + constants.SLOW_LEVEL_WEIGHT * slow)

        exposure = self._in_stock * np.maximum(factor, constants.MIN_FACTOR)
        return safe_divide(smoothed(self._sales), smoothed(exposure), 0)

    def _classifications(self) -> list[Array]:
        """Each period's class by season, by depth of discount, and by each driver."""
        block = self._block
        shape = block.shape
        calendar = shape.calendar
        past = self._sales.shape[1]
        found = []
        if calendar.season <= 12:
            found.append(np.broadcast_to(np.arange(past) % calendar.season, self._sales.shape))
        if shape.has_price:
            price_ratio = relative_price(block.price[:, :past], calendar)
            found.append(np.digitize(price_ratio, constants.PRICE_CLASS_EDGES))
        drivers = block.drivers[..., :past].swapaxes(0, 1)
        for is_flag, driver in zip(shape.flags, drivers, strict=True):
            if is_flag:
                found.append((driver > 0.5).astype(int))
                continue
            total = self._nearby_sum(driver, constants.DRIVER_HALF_LIFE)
            count = self._nearby_sum(np.ones_like(driver), constants.DRIVER_HALF_LIFE)
            ratio = safe_divide(driver, safe_divide(total, count), 1.0)
            found.append(np.digitize(ratio, constants.DRIVER_CLASS_EDGES))
        return found

    def _class_effect(self, classes: Array, expected: Array) -> Array:
        """The effect of each period's class: the item's over all stores, times the series' own."""
        effect = np.ones_like(expected)
        for label in np.unique(classes):
            weight = self._weight * (classes == label) * (expected > 0)
            sold = self._total(weight * self._sales)
            due = self._total(weight * (self._in_stock * expected))
            count = self._total(weight)
            item_effect = _shrunk_ratio(
                self._item_sum(sold),
                self._item_sum(due),
                self._item_sum(count),
                constants.ITEM_PRIOR_PERIODS,
            )
            own_effect = _shrunk_ratio(
                sold, due * item_effect, count, constants.SERIES_PRIOR_PERIODS
            )
            effect = np.where(classes == label, item_effect * own_effect, effect)
        return effect

    def _other_stores_effect(self, expected: Array) -> Array:
        """How the item sold in its other stores in the same period, against what was `expected`."""
        weight = self._weight * (expected > 0)

        def in_other_stores(values: Array) -> Array:
            # Rounding clears the tiny remainder that the subtraction can leave.
            return np.asarray(np.round(self._item_sum(values) - values, 9))

        return _shrunk_ratio(
            sold=in_other_stores(weight * self._sales),
            expected=in_other_stores(weight * (self._in_stock * expected)),
            count=in_other_stores(weight),
            prior_periods=constants.OTHER_STORES_PRIOR_PERIODS,
        )


def _shrunk_ratio(sold: Array, expected: Array, count: Array, prior_periods: float) -> Array:
    """`sold / expected` from `count` periods, shrunk toward 1. The arrays share one shape."""
    ratio = np.minimum(safe_divide(sold, expected, 1.0), constants.MAX_FACTOR)
    return np.asarray(1 + (ratio - 1) * count / (count + prior_periods))


def suspected_stockouts(sales: Array) -> Array:
    """Series x past, as is `sales`: the runs of zeros that are too long for the rate of sale."""
    return shelf.long_gaps(sales, empty=sales == 0, skipped=np.isnan(sales), longest=sales.shape[1])
