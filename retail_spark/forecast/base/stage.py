"""Base forecasts for every node, from every origin of a schedule, on executors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import FAILURES_ALWAYS_ALLOWED, Results, Task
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
    counts = {levels.bottom_name: panel.count}
    if levels.upper:
        counts |= dict(
            nodes.where("level is not null").group("level", n="count(*)").collect().to_numpy()
        )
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
        counts,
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


def _check_failures(failures: Dataset, nodes: int, max_failed: float) -> None:
    for model, count, reason in (
        failures.group("model", n="count(*)", reason="min(reason)").collect().to_numpy()
    ):
        if count > max(max_failed * nodes, FAILURES_ALWAYS_ALLOWED if max_failed else 0):
            raise RetailSparkError(
                f"The model {model} failed for {count:,} of {nodes:,} series, more than "
                f"forecast.max_failed allows. One said: {reason}"
            )


def _blend(result: TrackRecord, models: list[str], log: Log) -> TrackRecord:
    schedule = result.schedule
    size = len(registry.AUTO_MEMBERS), *schedule.targets.shape
    blending = result.frame.among("model", models)
    weights = {
        group: blend_weights(
            stack(rows["forecast"], *size), track.outcomes_of(rows, schedule), schedule
        )
        for group, rows in result.sample(blending).groupby(["model", "level"])
    }

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        frames = []
        for group, rows in batch.groupby(["model", "level"]):
            mixed = np.einsum("nmoh,om->noh", stack(rows["forecast"], *size), weights[group])
            rows = rows.assign(forecast=unstack(mixed.astype(np.float32)))
            frames.append(track.with_errors(rows, mixed, schedule))
        return {"track": pd.concat(frames)}

    task = Task("forecast", ["key"], work, {"track": track.SCHEMA})
    blended = run_batched(blending, task, log, result.cells)["track"]
    frame = blended.append(result.frame.among("model", models, wanted=False))
    return replace(result, frame=frame, weights=_weights_table(frame.engine, weights, schedule))


def _weights_table(
    engine: Engine, weights: dict[tuple[str, str], np.ndarray], schedule: Schedule
) -> Dataset:
    rows = [
        (*group, int(schedule.calendar.days(schedule.origins[at] - 1)), member, weight)
        for group, chosen in weights.items()
        for at in schedule.published_at
        for member, weight in zip(registry.AUTO_MEMBERS, chosen[at], strict=True)
    ]
    return engine.rows(
        rows, "model string, level string, origin date, member string, weight double"
    )
