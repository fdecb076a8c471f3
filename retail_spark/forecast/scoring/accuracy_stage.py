"""Accuracy by level and by series, paired tests between models, and feature importance."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums, union
from retail_spark.engine.schema import stack
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.scoring.scores import SUMS, error_sums

_NAMES = ["key", "level", "node", "store", "item", "model"]
_TESTS = (
    "level string, model string, other_model string, metric string, series long, "
    "mean_difference double, t double, p_value double"
)


def score(track: TrackRecord, rows: Dataset) -> Dataset:
    """Error sums per node and model: of `final` if the rows have it, or else of the whole track."""
    schedule = track.schedule
    final = "final" in rows.columns
    points = schedule.points(
        schedule.published if final else schedule.checkpoints, schedule.horizon
    )

    def work(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        forecast = stack(batch["final" if final else "forecast"])[:, points]
        outcome, sold = (
            schedule.at_targets(stack(batch[n]))[:, points] for n in ("demand", "sold")
        )
        active, *scales = (
            stack(batch[n])[:, schedule.origin_index[points]]
            for n in ("active", "change", "squared_change")
        )
        # A series that was out of range and stayed so would only pad the scores with zeros.
        actual = np.where((active > 0) | (outcome > 0), outcome, np.nan)
        return batch[_NAMES].assign(**error_sums(forecast, actual, outcome > sold + 1e-9, *scales))

    schema = ", ".join(
        [*(f"{name} string" for name in _NAMES), *(f"{name} double" for name in SUMS)]
    )
    arrays = "final" if final else "forecast", "demand", "sold", "active", "change"
    rows = rows.select(*_NAMES, *arrays, "squared_change")
    return rows.map(work, schema).checkpoint().where("points > 0")


def _metrics() -> dict[str, str]:
    total = sums(*SUMS)
    variation = f"({total['actual_squared']} - pow({total['actual']}, 2) / {total['points']})"
    varies = f"{variation} > 1e-9 * {total['actual_squared']}"
    return {
        "wape": sql_divide(total["absolute"], total["actual"]),
        "bias": sql_divide(total["error"], total["actual"]),
        "rmse": f"sqrt({total['squared']} / {total['points']})",
        "mape": sql_divide(total["relative"], total["positive"]),
        "r2": f"case when {varies} then 1 - {total['squared']} / {variation} end",
        "mase": "avg(mase)",
        "rmsse": "avg(rmsse)",
        "points": f"cast({total['points']} as long)",
        "censored_share": sql_divide(total["censored"], total["points"]),
        "wape_uncensored": sql_divide(total["uncensored_absolute"], total["uncensored_actual"]),
    }


def accuracy_by_level(errors: Dataset) -> Dataset:
    return errors.group("level", "model", **_metrics())


def accuracy_tables(errors: Dataset) -> Tables:
    by_series = errors.group(*_NAMES, **_metrics())
    return {
        "accuracy": accuracy_by_level(errors),
        "series_accuracy": by_series.drop("key"),
        "model_tests": _paired_tests(by_series),
    }


def _paired_tests(by_series: Dataset) -> Dataset:
    """A paired t-test of every two models, the pairs being each series' RMSSE, and its RMSE."""
    from scipy.stats import t as student

    names = "key", "level", "model"
    scores = union(by_series.select(*names, metric=f"'{m}'", own=m) for m in ("rmsse", "rmse"))
    other = scores.select("key", "level", "metric", other_model="model", other="own")
    figures = {each: f"{each}(own - other)" for each in ("count", "avg", "stddev_samp")}
    pairs = scores.join(other, ["key", "level", "metric"]).where("model < other_model")
    pairs = pairs.group("level", "model", "other_model", "metric", **figures)
    rows = []
    for *pair, count, mean, deviation in (row.values() for row in pairs.records()):
        t = mean / deviation * math.sqrt(count) if count > 1 and deviation else None
        rows.append(
            (*pair, count, mean, t, None if t is None else 2 * student.sf(abs(t), count - 1))
        )
    return by_series.engine.rows(rows, _TESTS)


def model_tables(track: TrackRecord) -> Tables:
    """What the models learnt."""
    gains = track.importance.group("model", "feature", gain="sum(gain)")
    share = sql_divide("gain", "sum(gain) over (partition by model)")
    tables = {"feature_importance": gains.select("model", "feature", importance=share)}
    return tables if track.weights is None else {**tables, "blend_weights": track.weights}
