"""What is known of each bottom series now: its state, and the parts of its first forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, last_true, nan_mean
from retail_spark.effects.constants import MAX_LOG_LIFT
from retail_spark.effects.level import future_level
from retail_spark.effects.profile import EFFECT_NAMES
from retail_spark.engine.schema import unstack
from retail_spark.forecast.base.guard import is_raised
from retail_spark.forecast.base.node_stage import Batch
from retail_spark.forecast.base.snapshots import OriginSnapshot
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.simple import MovingAverage
from retail_spark.panel.life import NEW, OUT_OF_SEASON, SELLING, STOPPED, STORE_CLOSED
from retail_spark.panel.usual import regular_price
from retail_spark.series.view import View

# What `parts` holds, in order.
FIRST_PARTS = ("base level", "trend", *EFFECT_NAMES)
# What the digits of `marks` are the sum of.
PROMOTED = 1
SOLD_OUT = 2
_REASONS = {
    NEW: "Its first sale is recent, or still to come.",
    SELLING: None,
    OUT_OF_SEASON: "It was away at this time of year before, and came back.",
    STOPPED: "No sale for longer than its rate of sale allows.",
    STORE_CLOSED: "The whole store has sold nothing for eight weeks or more.",
}


def present_rows(
    batch: Batch, moment: OriginSnapshot, held: Array, settings: Settings, start: int
) -> pd.DataFrame:
    view = moment.view
    life = moment.life
    calendar = moment.view.calendar
    units = fill_nan(batch.nodes.block.units)
    note = batch.names["note"].fillna("")
    reason = (
        pd.Series(life.state)
        .map(_REASONS)
        .mask(life.waiting, "Out of stock, so it is still ordered.")
    )
    reason = reason.mask((life.since == 0) & (life.state == STOPPED), "It has never sold.")
    told = (note != "") & ((life.state == NEW) | note.str.startswith("Replace"))
    # The quarter before its last sale.
    since = last_true(units > 0)[:, -1:] - np.arange(calendar.length)
    before = np.where((since >= 0) & (since < calendar.weeks(13, least=3)), units, np.nan)
    steady = nan_mean(np.sign(before), otherwise=0) >= (0.4 if calendar.frequency == "day" else 0.6)
    return batch.names[["key", "store", "item"]].assign(
        category=view.category,
        state=life.state,
        since=calendar.days(life.since),
        reason=reason.mask(told, note),
        steady=steady & ~told,
        rate=nan_mean(before, otherwise=0),
        price=regular_price(batch.nodes.block.price[:, : calendar.length], calendar),
        whole_units=(fill_nan(batch.outcomes["sold"]) % 1 == 0).all(axis=1),
        held=held,
        marks=_marks(batch, view, start),
        idle=calendar.length - 1 - since[:, 0],
        average=fill_nan(MovingAverage(settings).predict(None, view)[:, 0]) * view.active,
        ceiling=unstack(
            np.where(moment.scale > 0, moment.ceiling * np.maximum(moment.scale, 1), moment.ceiling)
        ),
        parts=unstack(_first_parts(moment) * moment.scale[:, None]),
    )


def _marks(batch: Batch, view: View, start: int) -> list[str]:
    """A digit for each period from `start`."""
    promoted = is_raised(replace(view, event=np.full((1, 1), -1)))[:, start : view.past]
    digits = PROMOTED * promoted + SOLD_OUT * (batch.nodes.block.in_stock[:, start:] < 0.9)
    return [row.tobytes().decode() for row in (digits + ord("0")).astype(np.uint8)]


def _first_parts(moment: OriginSnapshot) -> Array:
    """series x FIRST_PARTS x step, in units. The effects multiply, so what they add together is
    shared among them by their logs."""
    level, trended = (fill_nan(each) for each in future_level(moment.profiled or moment.view))
    logs = np.zeros((len(EFFECT_NAMES), *trended.shape))
    if moment.profiled:
        logs = np.array([moment.parts[name] for name in EFFECT_NAMES], dtype=float)
    total = logs.sum(0)
    lift = np.exp(np.clip(total, -MAX_LOG_LIFT, MAX_LOG_LIFT))
    each = trended * np.where(np.abs(total) > 1e-9, (lift - 1) / np.where(total == 0, 1, total), 1)
    return np.stack([level + 0 * trended, trended - level, *(each * logs)], axis=1)
