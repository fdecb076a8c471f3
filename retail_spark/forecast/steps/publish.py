"""Step 9: turn each node's arrays into the long tables that users read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.schema import stack, take_names
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.published_tables import (
    BACKTEST,
    EXPLANATIONS,
    FORECASTS,
    NODE_NAMES,
    QUANTILES,
)
from retail_spark.forecast.record.history_stage import history_table, series_table
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.forecast.steps.adjust import PART_NAMES, AdjustedForecast
from retail_spark.forecast.steps.quantiles import quantile_name
from retail_spark.options.forecast import ForecastOptions

KEYS = [column.name for column in NODE_NAMES]
# Columns of the track record that only a backtest needs beside its forecasts.
SCORING_ONLY = ("demand", "actual", "mase_scale", "rmsse_scale")


def publish(
    track: TrackRecord, adjusted: AdjustedForecast, rows: Dataset, options: ForecastOptions
) -> Tables:
    """`forecasts` has one column more than is published: `moving_average`, for the archive."""
    return {
        "forecasts": _forecasts_table(rows, track.schedule, _quantile_names(options)),
        "explanations": _explanations_table(adjusted.rows, track.schedule),
        "history": history_table(track),
        "series": series_table(track),
    }


def publish_backtest(track: TrackRecord, rows: Dataset, options: ForecastOptions) -> Tables:
    return {
        "backtest": _backtest_table(rows, track.schedule, _quantile_names(options)),
        **accuracy_stage.accuracy_tables(accuracy_stage.score_folds(track, rows)),
        **accuracy_stage.model_tables(track),
    }


def _quantile_names(options: ForecastOptions) -> list[str]:
    return [quantile_name(level) for level in sorted(set(options.quantiles))]


def _long(rows: pd.DataFrame, schedule: Schedule, quantiles: Sequence[str]) -> pd.DataFrame:
    """A row for each node and published point."""
    points = schedule.published_points
    targets = schedule.targets[points]
    last_known = targets - schedule.step[points] - 1
    # The reviews of a replay are solved before the published origins.
    methods = np.array(rows["reconcile"].to_list(), dtype=object)[:, -len(schedule.published) :]
    node = np.arange(len(rows)).repeat(len(points))
    return take_names(rows[[*KEYS, "model"]], node).assign(
        origin=np.tile(schedule.calendar.days(last_known), len(rows)),
        date=np.tile(schedule.calendar.days(targets), len(rows)),
        base=stack(rows["base"])[:, points].ravel(),
        forecast=stack(rows["forecast"]).ravel(),
        reconcile=pd.Categorical(methods.ravel()).repeat(schedule.horizon),
        **{name: stack(rows[name]).ravel() for name in quantiles},
    )


def _forecasts_table(rows: Dataset, schedule: Schedule, quantiles: Sequence[str]) -> Dataset:
    def to_long(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        fell_back = stack(batch["fell_back"])[:, -1] > 0
        batch["model"] = batch["model_used"].mask(fell_back, FALLBACK)
        long = _long(batch, schedule, quantiles)
        long["unadjusted"] = long["forecast"] - stack(batch["override_effect"]).ravel()
        long["moving_average"] = np.repeat(batch["moving_average"].to_numpy(), schedule.horizon)
        return long

    schema = {**FORECASTS.expand(QUANTILES, quantiles), "moving_average": "double"}
    # Each reader lays the long table out again, so that the tasks that do so can also write it.
    return rows.checkpoint().map(to_long, schema)


def _backtest_table(rows: Dataset, schedule: Schedule, quantiles: Sequence[str]) -> Dataset:
    points = schedule.published_points

    def to_long(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        actual = schedule.at_targets(stack(batch["actual"]))[:, points].ravel()
        demand = schedule.at_targets(stack(batch["demand"]))[:, points].ravel()
        censored = pd.arrays.BooleanArray(demand > actual + 1e-9, mask=np.isnan(demand - actual))
        long = _long(batch, schedule, quantiles)
        return long.assign(actual=actual, demand=demand, censored=censored)

    return rows.map(to_long, BACKTEST.expand(QUANTILES, quantiles))


def _explanations_table(adjusted: Dataset, schedule: Schedule) -> Dataset:
    """Parts that are zero are left out, except for the base level, which comes first."""
    steps = schedule.steps[-1]
    days = schedule.calendar.days(schedule.origins[-1] + np.arange(steps))

    def to_long(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        parts = stack(batch["parts"], len(PART_NAMES), steps)[..., : schedule.horizon]
        is_listed = np.abs(parts) > 1e-9
        is_listed[:, 0] = True
        series, part, step = np.nonzero(is_listed)
        return take_names(batch[["store", "item"]], series).assign(
            date=days[step],
            part=pd.Categorical.from_codes(part, PART_NAMES),
            units=parts[is_listed],
        )

    return adjusted.select("store", "item", "parts").map(to_long, EXPLANATIONS)
