"""Step 3: forecast every node from every origin, on executors."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import is_worth_distributing, run_fits
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import FAILURES_ALWAYS_ALLOWED, Results, Task, merge
from retail_spark.errors import RetailSparkError
from retail_spark.forecast import constants
from retail_spark.forecast.base.blend_weights import prior_weights
from retail_spark.forecast.base.cohorts import cohort_size
from retail_spark.forecast.base.node_batch import BOTTOM, NodeBatch
from retail_spark.forecast.base.rolling import OriginFacts, Prediction, States, predict_origins
from retail_spark.forecast.base.series_state import series_state_rows
from retail_spark.forecast.base.snapshots import OriginSnapshot
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.track_record import TrackRecord, with_errors
from retail_spark.forecast.spec import ForecastSpec, Variant
from retail_spark.forecast.steps.fit import FitKey, PooledFits
from retail_spark.forecast.steps.prepare import NodeTable
from retail_spark.forecast.tables import FAILURES, IMPORTANCE, SERIES_STATE, SIGNAL_USES, TRACK
from retail_spark.options.forecast import Feature
from retail_spark.problems import Notes

# A slow model's cells count this many times, up to a total that gives about two thousand tasks.
SLOW_WEIGHT = 50
MAX_WEIGHTED_CELLS = 2 * 10**9
_RESULTS = {
    "track": TRACK,
    "series_state": SERIES_STATE,
    "importance": IMPORTANCE,
    "signal_uses": SIGNAL_USES,
    "failures": FAILURES,
}


def predict(spec: ForecastSpec, nodes: NodeTable, fits: PooledFits, log: Log) -> TrackRecord:
    """The members of `auto` lie side by side in `base` until they are blended."""
    passes = []
    for by_cohort, variants in _passes(spec.variants).items():
        predictor = _BatchPredictor(replace(spec, variants=variants), fits.states, fits.pools)
        passes.append(_run_pass(predictor, nodes, log, by_cohort=by_cohort))
    results = {name: union(tables[name] for tables in passes) for name in _RESULTS}
    track = TrackRecord(
        rows=results["track"],
        schedule=spec.schedule,
        hierarchy=spec.hierarchy,
        models=[variant.name for variant in spec.variants],
        nodes_by_level=nodes.nodes_by_level,
        importance=results["importance"].append(fits.importance),
        series_state=results["series_state"],
        signal_uses=results["signal_uses"] if spec.context.signal_names else None,
        save_states=lambda: _states_as_text(spec, fits),
    )
    check_failures(results["failures"], track.nodes, spec.options.max_failed)
    return track


def _passes(variants: Sequence[Variant]) -> dict[bool, list[Variant]]:
    """The variants, by whether they run cohort by cohort.

    Laying out the histories costs more than a quick model does, so those join any pass that there
    is. Slow models that treat each series alone balance better node by node.
    """
    any_by_cohort = any(variant.needs_cohort for variant in variants)
    passes: dict[bool, list[Variant]] = {}
    for variant in variants:
        by_cohort = variant.needs_cohort or (any_by_cohort and not variant.is_slow)
        passes.setdefault(by_cohort, []).append(variant)
    return passes


def _run_pass(
    predictor: "_BatchPredictor", nodes: NodeTable, log: Log, *, by_cohort: bool
) -> Tables:
    spec = predictor.spec
    task = Task(
        name="forecast",
        keys=["key"],
        work=predictor.predict,
        schemas=_RESULTS,
        fallback=predictor.fall_back,
        max_failed=1.0,
        at_once=cohort_size(spec.schedule.calendar.length),
    )
    if by_cohort:
        # A tiny input is not worth a task for each cohort.
        tasks = nodes.cohorts if is_worth_distributing(nodes.cells) else 1
        task = replace(task, keys=["cohort"], order=["key"], at_once=1, numbered=("cohort", tasks))
    cells = nodes.cells
    if any(variant.is_slow for variant in spec.variants):
        # Short tasks spread over a growing cluster, and cost little when an executor is lost.
        cells = max(cells, min(cells * SLOW_WEIGHT, MAX_WEIGHTED_CELLS))
    return run_fits(nodes.rows, task, log, cells)


def check_failures(failures: Dataset, nodes: int, max_failed: float) -> None:
    allowed = max(max_failed * nodes, FAILURES_ALWAYS_ALLOWED if max_failed else 0)
    for row in failures.group("model", nodes="count(*)", reason="min(reason)").records():
        if row["nodes"] > allowed:
            raise RetailSparkError(
                f"The model {row['model']} failed for {row['nodes']:,} of {nodes:,} series, more "
                f"than forecast.max_failed allows. One said: {row['reason']}"
            )


def _states_as_text(spec: ForecastSpec, fits: PooledFits) -> list[list[str]]:
    """The model, tier, pool and saved state of each latest fit whose model can save it."""
    saved = []
    for key, states in sorted(fits.states.items()):
        model = registry.create(key.model, spec.settings)
        if type(model).save is Model.save:
            continue
        for (pool, origin), state in sorted(states.items()):
            if origin == spec.schedule.refits[-1] and (text := model.save(pickle.loads(state))):
                saved.append([key.model, key.tier, pool, text])
    return saved


@dataclass(frozen=True)
class _BatchPredictor:
    """The work of one executor's task."""

    spec: ForecastSpec
    states: Mapping[FitKey, States]
    pools: Sequence[str]
    # If the batch has already failed, why. The fallback model then stands in for every member.
    failure: str | None = None

    def predict(self, rows: pd.DataFrame, notes: Notes) -> Results:
        feature_sets = dict.fromkeys(variant.features for variant in self.spec.variants)
        results: list[Results] = []
        for tier, nodes in rows.groupby("tier"):
            for features in feature_sets:
                results += self._predict_tier(nodes, tier, features, notes)
        return merge(results)

    def fall_back(self, rows: pd.DataFrame, notes: Notes) -> Results:
        return replace(self, failure="Its batch raised an error.").predict(rows, notes)

    def _models(self, variant: Variant, tier: str) -> list[str]:
        return [FALLBACK if self.failure else name for name in variant.members(tier)]

    def _predict_tier(
        self, rows: pd.DataFrame, tier: str, features: tuple[Feature, ...], notes: Notes
    ) -> Iterator[Results]:
        spec = self.spec
        batch = spec.reader.read(rows)
        views = batch.nodes.views(spec.context, list(features))
        variants = [variant for variant in spec.variants if variant.features == features]
        first_origins: dict[str, int] = {}
        for variant in sorted(variants, key=lambda variant: variant.first_origin):
            for name in self._models(variant, tier):
                first_origins.setdefault(name, variant.first_origin)
        predictions, facts = predict_origins(
            views,
            spec.schedule,
            {name: self.states.get(FitKey(name, features, tier), {}) for name in first_origins},
            spec.settings,
            first_origins=first_origins,
            pool=self.pools[rows["cohort"].iloc[0]],
            sampled=_only_in_blends(variants, tier),
        )
        if self.failure:
            predictions[FALLBACK].fell_back[:] = True
            predictions[FALLBACK].errors = dict.fromkeys(range(len(batch.names)), self.failure)
        for variant in variants:
            members = [predictions[name] for name in self._models(variant, tier)]
            yield self._diagnostics(batch, variant, members, notes)
            track = _track_rows(
                batch,
                members=members,
                facts=facts,
                ignored=views.ignored,
                start=spec.schedule.start,
            )
            track = track.assign(
                model=variant.name,
                model_used=variant.model
                if variant.model == registry.AUTO
                else variant.members(tier)[0],
            )
            yield {"track": with_errors(track, members[0].forecast, spec.schedule)}
            if tier == BOTTOM and facts.last:
                profiled = registry.model_class(self._models(variant, tier)[0]).profiled
                uses = _signal_uses(facts.last, members[0], profiled=profiled)
                yield {"signal_uses": uses.assign(model=variant.name)}
            if variant.is_published and tier == BOTTOM and facts.last:
                weights = prior_weights(variant.members(tier))
                held = np.tensordot(weights, [member.held for member in members], axes=1)
                state = series_state_rows(
                    batch,
                    snapshot=facts.last,
                    held=held,
                    settings=spec.settings,
                    start=spec.schedule.start,
                )
                yield {"series_state": state}

    def _diagnostics(
        self, batch: NodeBatch, variant: Variant, members: Sequence[Prediction], notes: Notes
    ) -> Results:
        errors = {row: reason for member in members for row, reason in member.errors.items()}
        # The runner has already reported a batch that failed as a whole.
        if not self.failure:
            for row, reason in errors.items():
                message = f"{variant.name} failed, so {FALLBACK} stood in. {reason}"
                notes.warn("forecast", batch.names["node"].iloc[row], message)
        gains = pd.DataFrame(members[0].importance.items(), columns=["feature", "gain"])
        failures = pd.DataFrame({"reason": list(errors.values())})
        return {
            "importance": gains.assign(model=variant.name),
            "failures": failures.assign(model=variant.name),
        }


