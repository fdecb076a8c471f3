"""Fit pooled models on a bounded sample, and bring their states to the driver."""

import itertools
import math
import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from retail_spark.effects.profile import with_profile
from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import DRIVER_CELLS, HEAVY, run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.forecast.base.node_stage import BOTTOM, UPPER, Batch, NodeTable
from retail_spark.forecast.base.rolling import States
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.spec import IMPORTANCE, Fit, ForecastSpec
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

# Series times periods that one pooled fit may hold, however many stores there are.
POOL_CELLS = 600_000
# A larger budget of training rows is divided among pools of about this many, fitted side by side.
POOL_ROWS = 200_000
_FITTED = {"states": "fit int, kind string, origin int, state binary", "importance": IMPORTANCE}


def fit_pooled_models(
    nodes: NodeTable,
    brief: ForecastSpec,
    panel: SalesPanel,
    budget: int,
    saved: Sequence[Sequence[str]],
    log: Log,
) -> tuple[ForecastSpec, list[Dataset]]:
    """A model whose states were `saved` for every pool is not fitted again."""
    tiers = [BOTTOM, UPPER] if brief.unpack.levels.upper else [BOTTOM]
    fits = sorted(
        {(m, v.features, tier) for v in brief.variants for tier in tiers for m in v.pooled(tier)}
    )
    count = min(nodes.bottom_cohorts, math.ceil(budget / POOL_ROWS))
    pools = [
        str(n * count // nodes.bottom_cohorts) if n < nodes.bottom_cohorts else UPPER
        for n in range(nodes.cohorts)
    ]
    brief = replace(brief, pools=pools)
    brief = replace(brief, states={fit: own for fit in fits if (own := _loaded(fit, saved, brief))})
    if not (fits := [fit for fit in fits if fit not in brief.states]):
        return brief, []
    share = {BOTTOM: budget // count, UPPER: min(budget, POOL_ROWS) // 2}
    # Origins are dealt among the cores, so that the sample is copied once a core, not once a fit.
    engine = nodes.rows.engine
    heavy = HEAVY * panel.cells > DRIVER_CELLS
    hands = min(engine.cores if heavy else 1, len(brief.schedule.refits))

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        first = rows.iloc[0]
        own = replace(brief, settings=replace(brief.settings, training_rows=share[first["tier"]]))
        origins = brief.schedule.refits[first["hand"] :: hands]
        results = _fit_at(brief.unpack(rows), own, fits[first["fit"]], origins)
        return {**results, "states": results["states"].assign(fit=first["fit"], kind=first["kind"])}

    cells = POOL_CELLS * max(share[BOTTOM] / POOL_ROWS, 1)
    pooled = nodes.rows.join(engine.rows(enumerate(pools), "cohort int, pool string"), ["cohort"])
    samples, tasks = _samples(
        pooled, fits, hands, int(cells / min(panel.shape.calendar.length, 1100)), pools, panel
    )
    task = Task(
        "forecast",
        ["task"],
        work,
        _FITTED,
        ["market", "key"],
        no_result,
        1.0,
        numbered=("task", tasks),
    )
    fitted = run_each(samples, task, log, tasks, panel.cells)
    states: dict[Fit, dict[tuple[str, int], bytes]] = defaultdict(dict)
    for fit, kind, origin, state in fitted["states"].collect().to_numpy():
        states[fits[fit]][kind, origin] = bytes(state)
    return replace(brief, states=brief.states | states), [fitted["importance"]]


def saved_states(brief: ForecastSpec) -> list[list[str]]:
    """Model, tier, pool and text, of the latest fits."""
    found = (
        [name, tier, pool, registry.create(name, brief.settings).save(pickle.loads(state)) or ""]
        for (name, _, tier), states in sorted(brief.states.items())
        for (pool, origin), state in sorted(states.items())
        if origin == brief.schedule.refits[-1]
        and type(registry.create(name, brief.settings)).save is not Model.save
    )
    return [each for each in found if each[-1]]


def _loaded(fit: Fit, saved: Sequence[Sequence[str]], brief: ForecastSpec) -> States:
    texts = {pool: text for name, tier, pool, text in saved if (name, tier) == (fit[0], fit[2])}
    pools = {pool for pool in brief.pools if (pool == UPPER) == (fit[2] == UPPER)}
    if not pools <= set(texts):
        return {}
    model = registry.create(fit[0], brief.settings)
    origin = brief.schedule.refits[-1]
    return {(pool, origin): pickle.dumps(model.load(texts[pool])) for pool in pools}


def _samples(
    nodes: Dataset,
    fits: Sequence[Fit],
    hands: int,
    size: int,
    pools: Sequence[str],
    panel: SalesPanel,
) -> tuple[Dataset, int]:
    """A copy of each pool's or category's sample for every `task`, and the number of tasks."""
    kinds = {"pool": sorted(set(pools)), "category": sorted(set(panel.catalogue.items["category"]))}
    samples = []
    numbers = itertools.count()
    for scope, names in kinds.items():
        dealt = [
            (next(numbers), number, hand, tier, kind)
            for number, (name, _, tier) in enumerate(fits)
            for kind in names
            for hand in range(hands)
            if registry.model_class(name).scope == scope
            and (scope == "category" or (kind == UPPER) == (tier == UPPER))
        ]
        if dealt:
            sample = sample_whole(nodes.assign(kind=scope), ["tier", "kind"], "market", size)
            copies = nodes.engine.rows(
                dealt, "task int, fit int, hand int, tier string, kind string"
            )
            samples.append(sample.join(copies, ["tier", "kind"]))
    return union(samples), next(numbers)


def _fit_at(batch: Batch, brief: ForecastSpec, fit: Fit, origins: Sequence[int]) -> Results:
    name, features, tier = fit
    model = registry.create(name, brief.settings)
    views = batch.nodes.views(brief.context, list(features))
    states = []
    gains = []
    for origin in origins:
        view = views.at(origin, brief.schedule.steps[brief.schedule.origins.index(origin)])
        state = model.fit(with_profile(view) if registry.model_class(name).profiled else view)
        states.append((origin, pickle.dumps(state)))
        if tier == BOTTOM and origin == brief.schedule.refits[-1]:
            users = [
                v.name for v in brief.variants if v.features == features and name in v.members(tier)
            ]
            gains += [(user, *pair) for user in users for pair in model.importance(state).items()]
    return {
        "states": pd.DataFrame(states, columns=["origin", "state"]),
        "importance": pd.DataFrame(gains, columns=["model", "feature", "gain"]),
    }
