"""Step 2: fit the pooled models on bounded samples, and bring their states to the driver.

Models that are fitted to each series by itself have nothing to do here. They fit in `predict`.
"""

import math
import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from retail_spark.effects.profile import learn_profile
from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import is_worth_distributing, run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.forecast import constants
from retail_spark.forecast.base.node_batch import BOTTOM, UPPER, NodeBatch
from retail_spark.forecast.base.rolling import States
from retail_spark.forecast.models import registry
from retail_spark.forecast.record.resume import StoredTrack
from retail_spark.forecast.spec import ForecastSpec
from retail_spark.forecast.steps.prepare import NodeTable
from retail_spark.forecast.tables import IMPORTANCE, POOLED_STATES
from retail_spark.options.forecast import Feature
from retail_spark.problems import Notes


class FitKey(NamedTuple):
    """A pooled model that has to be fitted. Variants that share a member share its fit."""

    model: str
    features: tuple[Feature, ...]
    tier: str


@dataclass(frozen=True)
class PooledFits:
    states: dict[FitKey, States]
    # For each cohort, the pool whose states forecast it.
    pools: Sequence[str]
    # IMPORTANCE.
    importance: Dataset


def fit(spec: ForecastSpec, nodes: NodeTable, stored: StoredTrack | None, log: Log) -> PooledFits:
    """A model whose states are `stored` for every pool is not fitted again."""
    pools = _pools(nodes, spec.options.training_rows)
    states = {}
    to_fit = []
    for key in _fit_keys(spec):
        if stored and (loaded := _load_states(key, stored, spec, pools)):
            states[key] = loaded
        else:
            to_fit.append(key)
    if not to_fit:
        return PooledFits(states, pools, nodes.rows.engine.rows([], IMPORTANCE))
    fitted = _fit_on_samples(to_fit, spec=spec, nodes=nodes, pools=pools, log=log)
    return replace(fitted, states=states | fitted.states)


def _fit_keys(spec: ForecastSpec) -> list[FitKey]:
    tiers = [BOTTOM, UPPER] if spec.hierarchy.upper else [BOTTOM]
    keys = {
        FitKey(model, variant.features, tier)
        for variant in spec.variants
        for tier in tiers
        for model in variant.pooled_members(tier)
    }
    return sorted(keys)


