"""Step 4: blend the members of `auto` by their past errors, and complete the track record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.base.blend_weights import blend_weights
from retail_spark.forecast.models import registry
from retail_spark.forecast.published_tables import BLEND_WEIGHTS
from retail_spark.forecast.record.resume import StoredTrack, resume
from retail_spark.forecast.record.track_record import TrackRecord, outcomes_of, with_errors
from retail_spark.forecast.spec import ForecastSpec
from retail_spark.forecast.tables import TRACK

# For each model and level, origins x members.
Weights = Mapping[tuple[str, str], Array]


def blend(spec: ForecastSpec, predictions: TrackRecord, stored: StoredTrack | None) -> TrackRecord:
    """An update forecasts from one origin only. It takes the weights, and the earlier origins'
    forecasts, from what is `stored`."""
    blends = [variant.name for variant in spec.variants if variant.model == registry.AUTO]
    track = predictions
    if blends:
        weights = _learn_weights(predictions.only(*blends), stored.weights if stored else {})
        track = _apply_weights(predictions, blends, weights)
    return resume(track, stored) if stored else track


def _members(rows: pd.DataFrame, points: int) -> Array:
    """nodes x members x points."""
    return stack(rows["base"], len(registry.AUTO_MEMBERS), points)


def _learn_weights(track: TrackRecord, stored: Mapping[str, Sequence[float]]) -> Weights:
    schedule = track.schedule
    weights = {}
    for (model, level), rows in track.collect_sample().groupby(["model", "level"]):
        if level in stored:
            weights[model, level] = np.array([stored[level]])
        else:
            members = _members(rows, len(schedule.targets))
            weights[model, level] = blend_weights(members, outcomes_of(rows, schedule), schedule)
    return weights


def _apply_weights(track: TrackRecord, blends: list[str], weights: Weights) -> TrackRecord:
    schedule = track.schedule

    def mix(table: pa.Table) -> pd.DataFrame:
        frames = []
        for group, rows in table.to_pandas().groupby(["model", "level"]):
            by_point = weights[group][schedule.origin_index]
            mixed = np.einsum("nmp,pm->np", _members(rows, len(by_point)), by_point)
            frames.append(with_errors(rows.assign(base=unstack(mixed)), mixed, schedule))
        return pd.concat(frames)

    rows = track.rows.where_in("model", blends).map(mix, TRACK).checkpoint()
    if blends != track.models:
        rows = rows.append(track.rows.where_in("model", blends, wanted=False))
    return replace(
        track,
        rows=rows,
        weights=_weights_table(track, weights),
        last_weights={level: each[-1].tolist() for (_, level), each in weights.items()},
    )


def _weights_table(track: TrackRecord, weights: Weights) -> Dataset:
    schedule = track.schedule
    rows = []
    for (model, level), by_origin in weights.items():
        for origin in schedule.published:
            day = int(schedule.calendar.days(origin - 1))
            chosen = by_origin[schedule.origins.index(origin)]
            for member, weight in zip(registry.AUTO_MEMBERS, chosen, strict=True):
                rows.append((model, level, day, member, weight))
    return track.rows.engine.rows(rows, BLEND_WEIGHTS)
