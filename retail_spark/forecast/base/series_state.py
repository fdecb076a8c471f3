"""What is known of each bottom series now: its state, and the parts of its structural forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, last_true, nan_mean
from retail_spark.effects.constants import MAX_LOG_LIFT
from retail_spark.effects.level import future_level
from retail_spark.effects.profile import EFFECT_NAMES
from retail_spark.engine.schema import unstack
from retail_spark.forecast import constants
from retail_spark.forecast.base.guard import could_be_lifted
from retail_spark.forecast.base.node_batch import NodeBatch
from retail_spark.forecast.base.snapshots import OriginSnapshot
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.simple import MovingAverage
from retail_spark.panel.life import NEW, OUT_OF_SEASON, SELLING, STOPPED, STORE_CLOSED, LifeCycle
from retail_spark.panel.usual import regular_price
from retail_spark.series.view import View

# The structural forecast is the level and trend times the effects. These are its parts, in order.
STRUCTURAL_PARTS = ("base level", "trend", *EFFECT_NAMES, "signal")
# A digit of `marks` is the sum of these.
PROMOTED = 1
SOLD_OUT = 2
_REASONS = {
    NEW: "Its first sale is recent, or still to come.",
    SELLING: None,
    OUT_OF_SEASON: "It was away at this time of year before, and came back.",
    STOPPED: "No sale for longer than its rate of sale allows.",
    STORE_CLOSED: "The whole store has sold nothing for eight weeks or more.",
}


def series_state_rows(
    batch: NodeBatch, snapshot: OriginSnapshot, held: Array, settings: Settings, start: int
) -> pd.DataFrame:
    """Rows of SERIES_STATE. `held` is series x steps, and `marks` begin at `start`."""
    view = snapshot.view
    life = snapshot.life
    calendar = view.calendar
    block = batch.nodes.block
    units = fill_nan(block.units)

    last_sale = last_true(units > 0)[:, -1]
    age = last_sale[:, None] - np.arange(calendar.length)
    in_last_quarter = (age >= 0) & (age < calendar.weeks(constants.STEADY_WEEKS, least=3))
    last_quarter = np.where(in_last_quarter, units, np.nan)
    selling_share = nan_mean(np.sign(last_quarter), otherwise=0)

    # Where the user has said that an item is new or replaced, that is the reason, and no surprise.
    note = batch.names["note"].fillna("")
    is_explained = (note != "") & ((life.state == NEW) | note.str.startswith("Replace"))
    parts = _structural_parts(snapshot)
    scale = snapshot.scale
    ceiling = np.where(scale > 0, snapshot.ceiling * np.maximum(scale, 1), snapshot.ceiling)
    return batch.names[["key", "store", "item"]].assign(
        category=view.category,
        state=life.state,
        since=calendar.days(life.since),
        reason=_reasons(life).mask(is_explained, note),
        steady=(selling_share >= constants.STEADY_SHARE[calendar.frequency]) & ~is_explained,
        rate=nan_mean(last_quarter, otherwise=0),
        price=regular_price(block.price[:, : calendar.length], calendar),
        whole_units=(fill_nan(batch.outcomes["actual"]) % 1 == 0).all(axis=1),
        held=unstack(held),
        shifted_on=np.where(
            snapshot.shifts.start > 0, calendar.days(snapshot.shifts.start), np.nan
        ),
        shift_ratio=snapshot.shifts.ratio,
        new_level=parts[:, 0, 0],
        marks=_marks(view, block.in_stock, start),
        idle=calendar.length - 1 - last_sale,
        moving_average=fill_nan(MovingAverage(settings).predict(None, view)[:, 0]) * view.active,
        ceiling=unstack(ceiling),
        parts=unstack(parts * scale[:, None]),
    )


def _reasons(life: LifeCycle) -> pd.Series:
    reasons = pd.Series(life.state).map(_REASONS)
    reasons = reasons.mask(life.waiting, "Out of stock, so it is still ordered.")
    return reasons.mask((life.since == 0) & (life.state == STOPPED), "It has never sold.")


def _marks(view: View, in_stock: Array, start: int) -> list[str]:
    """For each series, a digit for each period from `start`. `in_stock` is series x periods."""
    without_events = replace(view, event=np.full((1, 1), -1))
    promoted = could_be_lifted(without_events)[:, start : view.past]
    sold_out = in_stock[:, start:] < constants.SOLD_OUT_BELOW
    digits = PROMOTED * promoted + SOLD_OUT * sold_out
    return [row.tobytes().decode() for row in (digits + ord("0")).astype(np.uint8)]


def _structural_parts(snapshot: OriginSnapshot) -> Array:
    """series x STRUCTURAL_PARTS x steps, in units.

    The effects multiply, so what they add together is shared among them in proportion to their
    logs.
    """
    level, trended = future_level(snapshot.profiled or snapshot.view)
    level = fill_nan(level)
    trended = fill_nan(trended)
    effects = [snapshot.effects.get(name, np.zeros_like(trended)) for name in EFFECT_NAMES]
    logs = np.array([*effects, np.log(snapshot.signal_factor)])
    total = logs.sum(0)
    lift = np.exp(np.clip(total, -MAX_LOG_LIFT, MAX_LOG_LIFT))
    # As the total nears zero, (lift - 1) / total nears 1.
    per_log = np.where(np.abs(total) > 1e-9, (lift - 1) / np.where(total == 0, 1, total), 1)
    flat_level = np.broadcast_to(level, trended.shape)
    parts = np.stack([flat_level, trended - level, *(trended * per_log * logs)], axis=1)
    if snapshot.tail is None:
        return parts
    # A series of the long tail has a level and nothing else.
    whole = np.zeros((len(snapshot.view), *parts.shape[1:]))
    whole[snapshot.tail.modelled] = parts
    whole[snapshot.tail.rows, 0] = fill_nan(snapshot.tail_forecast)
    return whole
