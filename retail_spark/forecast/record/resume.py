"""Carry a track record on from an earlier run, so that only the newest origin is forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.record.schedule import EVIDENCE_ORIGINS, Schedule
from retail_spark.forecast.record.track_record import TRACK, TrackRecord, with_errors

_RECORD = "key string, past_forecast array<float>, past_active array<boolean>"


@dataclass(frozen=True)
class StoredTrack:
    # Each node's forecasts over the horizon from each origin, named by its last day known.
    record: Dataset
    origins: Sequence[int]
    # The blend's, by level.
    weights: Mapping[str, Sequence[float]]
    # Model, tier, pool, and the state as the model saved it.
    states: Sequence[Sequence[str]]


def to_stored(track: TrackRecord) -> StoredTrack:
    """Of one model. Origins that lie close together are thinned out, but for the newest."""
    schedule = track.schedule
    kept = list[int]()
    gap = min(schedule.horizon, schedule.window // EVIDENCE_ORIGINS)
    for origin in schedule.checkpoints:
        kept = kept[:-1] if len(kept) > 1 and kept[-1] - kept[-2] < gap else kept
        kept.append(origin)
    points = schedule.points(kept, schedule.horizon)
    places = [schedule.origins.index(origin) for origin in kept]

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return rows.assign(
            past_forecast=unstack(stack(rows["forecast"])[:, points]),
            past_active=unstack(stack(rows["active"])[:, places] > 0),
        )

    record = track.rows.select("key", "forecast", "active").map(work, _RECORD)
    days = schedule.calendar.days(np.array(kept) - 1).tolist()
    return StoredTrack(record, days, track.last_weights, track.states)


def resume(track: TrackRecord, stored: StoredTrack) -> TrackRecord:
    """A track record of one origin, with the stored ones that are still evidence put before it."""
    own = track.schedule
    horizon = track.schedule.horizon
    past = own.calendar.periods(stored.origins) + 1
    [now] = own.origins
    used = (past < now) & (past >= max(now - own.window, own.start, 1))
    origins = [*past[used].tolist(), now]
    steps = [*[horizon] * int(used.sum()), *own.steps]
    schedule: Schedule = replace(own, origins=origins, steps=steps, checkpoints=origins)

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        forecast = np.zeros((len(rows), len(past), horizon))
        active = np.zeros((len(rows), len(past)))
        if (old := rows["past_forecast"].notna().to_numpy()).any():
            forecast[old] = stack(rows.loc[old, "past_forecast"], len(past), horizon)
            active[old] = stack(rows.loc[old, "past_active"])
        forecast = np.c_[forecast[:, used].reshape(len(rows), -1), stack(rows["forecast"])]
        # Only the last origin's are read in an update.
        for name in ("fell_back", "change", "squared_change"):
            rows[name] = [np.repeat(each, len(origins)) for each in rows[name]]
        rows["active"] = unstack(np.c_[active[:, used], stack(rows["active"])] > 0)
        return with_errors(rows.assign(forecast=unstack(forecast)), forecast, schedule)

    frame = track.rows.join(stored.record, ["key"], "left").map(work, TRACK).checkpoint()
    return replace(track, rows=frame, schedule=schedule)
