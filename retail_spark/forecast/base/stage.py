"""Base forecasts for every node, from every origin of a schedule, on executors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import FAILURES_ALWAYS_ALLOWED
from retail_spark.errors import RetailSparkError
from retail_spark.forecast.base.blend import blend_weights
from retail_spark.forecast.base.node_stage import node_table
from retail_spark.forecast.base.pooled_stage import fit_pooled_models, saved_states
from retail_spark.forecast.base.predict_stage import PREDICTED, predict_all
from retail_spark.forecast.models import registry
from retail_spark.forecast.record.resume import StoredTrack, resume
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TRACK, TrackRecord, outcomes_of, with_errors
from retail_spark.forecast.spec import Variant, make_brief
from retail_spark.options.forecast import ForecastOptions
from retail_spark.options.inputs import SignalOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.series.hierarchy import Hierarchy
from retail_spark.series.signals import Signals


def track_forecasts(
    panel: SalesPanel,
    levels: Hierarchy,
    variants: Sequence[Variant],
    schedule: Schedule,
    options: ForecastOptions,
    log: Log,
    signals: Signals | None = None,
    signal_options: SignalOptions | None = None,
    stored: StoredTrack | None = None,
    saving: bool = False,
) -> TrackRecord:
    """With `stored`, the schedule has one origin, and the rest of the record is carried on."""
    brief = make_brief(
        panel, levels, variants, schedule, options, signals, signal_options or SignalOptions()
    )
    nodes = node_table(panel, brief.unpack, log)
    saved = stored.states if stored else ()
    brief, importance = fit_pooled_models(nodes, brief, panel, options.training_rows, saved, log)
    passes = [
        predict_all(nodes, replace(brief, variants=some), by_cohort, panel.cells, log)
        for by_cohort, some in _by_grouping(variants).items()
    ]
    predicted = {name: union(tables[name] for tables in passes) for name in PREDICTED}
    names = [variant.name for variant in variants]
    gains = union([predicted["importance"], *importance])
    result = TrackRecord(
        predicted["track"], schedule, levels, names, nodes.by_level, gains, predicted["present"]
    )
    _check_failures(predicted["failures"], result.nodes, options.max_failed)
    blended = [variant.name for variant in variants if variant.model == registry.AUTO]
    result = _blend(result, blended, stored.weights if stored else {}) if blended else result
    result = replace(result, states=saved_states(brief)) if saving else result
    return resume(result, stored) if stored else result


def _by_grouping(variants: Sequence[Variant]) -> dict[bool, list[Variant]]:
    """By whether they run cohort by cohort. Laying out the histories costs more than a quick model
    does, so those join any pass that there is."""
    by_cohort = any(each.needs_cohort for each in variants)
    groups = dict[bool, list[Variant]]()
    for each in variants:
        groups.setdefault(each.needs_cohort or (by_cohort and not each.is_slow), []).append(each)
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


def _blend(
    result: TrackRecord, models: list[str], given: Mapping[str, Sequence[float]]
) -> TrackRecord:
    schedule = result.schedule
    size = len(registry.AUTO_MEMBERS), *schedule.targets.shape
    blending = result.rows.where_in("model", models)
    weights = {
        group: np.array([given[group[1]]])
        if group[1] in given
        else blend_weights(stack(rows["forecast"], *size), outcomes_of(rows, schedule), schedule)
        for group, rows in result.sample(blending).groupby(["model", "level"])
    }

    def work(table: pa.Table) -> pd.DataFrame:
        frames = []
        for group, rows in table.to_pandas().groupby(["model", "level"]):
            mixed = np.einsum(
                "nmp,pm->np", stack(rows["forecast"], *size), weights[group][schedule.origin_index]
            )
            frames.append(with_errors(rows.assign(forecast=unstack(mixed)), mixed, schedule))
        return pd.concat(frames)

    blended = blending.map(work, TRACK).checkpoint()
    frame = (
        blended.append(result.rows.where_in("model", models, wanted=False))
        if models != result.models
        else blended
    )
    table = _weights_table(frame.engine, weights, schedule)
    last = {level: each[-1].tolist() for (_, level), each in weights.items()}
    return replace(result, rows=frame, weights=table, last_weights=last)


def _weights_table(
    engine: Engine, weights: dict[tuple[str, str], np.ndarray], schedule: Schedule
) -> Dataset:
    rows = [
        (*group, int(schedule.calendar.days(schedule.origins[at] - 1)), member, weight)
        for group, chosen in weights.items()
        for at in map(schedule.origins.index, schedule.published)
        for member, weight in zip(registry.AUTO_MEMBERS, chosen[at], strict=True)
    ]
    return engine.rows(
        rows, "model string, level string, origin date, member string, weight double"
    )
