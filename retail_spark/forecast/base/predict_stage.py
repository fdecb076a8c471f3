"""Forecast every node from every origin, on executors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_fits
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task, merge
from retail_spark.forecast.base.brief import IMPORTANCE, Brief, Variant
from retail_spark.forecast.base.node_stage import BOTTOM, Batch
from retail_spark.forecast.base.predict import FALLBACK, Origins, Predicted, predict_origins
from retail_spark.forecast.models.registry import MODELS
from retail_spark.forecast.record import track_record as track
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.options.forecast import Feature
from retail_spark.problems import Notes

STEP_CELLS = 150_000
# A slow model's cells count this many times, until there are about two thousand tasks.
SLOW_WEIGHT, SLOW_CELLS = 50, 2 * 10**9
PREDICTED = {
    "track": track.SCHEMA,
    "importance": IMPORTANCE,
    "failures": "model string, reason string",
}


def predict_all(nodes: Dataset, brief: Brief, key: str, cells: int, log: Log) -> Tables:
    def steps(rows: pd.DataFrame, notes: Notes, failure: str | None) -> Iterator[Results]:
        # Small steps, of whole groups, keep the arrays in the processor's cache.
        groups = pd.factorize(rows[key])[0]
        step = np.searchsorted(groups, groups) * brief.schedule.calendar.length // STEP_CELLS
        for (pool, _), part in rows.groupby(["pool", step]):
            batch = brief.unpack(part)
            for features in dict.fromkeys(variant.features for variant in brief.variants):
                yield from _predict_batch(batch, brief, features, pool, notes, failure)

    def work(rows: pd.DataFrame, notes: Notes, failure: str | None = None) -> Results:
        return merge(steps(rows, notes, failure))

    def fallback(rows: pd.DataFrame, notes: Notes) -> Results:
        return work(rows, notes, "Its batch raised an error.")

    task = Task("forecast", [key], work, PREDICTED, ["key"], fallback, 1.0)
    return run_fits(nodes, task, log, _effort(brief, cells))


def _effort(brief: Brief, cells: int) -> int:
    """Short tasks spread over a growing cluster, and cost little when an executor is lost."""
    slow = any(MODELS[name].slow for each in brief.variants for name in each.members(BOTTOM))
    return max(cells, min(cells * SLOW_WEIGHT, SLOW_CELLS)) if slow else cells


def _predict_batch(
    batch: Batch,
    brief: Brief,
    features: tuple[Feature, ...],
    pool: str,
    notes: Notes,
    failure: str | None,
) -> Iterator[Results]:
    variants = [variant for variant in brief.variants if variant.features == features]
    names = {FALLBACK} if failure else {name for each in variants for name in each.members(pool)}
    models = {name: brief.states.get((name, features, pool), {}) for name in names}
    views = batch.nodes.views(brief.context, list(features))
    since = {
        name: min(v.since for v in variants if failure or name in v.members(pool)) for name in names
    }
    predicted, facts = predict_origins(views, brief.schedule, models, brief.settings, since)
    if failure:
        predicted[FALLBACK].fell_back[:] = True
        predicted[FALLBACK].errors = dict.fromkeys(range(len(batch.names)), failure)
    for variant in variants:
        members = [predicted[FALLBACK if failure else name] for name in variant.members(pool)]
        errors = {row: why for member in members for row, why in member.errors.items()}
        for row, why in errors.items() if not failure else ():
            message = f"{variant.name} failed, so {FALLBACK} stood in. {why}"
            notes.warn("forecast", batch.names["node"].iloc[row], message)
        gains = pd.DataFrame(members[0].importance.items(), columns=["feature", "gain"])
        yield {
            "track": _track_rows(batch, variant, pool, members, facts, brief.schedule),
            "importance": gains.assign(model=variant.name),
            "failures": pd.DataFrame({"reason": list(errors.values())}).assign(model=variant.name),
        }


def _track_rows(
    batch: Batch,
    variant: Variant,
    pool: str,
    members: list[Predicted],
    facts: Origins,
    schedule: Schedule,
) -> pd.DataFrame:
    """The members of `auto` lie side by side in `forecast` until they are blended."""
    rows = batch.names.assign(
        model=variant.name,
        used=variant.model if len(members) > 1 else variant.members(pool)[0],
        forecast=unstack(np.stack([member.forecast for member in members], axis=1)),
        active=unstack(facts.active),
        fell_back=unstack(np.all([member.fell_back for member in members[:2]], axis=0)),
        change=unstack(facts.change.astype(np.float32)),
        squared_change=unstack(facts.squared_change.astype(np.float32)),
        outcome=unstack(batch.outcome[:, schedule.start :]),
        sold=unstack(batch.sold[:, schedule.start :]),
    )
    return track.with_errors(rows, members[0].forecast, schedule)
