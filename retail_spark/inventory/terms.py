"""The terms on which each series is ordered: when, how far ahead, and in what quantities."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.inventory.constants import MAX_LIFE_BEYOND_CYCLE, NEVER_EXPIRES
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar

# Keeps floating-point noise from adding or dropping a whole case.
_TOLERANCE = 1e-9
# Day 0, 1 January 1970, was a Thursday. Weekdays are counted from Monday as 0.
_WEEKDAY_OF_DAY_ZERO = 3
_COUNTED_IN_INTEGERS = ("review", "lead_time", "shelf_life", "order_days")


@dataclass(frozen=True)
class Terms:
    """Each array has one value per series. Times are in periods, and a cost not given is NaN."""

    # The time between orders, and from an order until it arrives.
    review: Array
    lead_time: Array
    # Units in a case; 0 for goods that are not counted in whole units.
    case_pack: Array
    min_order: Array
    # The target for cycle service or fill rate, as a fraction.
    service: Array
    # The cost of a unit held for one period, of a unit of demand lost, and of a unit wasted.
    holding_cost: Array
    shortage_cost: Array
    waste_cost: Array
    # Periods from arrival in which a unit can be sold.
    shelf_life: Array
    # Units that should still be on the shelf when the cycle ends.
    min_display: Array
    # The most units on hand once the order has arrived.
    max_stock: Array
    # A bit for each weekday on which orders are placed, Monday's the lowest; 0 to go by `review`.
    order_days: Array

    @classmethod
    def of(cls, count: int, options: InventoryOptions, **given: Array | float) -> "Terms":
        """Terms for `count` series. Each of `given` is a number, or has one value per series.

        Where a term is absent or NaN, the config's value applies.
        """
        defaults = {
            "review": options.review,
            "lead_time": options.lead_time,
            "case_pack": 0,
            "min_order": 0,
            "service": options.service,
            "holding_cost": options.holding_cost,
            "shortage_cost": options.shortage_cost,
            "waste_cost": options.waste_cost,
            "shelf_life": NEVER_EXPIRES,
            "min_display": 0,
            "max_stock": np.inf,
            "order_days": 0,
        }
        terms = {}
        for name, default in defaults.items():
            values = np.zeros(count) + given.get(name, np.nan)
            values = fill_nan(values, np.nan if default is None else default)
            terms[name] = values.astype(int) if name in _COUNTED_IN_INTEGERS else values
        return cls(**terms)

    def cycle(self, period: int, now: int, calendar: Calendar) -> Array:
        """For each series, the periods from an order placed in `period` until the next order.

        It is 0 for a series that places no order then. Review periods are counted from `now`.
        """
        by_review = self.review * ((period - now) % self.review == 0)
        if not self.order_days.any():
            return np.asarray(by_review)
        weekday = (int(calendar.days(period)) + _WEEKDAY_OF_DAY_ZERO) % 7
        # series x 8: whether this day, and each of the next seven, is an order day.
        is_order_day = (self.order_days[:, None] >> ((weekday + np.arange(8)) % 7)) & 1
        by_weekday = is_order_day[:, 0] * (1 + is_order_day[:, 1:].argmax(1))
        return np.asarray(np.where(self.order_days > 0, by_weekday, by_review))


def longest_cycle(review: int, order_days: int) -> int:
    """The longest gap between two orders. Two weeks are scanned, to catch the weekend's gap."""
    days = [day for day in range(14) if (order_days >> (day % 7)) & 1]
    return int(np.diff(days).max()) if days else review


def lookahead(cycle: Array | int, lead_time: Array | int, shelf_life: Array | int) -> Array:
    """The periods of forecast that an order needs, for one series or for each of many.

    That is to the end of its cycle, or to the end of its shelf life if that is short but later.
    """
    is_short_lived = np.asarray(shelf_life) <= np.asarray(cycle) + MAX_LIFE_BEYOND_CYCLE
    return np.asarray(lead_time + np.where(is_short_lived, np.maximum(cycle, shelf_life), cycle))


def round_up_to_cases(units: Array, terms: Terms) -> Array:
    """Each series' `units`, raised to whole cases where it has a case pack."""
    cases = np.ceil(safe_divide(units, terms.case_pack) - _TOLERANCE)
    return np.where(terms.case_pack > 0, cases * terms.case_pack, units)


def is_needed(units: Array) -> Array:
    """For each series, whether `units` is more than floating-point noise above zero."""
    return units > _TOLERANCE


def order_size(need: Array, terms: Terms, room: Array | float = np.inf) -> Array:
    """Each series' `need`, raised to the minimum order and to whole cases, then cut to `room`.

    Nothing is ordered if nothing is needed, or if there is no room for the minimum order.
    """
    size = round_up_to_cases(np.maximum(need, terms.min_order), terms)
    cases_that_fit = np.floor(safe_divide(room, terms.case_pack) + _TOLERANCE)
    units_that_fit = cases_that_fit * np.maximum(terms.case_pack, _TOLERANCE)
    size = np.minimum(size, np.where(terms.case_pack > 0, units_that_fit, room))
    return np.where(is_needed(need) & (size >= terms.min_order) & (size > 0), size, 0.0)
