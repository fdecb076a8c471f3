"""Step 8: set quantiles around the forecasts, from the past errors of the base forecasts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast import constants
from retail_spark.forecast.record.track_record import SHIFTS, TrackRecord, error_history_of
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.tables import QUANTILE
from retail_spark.forecast.uncertainty.error_model import ErrorModel, fit_error_models
from retail_spark.series.hierarchy import NODE_COLUMNS


def quantile_name(level: float) -> str:
    """The column of a quantile: q10 for 0.1, and q2_5 for 0.025."""
    return f"q{100 * level:g}".replace(".", "_")


def add_quantiles(
    track: TrackRecord, all_nodes: Dataset, levels: Sequence[float], log: Log
) -> Dataset:
    """The rows of `track` beside those of `all_nodes`, with a QUANTILE for each level."""
    forecasts = all_nodes.drop(*(name for name in NODE_COLUMNS if name != "key"))
    rows = track.rows.drop("labels", "cleaned_demand", "errors", "tilt").join(
        forecasts, ["key", "model"]
    )
    if not levels:
        return rows
    schedule = track.schedule
    error_models = {
        group: fit_error_models(error_history_of(sample, schedule), schedule.published)
        for group, sample in track.collect_sample().groupby(["model", "level"])
    }
    evidence = (each[schedule.published[0]].evidence for each in error_models.values())
    if any(errors < constants.MIN_ERRORS for errors in evidence):
        log.warn(
            "forecast", "quantiles", "Too little history to calibrate; a typical spread is assumed."
        )

    def quantiles_of_batch(table: pa.Table) -> pd.DataFrame:
        groups = table.to_pandas().groupby(["model", "level"])
        return pd.concat(
            _with_quantiles(nodes, schedule, error_models[group], levels) for group, nodes in groups
        )

    added = {quantile_name(level): QUANTILE.type for level in levels}
    return rows.map(
        quantiles_of_batch,
        {**rows.drop("outcome", "distribution", "pretrained_share", *SHIFTS).fields, **added},
    )


def _with_quantiles(
    rows: pd.DataFrame,
    schedule: Schedule,
    error_models: Mapping[int, ErrorModel],
    levels: Sequence[float],
) -> pd.DataFrame:
    history = error_history_of(rows, schedule)
    levels = sorted(set(levels))
    forecast, pretrained = _split_off_pretrained(rows, history.forecast, schedule, len(levels))
    by_origin = forecast.reshape(len(rows), -1, schedule.horizon).swapaxes(0, 1)
    weights = 1 - pretrained.share
    quantiles = []
    for origin, own in zip(schedule.published, by_origin, strict=True):
        features = history.error_features(schedule.points(origin, schedule.horizon), own)
        quantiles.append([error_models[origin].quantile(own, features, level) for level in levels])
    blended = weights * np.concatenate(quantiles, axis=-1) + pretrained.share * pretrained.quantiles
    blended = np.where(_sells_whole_units(history.demand, schedule), np.rint(blended), blended)
    return rows.assign(
        **{quantile_name(level): unstack(each) for level, each in zip(levels, blended, strict=True)}
    )


class _Pretrained(NamedTuple):
    # nodes x published points, and levels x nodes x published points; both 0 if there is none.
    share: Array
    quantiles: Array


def _split_off_pretrained(
    rows: pd.DataFrame, base: Array, schedule: Schedule, level_count: int
) -> tuple[Array, _Pretrained]:
    """The forecast of the other models, nodes x published points, and the pretrained one's part.

    Both are scaled by whatever was done to the `base` forecast, nodes x points, since the blend.
    """
    forecast = stack(rows["forecast"])
    share = np.zeros(forecast.shape)
    distribution = np.zeros((1 + level_count, *forecast.shape))
    has_own = rows["distribution"].map(len).to_numpy() > 0
    if has_own.any():
        own = stack(rows.loc[has_own, "distribution"], 1 + level_count, forecast.shape[1])
        distribution[:, has_own] = own.swapaxes(0, 1)
        share[has_own] = stack(rows.loc[has_own, "pretrained_share"])
    distribution *= safe_divide(forecast, base[:, schedule.published_points])
    share *= ~np.isnan(distribution[0])
    distribution = fill_nan(distribution)
    rest = safe_divide(np.maximum(forecast - share * distribution[0], 0), 1 - share, 0)
    return rest, _Pretrained(share, distribution[1:])


def _sells_whole_units(demand: Array, schedule: Schedule) -> Array:
    """nodes x published points: whether all the `demand` that the origin knew, of nodes x kept
    periods, was in whole units. Then so is any quantile of it."""
    so_far = np.logical_and.accumulate(fill_nan(demand) % 1 == 0, axis=1)
    last_known = np.array(schedule.published) - schedule.start - 1
    return np.repeat(so_far[:, last_known], schedule.horizon, axis=1)
