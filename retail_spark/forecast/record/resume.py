"""Carry a track record on from an earlier run, so that only the newest origin is forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.effects.level_shifts import periods_to_find
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast import constants
from retail_spark.forecast.record.track_record import TrackRecord, with_errors
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.tables import STORED_RECORD, TRACK


@dataclass(frozen=True)
class StoredTrack:
    # Each node's base forecasts over the horizon, from each origin.
    record: Dataset
    # The last known day of each of those origins.
    origins: Sequence[int]
    # The blend's weights, by level.
    weights: Mapping[str, Sequence[float]]
    # For each pooled fit: its model, tier, pool, and the state as the model saved it.
    states: Sequence[Sequence[str]]


def migrated(stored: StoredTrack, members: int) -> StoredTrack:
    """Fits from release 0.1 have no tilts, and weights for three members.

    Its third member was a short average, like the one that takes over that weight.
    """
    if "past_tilt" in stored.record.columns:
        return stored
    no_tilts = stored.record.engine.rows([], STORED_RECORD).select("key", "past_tilt")
    return replace(
        stored,
        record=stored.record.join(no_tilts, ["key"], "left"),
        weights={
            level: [*own, *[0.0] * (members - len(own))] for level, own in stored.weights.items()
        },
    )


def to_stored(track: TrackRecord) -> StoredTrack:
    """`track` is of one model."""
    schedule = track.schedule
    origins = _thinned_origins(schedule)
    points = schedule.points(origins, schedule.horizon)
    places = [schedule.origins.index(origin) for origin in origins]

    def keep_origins(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return rows.assign(
            past_forecast=unstack(stack(rows["base"])[:, points]),
            past_active=unstack(stack(rows["active"])[:, places] > 0),
            past_tilt=rows["tilt"],
        )

    return StoredTrack(
        record=track.rows.select("key", "base", "active", "tilt").map(keep_origins, STORED_RECORD),
        origins=schedule.calendar.days(np.array(origins) - 1).tolist(),
        weights=track.last_weights,
        states=track.save_states(),
    )


def _thinned_origins(schedule: Schedule) -> list[int]:
    """Daily updates would pile up origins that say the same, so those that lie close to the one
    before are dropped. The newest always stays."""
    gap = min(schedule.horizon, schedule.window // constants.EVIDENCE_ORIGINS)
    kept: list[int] = []
    for origin in schedule.calibrations:
        if len(kept) > 1 and kept[-1] - kept[-2] < gap:
            kept.pop()
        kept.append(origin)
    return kept


def resume(track: TrackRecord, stored: StoredTrack) -> TrackRecord:
    """Put the stored origins that are still recent before the one origin of `track`."""
    current = track.schedule
    horizon = current.horizon
    [now] = current.origins
    past = current.calendar.periods(stored.origins) + 1
    recent = (past < now) & (past >= max(now - current.window, current.start, 1))
    origins = [*past[recent].tolist(), now]
    steps = [horizon] * int(recent.sum()) + list(current.steps)
    schedule = replace(current, origins=origins, steps=steps, calibrations=origins)

    def prepend_past(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        base = np.zeros((len(rows), len(past), horizon))
        active = np.zeros((len(rows), len(past)))
        is_stored = rows["past_forecast"].notna().to_numpy()
        if is_stored.any():
            base[is_stored] = stack(rows.loc[is_stored, "past_forecast"], len(past), horizon)
            active[is_stored] = stack(rows.loc[is_stored, "past_active"])
        base = np.c_[base[:, recent].reshape(len(rows), -1), stack(rows["base"])]
        active = np.c_[active[:, recent], stack(rows["active"])] > 0
        # An update reads these at the last origin alone.
        for name in ("fell_back", "mase_scale", "rmsse_scale", "shift_ratio"):
            rows[name] = [np.repeat(each, len(origins)) for each in rows[name]]
        # An earlier origin is taken to have known of a shift as soon as it could have.
        start = stack(rows["shift_start"])
        is_known = np.array(origins) >= start + periods_to_find(current.calendar)
        rows["shift_start"] = unstack(start * is_known)
        rows = rows.assign(base=unstack(base), active=unstack(active))
        return with_errors(rows, base, schedule)

    rows = track.rows.join(stored.record.drop("past_tilt"), ["key"], "left").map(
        prepend_past, TRACK
    )
    return replace(track, rows=rows.checkpoint(), schedule=schedule)