def _only_in_blends(variants: Sequence[Variant], tier: str) -> set[str]:
    """The pretrained models that no variant runs alone, so that a short track record will do."""
    lists = [variant.members(tier) for variant in variants]
    alone = {members[0] for members in lists if len(members) == 1}
    names = {name for members in lists for name in members}
    return {name for name in names - alone if registry.model_class(name).pretrained}


def _signal_uses(last: OriginSnapshot, member: Prediction, *, profiled: bool) -> pd.DataFrame:
    """Rows of SIGNAL_USES, but for the model. A profiled model's signals are in its profile."""
    uses = [(pair, series, np.nan) for pair, series in member.signals.items()]
    if profiled:
        uses += [(each.pair, len(each.rows), each.coefficients.sum()) for each in last.signals]
    names = last.view.context.signal_names
    rows = [(names[pair.signal], pair.lag, series, effect) for pair, series, effect in uses]
    return pd.DataFrame(rows, columns=["signal", "lag", "series", "effect"])


def _track_rows(
    batch: NodeBatch, members: Sequence[Prediction], facts: OriginFacts, ignored: Array, start: int
) -> pd.DataFrame:
    """`ignored` is nodes x periods: where an event must not be learnt from."""
    block = batch.nodes.block
    cleaned = batch.outcomes["outcome"]
    untested = ignored | (block.in_stock < constants.MIN_IN_STOCK_TO_SCORE)
    outcomes = {
        **batch.outcomes,
        "cleaned_demand": cleaned,
        "outcome": np.where(untested, np.nan, cleaned),
    }
    has_pattern = np.isin(np.arange(len(block)), list(batch.nodes.patterns))
    own = [member.distribution for member in members if member.distribution is not None]
    # One pretrained member's quantiles are used. Until it is blended, it has all the weight.
    distribution = own[0] if own else np.empty((len(block), 0), dtype=np.float32)
    return batch.names.assign(
        distribution=unstack(distribution),
        pretrained_share=unstack(np.ones(distribution[:, :1].shape, dtype=np.float32)),
        tilt=unstack(np.empty((len(block), 0), dtype=np.float32)),
        base=unstack(np.stack([member.forecast for member in members], axis=1)),
        active=unstack(facts.active),
        fell_back=unstack(np.all([member.fell_back for member in members], axis=0)),
        mase_scale=unstack(facts.mase_scale.astype(np.float32)),
        rmsse_scale=unstack(facts.rmsse_scale.astype(np.float32)),
        shift_start=unstack(facts.shift_start),
        shift_ratio=unstack(facts.shift_ratio),
        is_newcomer=has_pattern & ~(block.units > 0).any(axis=1),
        **{name: unstack(values[:, start:]) for name, values in outcomes.items()},
    )
