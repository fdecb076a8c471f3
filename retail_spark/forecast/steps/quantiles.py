"""Step 8: set quantiles around the forecasts, from the past errors of the base forecasts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast import constants
from retail_spark.forecast.record.track_record import TrackRecord, error_history_of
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
    rows = track.rows.drop("labels", "cleaned_demand", "errors").join(forecasts, ["key", "model"])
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
    return rows.map(quantiles_of_batch, {**rows.drop("outcome").fields, **added})


def _with_quantiles(
    rows: pd.DataFrame,
    schedule: Schedule,
    error_models: Mapping[int, ErrorModel],
    levels: Sequence[float],
) -> pd.DataFrame:
    history = error_history_of(rows, schedule)
    forecasts = stack(rows["forecast"], len(schedule.published), schedule.horizon)
    by_origin = defaultdict(list)
    for origin, forecast in zip(schedule.published, forecasts.swapaxes(0, 1), strict=True):
        points = schedule.points(origin, schedule.horizon)
        features = history.error_features(points, forecast)
        for level in set(levels):
            quantile = error_models[origin].quantile(forecast, features, level)
            by_origin[quantile_name(level)].append(quantile)
    return rows.assign(**{name: unstack(np.hstack(each)) for name, each in by_origin.items()})
