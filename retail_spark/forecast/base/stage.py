"""Base forecasts for every node, from every origin of a schedule, on executors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from retail_spark.engine.frames import as_date, from_rows, stack, union, unstack
from retail_spark.engine.log import Log
from retail_spark.engine.runner import FAILURES_ALWAYS_ALLOWED, Results, Task, run_batched
from retail_spark.errors import RetailSparkError
from retail_spark.forecast.base.blend import blend_weights
from retail_spark.forecast.base.brief import Variant, make_brief
from retail_spark.forecast.base.node_stage import BOTTOM, node_table
from retail_spark.forecast.base.pooled_stage import fit_pooled_models
from retail_spark.forecast.base.predict_stage import PREDICTED, predict_all
from retail_spark.forecast.models import registry
from retail_spark.forecast.record import track_record as track
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.hierarchy.levels import Levels
from retail_spark.options.forecast import ForecastOptions
from retail_spark.options.inputs import SignalOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.series.signals import Signals


def track_forecasts(
    panel: SalesPanel,
    levels: Levels,
    variants: Sequence[Variant],
    schedule: Schedule,
    options: ForecastOptions,
    log: Log,
    signals: Signals | None = None,
    signal_options: SignalOptions | None = None,
) -> TrackRecord:
    brief = make_brief(
        panel, levels, variants, schedule, options, signals, signal_options or SignalOptions()
    )
    nodes = node_table(panel, brief.unpack, log)
    level = F.col("level") if levels.upper else F.lit(None)
    counts = nodes.groupBy(F.coalesce(level, F.lit(levels.bottom_name))).count().collect()
    brief, importance = fit_pooled_models(nodes, brief, panel, log)
    passes = [
        predict_all(nodes, replace(brief, variants=some), key, panel.cells, log)
        for key, some in _by_grouping(variants).items()
    ]
    predicted = {name: union(tables[name] for tables in passes) for name in PREDICTED}
    result = TrackRecord(
        predicted["track"],
        schedule,
        levels,
        [variant.name for variant in variants],
        dict(map(tuple, counts)),
        union([predicted["importance"], *importance]),
    )
    _check_failures(predicted["failures"], result.nodes, options.max_failed)
    blended = [variant.name for variant in variants if variant.model == registry.AUTO]
    return _blend(result, blended, log) if blended else result


def _by_grouping(variants: Sequence[Variant]) -> dict[str, list[Variant]]:
    """Pooled models need whole markets, and a blend's members come free with it. The others
    balance better node by node."""
    pooled = {(m, v.features) for v in variants if v.pooled(BOTTOM) for m in v.members(BOTTOM)}
    groups: dict[str, list[Variant]] = {}
    for each in variants:
        whole = (each.members(BOTTOM)[0], each.features) in pooled
        groups.setdefault("market" if whole else "key", []).append(each)
    return groups


def _check_failures(failures: DataFrame, nodes: int, max_failed: float) -> None:
    for model, count, reason in (
        failures.groupBy("model").agg(F.count("*"), F.min("reason")).collect()
    ):
        if count > max(max_failed * nodes, FAILURES_ALWAYS_ALLOWED if max_failed else 0):
            raise RetailSparkError(
                f"The model {model} failed for {count:,} of {nodes:,} series, more than "
                f"forecast.max_failed allows. One said: {reason}"
            )


def _blend(result: TrackRecord, models: list[str], log: Log) -> TrackRecord:
    schedule = result.schedule
    size = len(registry.AUTO_MEMBERS), *schedule.targets.shape
    blending = F.col("model").isin(models)
    weights = {
        group: blend_weights(
            stack(rows["forecast"], *size), track.outcomes_of(rows, schedule), schedule
        )
        for group, rows in result.sample(result.frame.filter(blending)).groupby(["model", "level"])
    }

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        frames = []
        for group, rows in batch.groupby(["model", "level"]):
            mixed = np.einsum("nmoh,om->noh", stack(rows["forecast"], *size), weights[group])
            rows = rows.assign(forecast=unstack(mixed.astype(np.float32)))
            frames.append(track.with_errors(rows, mixed, schedule))
        return {"track": pd.concat(frames)}

    task = Task("forecast", ["key"], work, {"track": track.SCHEMA})
    blended = run_batched(result.frame.filter(blending), task, log, result.cells)["track"]
    frame = blended.unionByName(result.frame.filter(~blending))
    return replace(
        result, frame=frame, weights=_weights_table(frame.sparkSession, weights, schedule)
    )


def _weights_table(
    spark: SparkSession, weights: dict[tuple[str, str], np.ndarray], schedule: Schedule
) -> DataFrame:
    rows = [
        (*group, int(schedule.calendar.days(schedule.origins[at] - 1)), member, weight)
        for group, chosen in weights.items()
        for at in schedule.published_at
        for member, weight in zip(registry.AUTO_MEMBERS, chosen[at], strict=True)
    ]
    frame = from_rows(
        spark, rows, "model string, level string, origin int, member string, weight double"
    )
    return frame.withColumn("origin", as_date("origin"))
