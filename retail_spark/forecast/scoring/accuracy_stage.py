"""Accuracy by level and by series, paired tests between models, and feature importance."""

import math

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from retail_spark.engine.frames import Tables, from_rows, over, stack
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Results, Task, run_batched
from retail_spark.forecast.record.track_record import TrackRecord, forecasts_of
from retail_spark.forecast.scoring.scores import SUMS, error_sums
from retail_spark.problems import Notes

_NAMES = ["key", "level", "node", "store", "item", "model"]
_TESTS = (
    "level string, model string, other_model string, metric string, series long, "
    "mean_difference double, t double, p_value double"
)


def score(track: TrackRecord, rows: DataFrame, log: Log) -> DataFrame:
    """Error sums per node and model: of `final` if the rows have it, or else of the whole track."""
    schedule = track.schedule
    final = "final" in rows.columns
    places = schedule.published_at if final else list(range(len(schedule.origins)))

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        size = len(places), schedule.horizon
        forecast = stack(batch["final"], *size) if final else forecasts_of(batch, schedule)
        outcome, sold = (
            schedule.at_targets(stack(batch[n]))[:, places] for n in ("outcome", "sold")
        )
        active, *scales = (
            stack(batch[n])[:, places] for n in ("active", "change", "squared_change")
        )
        # A series that was out of range and stayed so would only pad the scores with zeros.
        actual = np.where((active[..., None] > 0) | (outcome > 0), outcome, np.nan)
        return {
            "sums": batch[_NAMES].assign(**error_sums(forecast, actual, outcome > sold, *scales))
        }

    schema = ", ".join(
        [*(f"{name} string" for name in _NAMES), *(f"{name} double" for name in SUMS)]
    )
    sums = run_batched(rows, Task("accuracy", ["key"], work, {"sums": schema}), log, track.cells)[
        "sums"
    ]
    return sums.filter(F.col("points") > 0)


def _metrics() -> list[Column]:
    total = {name: F.sum(name) for name in SUMS}
    variation = total["actual_squared"] - total["actual"] ** 2 / total["points"]
    metrics = {
        "wape": over(total["absolute"], total["actual"]),
        "bias": over(total["error"], total["actual"]),
        "rmse": F.sqrt(total["squared"] / total["points"]),
        "mape": over(total["relative"], total["positive"]),
        "r2": F.when(variation > 1e-9 * total["actual_squared"], 1 - total["squared"] / variation),
        "mase": F.avg("mase"),
        "rmsse": F.avg("rmsse"),
        "points": total["points"].cast("long"),
        "censored_share": total["censored"] / total["points"],
        "wape_uncensored": over(total["uncensored_absolute"], total["uncensored_actual"]),
    }
    return [metric.alias(name) for name, metric in metrics.items()]


def accuracy_by_level(sums: DataFrame) -> DataFrame:
    return sums.groupBy("level", "model").agg(*_metrics())


def accuracy_tables(sums: DataFrame) -> Tables:
    by_series = sums.groupBy(*_NAMES).agg(*_metrics())
    return {
        "accuracy": accuracy_by_level(sums),
        "series_accuracy": by_series.drop("key"),
        "model_tests": _paired_tests(by_series),
    }


def _paired_tests(by_series: DataFrame) -> DataFrame:
    """A paired t-test of every two models, the pairs being each series' RMSSE, and its RMSE."""
    from scipy.stats import t as student

    scores = by_series.unpivot(["key", "level", "model"], ["rmsse", "rmse"], "metric", "value")
    other = scores.withColumnsRenamed({"model": "other_model", "value": "other_value"})
    difference = F.col("value") - F.col("other_value")
    pairs = (
        scores.join(other, ["key", "level", "metric"], "inner")
        .filter(F.col("model") < F.col("other_model"))
        .groupBy("level", "model", "other_model", "metric")
        .agg(F.count(difference), F.avg(difference), F.stddev(difference))
    )
    rows = []
    for *names, count, mean, deviation in pairs.collect():
        t = mean / deviation * math.sqrt(count) if count > 1 and deviation else None
        rows.append(
            (*names, count, mean, t, None if t is None else 2 * student.sf(abs(t), count - 1))
        )
    return from_rows(by_series.sparkSession, rows, _TESTS)


def model_tables(track: TrackRecord) -> Tables:
    """What the models learnt."""
    gains = track.importance.groupBy("model", "feature").agg(F.sum("gain").alias("gain"))
    share = over(F.col("gain"), F.sum("gain").over(Window.partitionBy("model")))
    tables = {"feature_importance": gains.select("model", "feature", share.alias("importance"))}
    return tables if track.weights is None else {**tables, "blend_weights": track.weights}
