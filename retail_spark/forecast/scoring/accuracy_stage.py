"""Accuracy by level and by series, paired tests between models, and feature importance."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums, union
from retail_spark.engine.schema import stack
from retail_spark.forecast.published_tables import (
    ACCURACY,
    FEATURE_IMPORTANCE,
    KEPT_SIGNALS,
    MODEL_TESTS,
    SERIES_ACCURACY,
)
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.scoring.scores import SUMS, error_sums

_NAMES = ["key", "level", "node", "store", "item", "model"]
_ERROR_SUMS = {**dict.fromkeys(_NAMES, "string"), **dict.fromkeys(SUMS, "double")}


def score_track(track: TrackRecord) -> Dataset:
    """Sums of errors for each node and model, of the base forecasts from the past origins."""
    points = track.schedule.points(track.schedule.calibrations, track.schedule.horizon)
    return _score(track.rows, "base", points, track.schedule, scored=points)


def score_reviews(track: TrackRecord, published: Dataset, model: str) -> Dataset:
    """The same for the bottom series, from the past reviews of a replay. There `model` is scored by
    its reconciled forecasts, which `published` has, as they would have been used."""
    schedule = track.schedule
    rows = track.bottom().rows
    chosen = rows.where_in("model", [model]).join(published.select("key", "forecast"), ["key"])
    others = rows.where_in("model", [model], wanted=False)
    points = schedule.points(schedule.reviews, schedule.horizon)
    as_published = _score(chosen, "forecast", points, schedule, scored=points)
    return as_published.append(_score(others, "base", points, schedule, scored=points))


def score_folds(track: TrackRecord, rows: Dataset) -> Dataset:
    """The same, of a backtest's reconciled forecasts from its published origins."""
    points = track.schedule.published_points
    return _score(rows, "forecast", points, track.schedule, scored=np.arange(len(points)))


def _score(
    rows: Dataset, column: str, points: Array, schedule: Schedule, *, scored: Array
) -> Dataset:
    """`scored` has the place in the array `column` of each of these `points`."""
    origin_index = schedule.origin_index[points]

    def sum_errors(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        demand = schedule.at_targets(stack(batch["demand"]))[:, points]
        actual = schedule.at_targets(stack(batch["actual"]))[:, points]
        active = stack(batch["active"])[:, origin_index] > 0
        # A series that was out of range and stayed so would only pad the scores with zeros.
        counts = active | (demand > 0)
        totals = error_sums(
            forecast=stack(batch[column])[:, scored],
            actual=np.where(counts, demand, np.nan),
            censored=demand > actual + 1e-9,
            mase_scale=stack(batch["mase_scale"])[:, origin_index],
            rmsse_scale=stack(batch["rmsse_scale"])[:, origin_index],
        )
        return batch[_NAMES].assign(**totals)

    rows = rows.select(*_NAMES, column, "demand", "actual", "active", "mase_scale", "rmsse_scale")
    return rows.map(sum_errors, _ERROR_SUMS).checkpoint().where("points > 0")


def _metrics() -> dict[str, str]:
    """Each metric of a group of nodes, as SQL over their sums of errors."""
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
    return errors.group("level", "model", **_metrics()).select(*ACCURACY)


def accuracy_tables(errors: Dataset) -> Tables:
    by_series = errors.group(*_NAMES, **_metrics())
    return {
        "accuracy": accuracy_by_level(errors),
        "series_accuracy": by_series.select(*SERIES_ACCURACY),
        "model_tests": _paired_tests(by_series),
    }


def _paired_tests(by_series: Dataset) -> Dataset:
    """A paired t-test of every two models, the pairs being each series' RMSSE, and its RMSE."""
    from scipy.stats import t as student

    scores = union(
        by_series.select("key", "level", "model", metric=f"'{metric}'", score=metric)
        for metric in ("rmsse", "rmse")
    )
    others = scores.select("key", "level", "metric", other_model="model", other_score="score")
    pairs = scores.join(others, ["key", "level", "metric"]).where("model < other_model")
    difference = "score - other_score"
    tests = pairs.group(
        *MODEL_TESTS.key,
        series=f"count({difference})",
        mean_difference=f"avg({difference})",
        deviation=f"stddev_samp({difference})",
    ).records()
    for test in tests:
        test["t"] = test["p_value"] = None
        if test["series"] > 1 and test["deviation"]:
            test["t"] = test["mean_difference"] / test["deviation"] * math.sqrt(test["series"])
            test["p_value"] = 2 * student.sf(abs(test["t"]), test["series"] - 1)
    rows = [[test[name] for name in MODEL_TESTS] for test in tests]
    return by_series.engine.rows(rows, MODEL_TESTS)


def model_tables(track: TrackRecord) -> Tables:
    """What the models learnt."""
    gains = track.importance.group("model", "feature", gain="sum(gain)")
    share = sql_divide("gain", "sum(gain) over (partition by model)")
    tables = {"feature_importance": gains.assign(importance=share).select(*FEATURE_IMPORTANCE)}
    if track.signal_uses is not None:
        uses = track.signal_uses.where_in("model", track.models)
        totals = uses.group(*KEPT_SIGNALS.key, total="sum(series)", logs="sum(effect)")
        kept = totals.assign(series="cast(total as long)", effect="exp(logs / total) - 1")
        tables["kept_signals"] = kept.select(*KEPT_SIGNALS)
    return tables if track.weights is None else {**tables, "blend_weights": track.weights}
