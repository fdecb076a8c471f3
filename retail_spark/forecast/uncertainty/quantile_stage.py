"""Quantiles around the published forecasts."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord, outcomes_of
from retail_spark.forecast.uncertainty.error_model import (
    LEAST_ERRORS,
    ErrorHistory,
    ErrorModel,
    fit_error_models,
)


def quantile_name(level: float) -> str:
    """q10 for 0.1; q2_5 for 0.025."""
    return f"q{100 * level:g}".replace(".", "_")


def error_history_of(rows: pd.DataFrame, schedule: Schedule) -> ErrorHistory:
    return ErrorHistory(stack(rows["forecast"]), outcomes_of(rows, schedule), schedule)


def with_quantiles(
    track: TrackRecord, final: Dataset, levels: Sequence[float], log: Log
) -> Dataset:
    """`final` is the track's rows with `final`. Adds an array for each quantile, over the published
    points: the spread comes from the base forecasts' errors, and is set around `final`."""
    if not levels:
        return final
    schedule = track.schedule
    spreads = {
        group: fit_error_models(error_history_of(rows, schedule), schedule.published)
        for group, rows in track.sample(track.rows).groupby(["model", "level"])
    }
    if any(each[schedule.published[0]].evidence < LEAST_ERRORS for each in spreads.values()):
        log.warn(
            "forecast", "quantiles", "Too little history to calibrate; a typical spread is assumed."
        )

    def work(table: pa.Table) -> pd.DataFrame:
        groups = table.to_pandas().groupby(["model", "level"])
        return pd.concat(_quantiles(rows, schedule, spreads[g], levels) for g, rows in groups)

    return final.map(
        work, {**final.fields, **{quantile_name(each): "array<double>" for each in levels}}
    )


def _quantiles(
    rows: pd.DataFrame, schedule: Schedule, spreads: dict[int, ErrorModel], levels: Sequence[float]
) -> pd.DataFrame:
    record = error_history_of(rows, schedule)
    final = stack(rows["final"])
    found = defaultdict(list)
    for origin, spread in spreads.items():
        points = schedule.points(origin, schedule.horizon)
        clues = record.error_features(points, final[:, points])
        for level in set(levels):
            found[quantile_name(level)].append(spread.quantile(final[:, points], clues, level))
    return rows.assign(**{name: unstack(np.hstack(each)) for name, each in found.items()})
