"""Forecast every node from every origin, on executors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import DRIVER_CELLS, HEAVY, run_fits
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task, merge
from retail_spark.forecast.base.cohorts import cohort_size
from retail_spark.forecast.base.node_stage import BOTTOM, Batch, NodeTable
from retail_spark.forecast.base.rolling import Origins, Predicted, predict_origins
from retail_spark.forecast.base.series_state import present_rows
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import PRESENT, TRACK, with_errors
from retail_spark.forecast.spec import IMPORTANCE, ForecastSpec, Variant
from retail_spark.options.forecast import Feature
from retail_spark.problems import Notes

# A slow model's cells count this many times, until there are about two thousand tasks.
SLOW_WEIGHT = 50
SLOW_CELLS = 2 * 10**9
PREDICTED = {
    "track": TRACK,
    "present": PRESENT,
    "importance": IMPORTANCE,
    "failures": "model string, reason string",
}


def predict_all(
    nodes: NodeTable, brief: ForecastSpec, by_cohort: bool, cells: int, log: Log
) -> Tables:
    """Models that treat each series alone balance better node by node."""

    def work(rows: pd.DataFrame, notes: Notes, failure: str | None = None) -> Results:
        return merge(
            result
            for _, part in rows.groupby("tier")
            for features in dict.fromkeys(variant.features for variant in brief.variants)
            for result in _predict_batch(part, brief, features, notes, failure)
        )

    def fallback(rows: pd.DataFrame, notes: Notes) -> Results:
        return work(rows, notes, "Its batch raised an error.")

    size = cohort_size(brief.schedule.calendar.length)
    task = Task("forecast", ["key"], work, PREDICTED, [], fallback, 1.0, size)
    if by_cohort:
        # A tiny input is not worth a task for each cohort.
        count = nodes.cohorts if HEAVY * cells > DRIVER_CELLS else 1
        task = replace(task, keys=["cohort"], order=["key"], at_once=1, numbered=("cohort", count))
    return run_fits(nodes.rows, task, log, _effort(brief, cells))


def _effort(brief: ForecastSpec, cells: int) -> int:
    """Short tasks spread over a growing cluster, and cost little when an executor is lost."""
    slow = any(each.is_slow for each in brief.variants)
    return max(cells, min(cells * SLOW_WEIGHT, SLOW_CELLS)) if slow else cells


def _predict_batch(
    rows: pd.DataFrame,
    brief: ForecastSpec,
    features: tuple[Feature, ...],
    notes: Notes,
    failure: str | None,
) -> Iterator[Results]:
    batch = brief.unpack(rows)
    tier = rows["tier"].iloc[0]
    variants = [variant for variant in brief.variants if variant.features == features]
    names = {FALLBACK} if failure else {name for each in variants for name in each.members(tier)}
    models = {name: brief.states.get((name, features, tier), {}) for name in names}
    views = batch.nodes.views(brief.context, list(features))
    since = {
        name: min(v.since for v in variants if failure or name in v.members(tier)) for name in names
    }
    predicted, facts = predict_origins(
        views, brief.schedule, models, brief.settings, since, brief.pools[rows["cohort"].iloc[0]]
    )
    if failure:
        predicted[FALLBACK].fell_back[:] = True
        predicted[FALLBACK].errors = dict.fromkeys(range(len(batch.names)), failure)
    for variant in variants:
        members = [predicted[FALLBACK if failure else name] for name in variant.members(tier)]
        errors = {row: why for member in members for row, why in member.errors.items()}
        for row, why in errors.items() if not failure else ():
            message = f"{variant.name} failed, so {FALLBACK} stood in. {why}"
            notes.warn("forecast", batch.names["node"].iloc[row], message)
        if variant.is_published and tier == BOTTOM and facts.last:
            held = np.max([member.held for member in members], axis=0)
            yield {
                "present": present_rows(
                    batch, facts.last, held, brief.settings, brief.schedule.start
                )
            }
        gains = pd.DataFrame(members[0].importance.items(), columns=["feature", "gain"])
        yield {
            "track": _track_rows(
                batch, variant, tier, members, facts, views.ignored, brief.schedule
            ),
            "importance": gains.assign(model=variant.name),
            "failures": pd.DataFrame({"reason": list(errors.values())}).assign(model=variant.name),
        }


def _track_rows(
    batch: Batch,
    variant: Variant,
    tier: str,
    members: list[Predicted],
    facts: Origins,
    ignored: Array,
    schedule: Schedule,
) -> pd.DataFrame:
    """The members of `auto` lie side by side in `forecast` until they are blended."""
    # What a period out of stock would have sold is itself an estimate, whose errors are not real.
    unseen = ignored | (batch.nodes.block.in_stock < 0.1)
    served = batch.outcomes["outcome"]
    outcomes = {**batch.outcomes, "served": served, "outcome": np.where(unseen, np.nan, served)}
    rows = batch.names.assign(
        model=variant.name,
        used=variant.model if len(members) > 1 else variant.members(tier)[0],
        forecast=unstack(np.stack([member.forecast for member in members], axis=1)),
        active=unstack(facts.active),
        fell_back=unstack(np.all([member.fell_back for member in members], axis=0)),
        change=unstack(facts.change.astype(np.float32)),
        squared_change=unstack(facts.squared_change.astype(np.float32)),
        apart=np.isin(np.arange(len(ignored)), list(batch.nodes.patterns))
        & ~(batch.nodes.block.units > 0).any(axis=1),
        **{name: unstack(values[:, schedule.start :]) for name, values in outcomes.items()},
    )
    return with_errors(rows, members[0].forecast, schedule)
