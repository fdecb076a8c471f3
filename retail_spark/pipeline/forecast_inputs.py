"""From a run's config and inputs to what `forecast/flow.py` takes: a spec, and its tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from retail_spark.errors import list_first
from retail_spark.forecast.models.registry import AUTO
from retail_spark.forecast.record.resume import StoredTrack, migrated
from retail_spark.forecast.schedule import (
    ReplayRequest,
    Schedule,
    evidence_window,
    fold_origins,
    make_schedule,
    periods_to_keep,
)
from retail_spark.forecast.spec import ForecastInputs, ForecastSpec, Variant, make_spec
from retail_spark.inputs import overrides as overrides_file
from retail_spark.inputs.signals import match_signals, region_column
from retail_spark.pipeline import routine, transference
from retail_spark.pipeline.histories import histories
from retail_spark.pipeline.run import Run, once
from retail_spark.pipeline.supply import empty_shelves
from retail_spark.reconcile import override_steps
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.reconcile.stage import check_parts
from retail_spark.routine import fits
from retail_spark.series.hierarchy import Hierarchy
from retail_spark.series.signals import Signals, align
from retail_spark.transference.planned_changes_stage import planned_range_changes


@once()
def check_hierarchy(run: Run) -> None:
    check_parts(run.panel, Hierarchy.of(run.hierarchy), run.config.forecast.reconciling())


def plan_forecast(
    run: Run, other_models: Sequence[str] = (), replay: ReplayRequest | None = None
) -> tuple[ForecastSpec, ForecastInputs]:
    """A forecast from the end of the history. Ordering may ask for other models to compare, and
    for forecasts at the past reviews of a `replay`."""
    options = run.config.forecast
    calendar = run.panel.shape.calendar
    routine.check_input(run)
    check_hierarchy(run)
    stored = _stored_track(run)
    if stored and replay:
        other_models = ()
        replay = replace(replay, reviews=())
    models = list(dict.fromkeys([options.model, *other_models]))
    history = max(
        periods_to_keep(calendar, options.reconcile),
        routine.periods_to_score(run),
        evidence_window(calendar, options.horizon),
    )
    schedule = make_schedule(
        calendar,
        options.horizon,
        [calendar.length],
        evidence=not stored and (bool(replay) or _needs_evidence(run, models)),
        replayed=replay,
        history=history,
        series=run.panel.count,
    )
    overrides = read_overrides(run, schedule.steps[-1])
    _note_end_of_plan(run, max(options.horizon, replay.steps if replay else 0))
    features = tuple(options.features)
    variants = [
        Variant(name, name, features, is_published=name == options.model) for name in models
    ]
    spec = _spec(run, variants, schedule)
    range_changes = None
    if run.panel.shape.has_listing:
        fit = transference.fitted(run)
        range_changes = planned_range_changes(fit, histories(run), schedule.steps[-1], run.log)
    inputs = ForecastInputs(
        histories=histories(run),
        substitution_rates=transference.lending_rates(run, calendar.length),
        empty_shelves=empty_shelves(run),
        range_changes=range_changes,
        overrides=overrides,
        stored=stored,
    )
    return spec, inputs


def plan_backtest(run: Run) -> tuple[ForecastSpec, ForecastInputs]:
    options = run.config.forecast
    testing = run.config.backtest
    check_hierarchy(run)
    calendar = run.panel.shape.calendar
    models = list(dict.fromkeys(testing.models or [options.model]))
    feature_sets = {f":{name}": features for name, features in testing.feature_sets.items()}
    origins = fold_origins(calendar, options.horizon, testing)
    variants = [
        Variant(
            name=model + suffix,
            model=model,
            features=tuple(features),
            first_origin=0 if _needs_evidence(run, [model]) else origins[0],
        )
        for model in models
        for suffix, features in (feature_sets or {"": options.features}).items()
    ]
    schedule = make_schedule(
        calendar,
        options.horizon,
        origins,
        refit=testing.refit,
        evidence=_needs_evidence(run, models),
        history=periods_to_keep(calendar, options.reconcile),
        series=run.panel.count,
    )
    spec = _spec(run, variants, schedule)
    inputs = ForecastInputs(
        histories=histories(run), substitution_rates=transference.lending_rates(run, origins[0])
    )
    return spec, inputs


def _spec(run: Run, variants: Sequence[Variant], schedule: Schedule) -> ForecastSpec:
    config = run.config
    uses_signals = config.signals and any("signals" in variant.features for variant in variants)
    return make_spec(
        histories(run),
        hierarchy=Hierarchy.of(run.hierarchy),
        variants=variants,
        schedule=schedule,
        options=config.forecast,
        signals=signals(run) if uses_signals else None,
        signals_kept=config.signals.screen if config.signals else None,
    )


def _needs_evidence(run: Run, models: Sequence[str]) -> bool:
    """Whether anything will learn from forecasts made before the published ones."""
    options = run.config.forecast
    weighs_errors = options.reconcile in ("auto", "wls_var", "mint_shrink")
    reconciles = weighs_errors and bool(Hierarchy.of(run.hierarchy).upper)
    return AUTO in models or bool(options.quantiles) or reconciles


def _stored_track(run: Run) -> StoredTrack | None:
    stored = routine.stored_fits(run)
    record = run.earlier(fits.RECORD) if stored else None
    if not (stored and record):
        return None
    track = StoredTrack(record, stored["origins"], stored["weights"], stored["states"])
    return migrated(track, members=len(run.config.forecast.members))


def _note_end_of_plan(run: Run, steps: int) -> None:
    shape = run.panel.shape
    if (shape.has_price or shape.drivers) and shape.planned < steps:
        since = shape.calendar.date(shape.calendar.length + shape.planned)
        message = (
            f"From {since} there is no plan, so forecasts assume regular prices and no promotion."
        )
        run.log.info("forecast", "plan", message)
        run.summary.append(message)


@once("Reading signals")
def signals(run: Run) -> Signals:
    options = run.config.signals
    panel = run.panel
    assert options is not None
    given = run.read_signals()
    column = region_column(given, panel.catalogue, options)
    placed = match_signals(
        given, catalogue=panel.catalogue, column=column, options=options, notes=run.log
    )
    aligned = align(placed, panel.shape.calendar, column)
    if stale := aligned.stale():
        message = "No value for the last period, so forecasts do without."
        run.log.warn("signals", list_first(stale), message)
    return aligned


def read_overrides(run: Run, steps: int) -> Overrides | None:
    table = run.read_if_given(run.config.overrides, "overrides", overrides_file.ROLES)
    if not table:
        return None
    catalogue = run.panel.catalogue
    items = catalogue.items
    labels = {"store": catalogue.stores, "item": items.index, "category": set(items["category"])}
    for frame in (catalogue.store_labels, catalogue.item_labels):
        labels = {name: set(frame[name].dropna()) for name in frame} | labels
    steps_of = partial(override_steps.on_calendar, run.panel.shape.calendar)
    return overrides_file.clean_overrides(
        table,
        labels=labels,
        columns=run.panel.columns,
        steps_of=steps_of,
        steps=steps,
        notes=run.log,
    )
