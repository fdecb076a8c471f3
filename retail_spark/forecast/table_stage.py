"""From a track record and its final forecasts to the tables `forecasts` and `backtest`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from retail_spark.engine.frames import as_date, explode, stack, unstack
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Results, Task, run_batched
from retail_spark.forecast.base.predict import FALLBACK
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord, forecasts_of, outcomes_of
from retail_spark.forecast.uncertainty.spread import LEAST_ERRORS, Record, Spread, fit_spreads
from retail_spark.problems import Notes

KEYS = ["level", "node", "store", "item"]
HISTORY_NODES = 12


def quantile_name(level: float) -> str:
    """q10 for 0.1; q2_5 for 0.025."""
    return f"q{100 * level:g}".replace(".", "_")


def published(track: TrackRecord, column: str = "forecast") -> Column:
    """The part of an origins x horizon array that belongs to the published origins."""
    horizon = track.schedule.horizon
    return F.concat(
        *(F.slice(column, at * horizon + 1, horizon) for at in track.schedule.published_at)
    )


def _record(rows: pd.DataFrame, schedule: Schedule) -> Record:
    forecast, outcome = forecasts_of(rows, schedule), outcomes_of(rows, schedule)
    return Record.of(
        forecast, outcome, schedule.targets, np.array(schedule.origins), schedule.window
    )


def with_quantiles(
    track: TrackRecord, final: DataFrame, levels: Sequence[float], log: Log
) -> DataFrame:
    """`final` is the track's rows with `final`, the published forecasts. Adds an array for each
    quantile: the spread comes from the base forecasts' errors, and is set around `final`."""
    if not levels:
        return final
    schedule, places = track.schedule, track.schedule.published_at
    sample = track.sample(track.frame)
    spreads = {
        g: fit_spreads(_record(rows, schedule), places)
        for g, rows in sample.groupby(["model", "level"])
    }
    if any(each[places[0]].evidence < LEAST_ERRORS for each in spreads.values()):
        log.warn(
            "forecast", "quantiles", "Too little history to calibrate; a typical spread is assumed."
        )

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        groups = batch.groupby(["model", "level"])
        return {
            "rows": pd.concat(_quantiles(rows, schedule, spreads[g], levels) for g, rows in groups)
        }

    names = ", ".join(f"{quantile_name(level)} array<double>" for level in sorted(set(levels)))
    schema = ", ".join([*(f"{name} {kind}" for name, kind in final.dtypes), names])
    return run_batched(final, Task("forecast", ["key"], work, {"rows": schema}), log, track.cells)[
        "rows"
    ]


def _quantiles(
    rows: pd.DataFrame, schedule: Schedule, spreads: dict[int, Spread], levels: Sequence[float]
) -> pd.DataFrame:
    record = _record(rows, schedule)
    forecast = record.forecast.copy()
    forecast[:, list(spreads)] = stack(rows["final"], len(spreads), schedule.horizon)
    clues = record.clues(forecast)
    columns = {
        quantile_name(level): unstack(
            np.stack(
                [s.quantile(forecast[:, at], clues[:, at], level) for at, s in spreads.items()], 1
            )
        )
        for level in levels
    }
    return rows.assign(**columns)


def _long(
    track: TrackRecord, rows: DataFrame, levels: Sequence[float], extra: dict[str, Column]
) -> DataFrame:
    schedule = track.schedule
    targets = schedule.targets[schedule.published_at]
    arrays = {
        "base": published(track).cast("array<double>"),
        "final": F.col("final"),
        "day": F.lit(schedule.calendar.days(targets.ravel()).tolist()),
        "step": F.lit(list(range(1, schedule.horizon + 1)) * len(targets)),
        **{name: F.col(name) for name in _quantile_names(levels)},
        **extra,
    }
    long = explode(rows.withColumns(arrays), [*KEYS, "model"], [*arrays, "method"])
    return long.withColumns({"date": as_date("day"), "forecast": F.col("final")})


def _quantile_names(levels: Sequence[float]) -> list[str]:
    return [quantile_name(level) for level in sorted(set(levels))]


def forecasts_table(
    track: TrackRecord, rows: DataFrame, horizon: int, levels: Sequence[float]
) -> DataFrame:
    model = F.when(F.element_at("fell_back", -1), FALLBACK).otherwise(F.col("used"))
    long = _long(track, rows.withColumn("model", model), levels, {}).filter(
        F.col("step") <= horizon
    )
    reconciled = F.col("method").alias("reconcile")
    return long.select(
        *KEYS, "date", "base", "forecast", "model", *_quantile_names(levels), reconciled
    )


def backtest_table(track: TrackRecord, rows: DataFrame, levels: Sequence[float]) -> DataFrame:
    schedule = track.schedule

    def at_targets(column: str) -> Column:
        starts = (origin - schedule.start + 1 for origin in schedule.published)
        return F.concat(*(F.slice(column, start, schedule.horizon) for start in starts))

    origins = np.repeat(schedule.calendar.days(np.array(schedule.published) - 1), schedule.horizon)
    extra = {
        "actual": at_targets("sold"),
        "demand": at_targets("outcome"),
        "origin": F.lit(origins.tolist()),
    }
    return _long(track, rows, levels, extra).select(
        *KEYS,
        "model",
        as_date("origin").alias("origin"),
        "date",
        "actual",
        "forecast",
        "base",
        *_quantile_names(levels),
        (F.col("demand") > F.col("actual")).alias("censored"),
        "demand",
        F.col("method").alias("reconcile"),
    )


def history_table(track: TrackRecord) -> DataFrame:
    """Recent sales of each level's largest nodes, for the report to draw."""
    schedule = track.schedule
    size = F.aggregate(
        "sold", F.lit(0.0), lambda total, units: total + F.coalesce(units, F.lit(0.0))
    )
    rows = track.frame.filter(F.col("model") == track.models[0]).select(*KEYS, "key", "sold")
    rank = F.row_number().over(Window.partitionBy("level").orderBy(F.desc("size"), "key"))
    largest = (
        rows.withColumn("size", size)
        .withColumn("rank", rank)
        .filter(F.col("rank") <= HISTORY_NODES)
    )
    days = schedule.calendar.days(range(schedule.start, schedule.calendar.length)).tolist()
    long = explode(largest.withColumn("day", F.lit(days)), KEYS, ["day", "sold"])
    return long.select(*KEYS, as_date("day").alias("date"), F.col("sold").alias("actual"))
