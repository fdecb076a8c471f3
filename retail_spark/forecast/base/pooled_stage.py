"""Fit pooled models on a bounded sample, and bring their states to the driver."""

import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import DRIVER_CELLS, HEAVY, run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.forecast.base.brief import IMPORTANCE, Brief, Fit
from retail_spark.forecast.base.node_stage import BOTTOM, UPPER, Batch
from retail_spark.forecast.models import registry
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

# Series times periods that one pooled fit may hold, however many stores there are.
POOL_CELLS = 1_200_000


def fit_pooled_models(
    nodes: Dataset, brief: Brief, panel: SalesPanel, log: Log
) -> tuple[Brief, list[Dataset]]:
    pools = [BOTTOM, UPPER] if brief.unpack.levels.upper else [BOTTOM]
    fits = sorted(
        {(m, v.features, pool) for v in brief.variants for pool in pools for m in v.pooled(pool)}
    )
    if not fits:
        return brief, []
    # Origins are dealt among the cores, so that the sample is copied once a core, not once a fit.
    hands = min(
        nodes.engine.cores if HEAVY * panel.cells > DRIVER_CELLS else 1, len(brief.schedule.refits)
    )

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        first = rows.iloc[0]
        origins = brief.schedule.refits[first["hand"] :: hands]
        results = _fit_at(brief.unpack(rows), brief, fits[first["fit"]], origins)
        return {
            **results,
            "states": results["states"].assign(fit=first["fit"], kind=first["kind"]),
        }

    schemas = {
        "states": "fit int, kind string, origin int, state binary",
        "importance": IMPORTANCE,
    }
    task = Task(
        "forecast", ["fit", "kind", "hand"], work, schemas, ["market", "key"], no_result, 1.0
    )
    samples = _samples(nodes, fits, hands, POOL_CELLS // min(panel.shape.calendar.length, 1100))
    groups = panel.catalogue.items["category"].nunique() if _by_category(fits) else 1
    fitted = run_each(samples, task, log, len(fits) * hands * groups, panel.cells)
    states: dict[Fit, dict[tuple[str, int], bytes]] = defaultdict(dict)
    for fit, group, origin, state in fitted["states"].collect().to_numpy():
        states[fits[fit]][group, origin] = bytes(state)
    return replace(brief, states=dict(states)), [fitted["importance"]]


def _by_category(fits: Sequence[Fit]) -> bool:
    return any(registry.MODELS[name].scope == "category" for name, _, _ in fits)


def _samples(nodes: Dataset, fits: Sequence[Fit], hands: int, rows: int) -> Dataset:
    samples = []
    for scope, group in (("pool", "''"), ("category", "category")):
        dealt = [
            (number, hand, pool)
            for number, (name, _, pool) in enumerate(fits)
            for hand in range(hands)
            if registry.MODELS[name].scope == scope
        ]
        if dealt:
            sample = sample_whole(nodes.assign(kind=group), ["pool", "kind"], "market", rows)
            copies = nodes.engine.rows(dealt, "fit int, hand int, pool string")
            samples.append(sample.join(copies, ["pool"]))
    return union(samples)


def _fit_at(batch: Batch, brief: Brief, fit: Fit, origins: Sequence[int]) -> Results:
    name, features, pool = fit
    model, views = (
        registry.create(name, brief.settings),
        batch.nodes.views(brief.context, list(features)),
    )
    states, gains = [], []
    for origin in origins:
        state = model.fit(views.at(origin))
        states.append((origin, pickle.dumps(state)))
        if pool == BOTTOM and origin == brief.schedule.refits[-1]:
            users = [
                v.name for v in brief.variants if v.features == features and name in v.members(pool)
            ]
            gains += [(user, *pair) for user in users for pair in model.importance(state).items()]
    return {
        "states": pd.DataFrame(states, columns=["origin", "state"]),
        "importance": pd.DataFrame(gains, columns=["model", "feature", "gain"]),
    }
