"""Step 4: blend the members of `auto` by their past errors, and complete the track record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.base.blend_weights import blend_weights, mix, own_tilts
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
        names = spec.options.members
        weights = _learn_weights(predictions.only(*blends), names, stored.weights if stored else {})
        track = _apply_weights(predictions, blends, names, weights, stored)
    return resume(track, stored) if stored else track


def _learn_weights(
    track: TrackRecord, names: Sequence[str], stored: Mapping[str, Sequence[float]]
) -> Weights:
    schedule = track.schedule
    weights = {}
    for (model, level), rows in track.collect_sample().groupby(["model", "level"]):
        if level in stored:
            weights[model, level] = np.array([stored[level]])
        else:
            members = stack(rows["base"], len(names), len(schedule.targets))
            outcome = outcomes_of(rows, schedule)
            weights[model, level] = blend_weights(members, outcome, schedule, names)
    return weights


def _apply_weights(
    track: TrackRecord,
    blends: list[str],
    names: Sequence[str],
    weights: Weights,
    stored: StoredTrack | None,
) -> TrackRecord:
    schedule = track.schedule
    is_update = stored is not None

    def blend_batch(table: pa.Table) -> pd.DataFrame:
        frames = []
        for group, rows in table.to_pandas().groupby(["model", "level"]):
            members = stack(rows["base"], len(names), len(schedule.targets))
            tilts = own_tilts(members, outcomes_of(rows, schedule), schedule, names)
            if is_update and (is_stored := rows["past_tilt"].notna().to_numpy()).any():
                tilts[is_stored, :, -1] = stack(rows.loc[is_stored, "past_tilt"])
            origins = schedule.origin_index
            base, share = mix(members, weights[group][origins].T, tilts[..., origins], names)
            blended = rows.assign(base=unstack(base), tilt=unstack(tilts[..., -1]))
            if share.any():
                blended["pretrained_share"] = unstack(share[:, schedule.published_points])
            frames.append(with_errors(blended, base, schedule))
        return pd.concat(frames)

    rows = track.rows.where_in("model", blends)
    if stored:
        rows = rows.join(stored.record.select("key", "past_tilt"), ["key"], "left")
    rows = rows.map(blend_batch, TRACK).checkpoint()
    if blends != track.models:
        rows = rows.append(track.rows.where_in("model", blends, wanted=False))
    return replace(
        track,
        rows=rows,
        weights=_weights_table(track, names, weights),
        last_weights={level: each[-1].tolist() for (_, level), each in weights.items()},
    )


def _weights_table(track: TrackRecord, names: Sequence[str], weights: Weights) -> Dataset:
    schedule = track.schedule
    rows = []
    for (model, level), by_origin in weights.items():
        for origin in schedule.published:
            day = int(schedule.calendar.days(origin - 1))
            chosen = by_origin[schedule.origins.index(origin)]
            for member, weight in zip(names, chosen, strict=True):
                rows.append((model, level, day, member, weight))
    return track.rows.engine.rows(rows, BLEND_WEIGHTS)
