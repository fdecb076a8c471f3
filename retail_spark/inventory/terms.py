"""The terms on which each series is ordered, and the stock that it starts from."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar

# Of goods that do not spoil.
FOR_EVER = 10**6
# A life this many periods longer than a cycle leaves time to sell any sensible order.
LONGEST_LIFE = 10


@dataclass(frozen=True)
class Terms:
    """One value per series."""

    review: Array
    lead_time: Array
    # 0 for goods that are not counted in whole units.
    case_pack: Array
    min_order: Array
    service: Array
    holding_cost: Array
    shortage_cost: Array
    waste_cost: Array
    # Periods from arrival in which a unit can be sold.
    shelf_life: Array
    min_display: Array
    max_stock: Array
    # A bit for each weekday on which orders are placed, Monday's the lowest; 0 to go by `review`.
    order_days: Array

    @classmethod
    def of(cls, count: int, options: InventoryOptions, **own: Array | float) -> "Terms":
        """The options' terms, but where `own` has a number."""
        usual = {
            **options.model_dump(
                include={
                    "review",
                    "lead_time",
                    "service",
                    "holding_cost",
                    "shortage_cost",
                    "waste_cost",
                }
            ),
            **dict.fromkeys(["case_pack", "min_order", "min_display", "order_days"], 0),
            "shelf_life": FOR_EVER,
            "max_stock": np.inf,
        }
        found = {
            n: fill_nan(np.zeros(count) + own.get(n, np.nan), np.nan if v is None else v)
            for n, v in usual.items()
        }
        whole = {
            name: found[name].astype(int)
            for name in ("review", "lead_time", "shelf_life", "order_days")
        }
        return cls(**{**found, **whole})

    def take(self, rows: Array | slice) -> "Terms":
        return Terms(**{name: values[rows] for name, values in vars(self).items()})

    def cycle(self, period: int, now: int, calendar: Calendar) -> Array:
        """Periods until the order after one placed in this period; 0 if none is placed in it."""
        weekday = (int(calendar.days(period)) + 3) % 7
        ahead = (self.order_days[:, None] >> ((weekday + np.arange(8)) % 7)) & 1
        by_day = ahead[:, 0] * (1 + ahead[:, 1:].argmax(1))
        by_review = self.review * ((period - now) % self.review == 0)
        return np.asarray(np.where(self.order_days > 0, by_day, by_review))


def longest_cycle(review: int, order_days: int) -> int:
    days = [day for day in range(14) if order_days >> day % 7 & 1]
    return int(np.diff(days).max()) if days else review


def reach(cycle: Array | int, lead_time: Array | int, shelf_life: Array | int) -> Array:
    """Periods that an order looks ahead: through its cycle, and through its life if that is
    short."""
    return np.asarray(
        lead_time
        + np.where(
            np.asarray(shelf_life) <= np.asarray(cycle) + LONGEST_LIFE,
            np.maximum(cycle, shelf_life),
            cycle,
        )
    )


def order_size(need: Array, terms: Terms, room: Array | float = np.inf) -> Array:
    """At least the minimum and in whole cases, but never more than there is `room` for."""
    size = np.maximum(need, terms.min_order)
    size = np.where(
        terms.case_pack > 0,
        np.ceil(safe_divide(size, terms.case_pack) - 1e-9) * terms.case_pack,
        size,
    )
    most = np.where(
        terms.case_pack > 0,
        np.floor(safe_divide(room, terms.case_pack) + 1e-9) * np.maximum(terms.case_pack, 1e-9),
        room,
    )
    size = np.minimum(size, most)
    return np.where((need > 1e-9) & (size >= terms.min_order) & (size > 0), size, 0.0)
