"""Build the series of an upper node of the hierarchy from the bottom series under it."""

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
from retail_spark.series import constants


def recent_level(units: Array, calendar: Calendar) -> Array:
    """Mean sales up to each period, series x past, with unknown periods counted as zero."""
    return ewma(fill_nan(units), calendar.weeks(constants.PLAN_WEIGHT_HALF_LIFE_WEEKS, least=2))


def plan_weights(level: Array, horizon: int) -> Array:
    """The weights, series x (past + horizon), with which a node averages prices and drivers.

    They are `level`, series x past, from a horizon earlier, so that no origin sees weights that
    depend on sales after it.
    """
    return shift(pad(level, level.shape[1] + horizon), horizon, fill=0.0)


def node_contributions(block: Block, first_seen: Array, horizon: int) -> dict[str, Array]:
    """What each series adds to the nodes above it. Add these up, and then call `finish_sums`.

    `first_seen`, series x past, is the units before any later revision. `units`, `heard` and
    `observed` cover the past, and `weight`, `price` and `drivers` also cover the horizon.
    """
    calendar = block.shape.calendar
    length = calendar.length + horizon
    level = recent_level(first_seen, calendar)
    # The first horizon has no earlier level, so there the series count alike.
    weight = plan_weights(level, horizon) + 1e-4 * (np.arange(length) < horizon)
    imputed = _periods_to_impute(block)
    if imputed.any():
        level = fill_forward(np.where(block.silent | imputed, np.nan, level))
    started = np.logical_or.accumulate(~np.isnan(block.units), axis=1)
    return {
        "units": np.where(imputed, fill_nan(level), fill_nan(block.units)),
        "heard": (started & ~block.silent) * 1.0,
        "weight": weight,
        "price": weight * relative_price(block.prices(length), calendar),
        "drivers": weight[:, None] * block.filled_drivers(length),
        "observed": fill_nan(block.observed),
    }


def _periods_to_impute(block: Block) -> Array:
    """Series x past: where a series adds its recent level to a total, in place of its sales.

    A store's short silence is not a slump in the total. Nor is an ignored event that covers only
    some of the series.
    """
    calendar = block.shape.calendar
    silent_for = np.arange(calendar.length) - last_true(~block.silent)
    briefly_silent = block.silent & (
        silent_for < calendar.weeks(constants.SILENCE_FILL_WEEKS, least=2)
    )
    local_events = [event for event in block.shape.events if event.ignore and not event.is_general]
    ignored = event_mask(
        local_events, calendar, store=block.store, item=block.item, length=calendar.length
    )
    return np.asarray(briefly_silent | ignored)


def finish_sums(sums: dict[str, Array]) -> dict[str, Array]:
    """Turn summed `node_contributions`, with a row per node, into the nodes' own arrays.

    The price is relative to the regular price. Units are NaN where no series reported.
    """
    weight = sums["weight"]
    return {
        "units": np.where(sums["heard"] > 0, sums["units"], np.nan),
        "price": safe_divide(sums["price"], weight, 1.0),
        "drivers": safe_divide(sums["drivers"], weight[:, None]),
        "observed": sums["observed"],
    }
