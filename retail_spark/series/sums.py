"""The series of a node above the bottom, from those under it."""

import numpy as np

from retail_spark.arrays import (
    Array,
    ewma,
    fill_forward,
    fill_nan,
    last_true,
    pad,
    safe_divide,
    shift,
)
from retail_spark.panel.block import Block
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.events import event_mask
from retail_spark.panel.usual import relative_price


def recent_level(units: Array, calendar: Calendar) -> Array:
    return ewma(fill_nan(units), calendar.weeks(8, least=2))


def plan_weights(level: Array, horizon: int) -> Array:
    """A sum's price and drivers are its series' mean, weighted by their level a horizon earlier,
    so that no origin sees weights from after it."""
    return shift(pad(level, level.shape[1] + horizon), horizon, 0.0)


def node_contributions(block: Block, first_seen: Array, horizon: int) -> dict[str, Array]:
    """What each series adds to the nodes above it; `finish_sums` completes their sums.
    `first_seen` is the units before any later revision."""
    calendar = block.shape.calendar
    length = calendar.length + horizon
    level = recent_level(first_seen, calendar)
    # Until the weights begin, series count alike.
    weight = plan_weights(level, horizon) + 1e-4 * (np.arange(length) < horizon)
    # A store's short silence is not a slump in the total; after a long one it has closed.
    heard = last_true(~block.silent)
    lapse = block.silent & (np.arange(calendar.length) - heard < calendar.weeks(8, least=2))
    # Nor is an event that some of its series must not learn from.
    partial = (e for e in block.shape.events if e.ignore and not e.is_general)
    lapse |= event_mask(partial, calendar, block.store, block.item, calendar.length)
    stand_in = fill_forward(np.where(block.silent | lapse, np.nan, level)) if lapse.any() else level
    return {
        "units": np.where(lapse, fill_nan(stand_in), fill_nan(block.units)),
        "heard": (np.logical_or.accumulate(~np.isnan(block.units), axis=1) & ~block.silent) * 1.0,
        "weight": weight,
        "price": weight * relative_price(block.prices(length), calendar),
        "drivers": weight[:, None] * block.promotions(length),
        "observed": fill_nan(block.observed),
    }


def finish_sums(sums: dict[str, Array]) -> dict[str, Array]:
    weight = sums["weight"]
    drivers = safe_divide(sums["drivers"], weight[:, None])
    return {
        "units": np.where(sums["heard"] > 0, sums["units"], np.nan),
        "price": safe_divide(sums["price"], weight, 1.0),
        "drivers": drivers,
        "observed": sums["observed"],
    }