def _pools(nodes: NodeTable, training_rows: int) -> list[str]:
    """Neighbouring cohorts share a numbered pool. All the upper nodes share one more."""
    count = min(nodes.bottom_cohorts, math.ceil(training_rows / constants.POOL_ROWS))
    bottom = [str(cohort * count // nodes.bottom_cohorts) for cohort in range(nodes.bottom_cohorts)]
    return bottom + [UPPER] * (nodes.cohorts - nodes.bottom_cohorts)


def _load_states(
    key: FitKey, stored: StoredTrack, spec: ForecastSpec, pools: Sequence[str]
) -> States:
    """Empty unless every pool of the tier has a stored state."""
    texts = {
        pool: text
        for model, tier, pool, text in stored.states
        if (model, tier) == (key.model, key.tier)
    }
    wanted = {pool for pool in pools if (pool == UPPER) == (key.tier == UPPER)}
    if not wanted <= set(texts):
        return {}
    model = registry.create(key.model, spec.settings)
    origin = spec.schedule.refits[-1]
    return {(pool, origin): pickle.dumps(model.load(texts[pool])) for pool in wanted}


def _fit_on_samples(
    keys: Sequence[FitKey], spec: ForecastSpec, nodes: NodeTable, pools: Sequence[str], log: Log
) -> PooledFits:
    budget = spec.options.training_rows
    training_rows = {
        BOTTOM: budget // len(set(pools) - {UPPER}),
        UPPER: min(budget, constants.POOL_ROWS) // 2,
    }
    # The refits are divided into shards, so that a sample is copied once a core, not once a refit.
    cores = nodes.rows.engine.cores if is_worth_distributing(nodes.cells) else 1
    shards = min(cores, len(spec.schedule.refits))

    series = nodes.nodes_by_level[spec.hierarchy.bottom_name]
    drafts_before = spec.schedule.published[0] if series >= constants.MANY_SERIES else 0

    def fit_shard(rows: pd.DataFrame, notes: Notes) -> Results:
        task = rows.iloc[0]
        settings = replace(spec.settings, training_rows=training_rows[task["tier"]])
        origins = spec.schedule.refits[task["shard"] :: shards]
        batch = spec.reader.read(rows)
        found = _fit_at_origins(
            batch,
            replace(spec, settings=settings),
            key=keys[task["fit"]],
            origins=origins,
            drafts_before=drafts_before,
        )
        return {
            **found,
            "states": found["states"].assign(fit=task["fit"], fit_group=task["fit_group"]),
        }

    sample_cells = constants.POOL_CELLS * max(training_rows[BOTTOM] / constants.POOL_ROWS, 1)
    periods = min(spec.schedule.calendar.length, constants.MAX_POOL_PERIODS)
    samples, tasks = _samples(
        nodes.rows,
        keys=keys,
        groups={"pool": pools, "category": list(spec.reader.catalogue.items["category"])},
        shards=shards,
        series=int(sample_cells / periods),
    )
    task = Task(
        name="forecast",
        keys=["task"],
        work=fit_shard,
        schemas={"states": POOLED_STATES, "importance": IMPORTANCE},
        order=["market", "key"],
        fallback=no_result,
        max_failed=1.0,
        numbered=("task", tasks),
    )
    fitted = run_each(samples, task=task, log=log, groups=tasks, cells=nodes.cells)
    states: dict[FitKey, dict[tuple[str, int], bytes]] = defaultdict(dict)
    for number, group, origin, state in fitted["states"].collect().to_numpy():
        states[keys[number]][group, origin] = bytes(state)
    return PooledFits(dict(states), pools, fitted["importance"])


def _samples(
    nodes: Dataset,
    *,
    keys: Sequence[FitKey],
    groups: dict[str, Sequence[str]],
    shards: int,
    series: int,
) -> tuple[Dataset, int]:
    """A copy of its group's sample for every `task`, and the number of tasks.

    `groups` has each cohort's pool, and the categories. A sample has about so many `series`.
    """
    engine = nodes.engine
    pools = engine.rows(enumerate(groups["pool"]), "cohort int, pool string")
    nodes = nodes.join(pools, ["cohort"])
    samples = []
    task_count = 0
    for scope, names in groups.items():
        tasks = [
            (number, shard, key.tier, group)
            for number, key in enumerate(keys)
            for group in sorted(set(names))
            for shard in range(shards)
            if registry.model_class(key.model).scope == scope
            and (scope == "category" or (group == UPPER) == (key.tier == UPPER))
        ]
        if not tasks:
            continue
        numbered = [(number, *task) for number, task in enumerate(tasks, start=task_count)]
        task_count += len(tasks)
        copies = engine.rows(
            numbered, "task int, fit int, shard int, tier string, fit_group string"
        )
        sample = sample_whole(
            nodes.assign(fit_group=scope), ["tier", "fit_group"], "market", series
        )
        samples.append(sample.join(copies, ["tier", "fit_group"]))
    return union(samples), task_count


def _fit_at_origins(
    batch: NodeBatch, spec: ForecastSpec, *, key: FitKey, origins: Sequence[int], drafts_before: int
) -> Results:
    views = batch.nodes.views(spec.context, list(key.features))
    users = [
        variant.name
        for variant in spec.variants
        if variant.features == key.features and key.model in variant.members(key.tier)
    ]
    states = []
    gains = []
    for origin in origins:
        model = registry.create(key.model, replace(spec.settings, is_draft=origin < drafts_before))
        view = views.at(origin, spec.schedule.steps_at(origin))
        state = model.fit(
            learn_profile(view, spec.settings.screen).view if model.profiled else view
        )
        states.append((origin, pickle.dumps(state)))
        if key.tier == BOTTOM and origin == spec.schedule.refits[-1]:
            gains += [(user, *gain) for user in users for gain in model.importance(state).items()]
    return {
        "states": pd.DataFrame(states, columns=["origin_index", "state"]),
        "importance": pd.DataFrame(gains, columns=list(IMPORTANCE)),
    }
