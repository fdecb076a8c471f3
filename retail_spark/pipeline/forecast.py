"""The jobs `forecast` and `backtest`."""

from collections.abc import Sequence
from dataclasses import dataclass

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.forecast import table_stage as result_stage
from retail_spark.forecast.base.brief import Variant
from retail_spark.forecast.record.schedule import Replayed, fold_origins, make_schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.forecast.settle_stage import (
    explanations_table,
    forecast_exceptions,
    life_cycle_table,
)
from retail_spark.forecast.uncertainty.quantile_stage import with_quantiles
from retail_spark.hierarchy.stage import at_level
from retail_spark.pipeline.forecast_steps import (
    make_track,
    needs_evidence,
    reconciled,
    settled,
    with_final,
)
from retail_spark.pipeline.run import Run
from retail_spark.pipeline.supply import empty_shelves


@dataclass(frozen=True)
class Outlook:
    """Every model's track record up to now, and the chosen model's settled bottom rows."""

    track: TrackRecord
    settled: Dataset


def look_ahead(run: Run, others: Sequence[str] = (), replayed: Replayed | None = None) -> Outlook:
    """Ordering may ask for other models, and for forecasts at past reviews."""
    options, shape = run.config.forecast, run.panel.shape
    calendar, models = shape.calendar, list(dict.fromkeys([options.model, *others]))
    schedule = make_schedule(
        calendar,
        options.horizon,
        [calendar.length],
        evidence=bool(replayed) or needs_evidence(run, models),
        replayed=replayed,
        history=_history(run),
    )
    if (shape.has_price or shape.drivers) and shape.planned < max(
        schedule.horizon, replayed.steps if replayed else 0
    ):
        since = calendar.date(calendar.length + shape.planned)
        message = (
            f"From {since} there is no plan, so forecasts assume regular prices and no promotion."
        )
        run.log.info("forecast", "plan", message)
        run.summary.append(message)
    variants = [
        Variant(name, name, tuple(options.features), 0, name == options.model) for name in models
    ]
    track = make_track(run, variants, schedule, empty_shelves(run))
    chosen = track.only(options.model)
    return Outlook(track, settled(run, chosen, reconciled(run, chosen)))


def _history(run: Run) -> int:
    """Periods of outcomes to keep: two years for top-down proportions, else enough to draw."""
    calendar = run.panel.shape.calendar
    top_down = run.config.forecast.reconcile in ("top_down_average", "top_down_last_year")
    return 2 * calendar.year if top_down else min(2 * calendar.year, 78)


def forecast_tables(run: Run, outlook: Outlook) -> Tables:
    options, track = run.config.forecast, outlook.track.only(run.config.forecast.model)
    with run.progress.step("Calibrating quantiles"):
        rows = with_quantiles(
            track, with_final(run, track, outlook.settled), options.quantiles, run.log
        )
        table = result_stage.forecasts_table(track, rows, options.horizon, options.quantiles)
    bottom = (
        at_level(table, track.levels.bottom_name)
        .group("reconcile", units="sum(forecast)")
        .collect()
    )
    units, methods = bottom["units"].sum(), bottom["reconcile"]
    run.summary.append(
        f"Forecast: {units:,.0f} units over {options.horizon} "
        f"{track.schedule.calendar.name}(s), "
        f"for {track.nodes:,} nodes, by {options.model}; "
        f"reconciliation: {', '.join(sorted(methods))}."
    )
    return {
        "forecasts": table,
        "explanations": explanations_table(outlook.settled, track.schedule, options.horizon),
        **outlook_tables(run, outlook),
        "history": result_stage.history_table(track),
        **accuracy_stage.model_tables(track),
    }


def outlook_tables(run: Run, outlook: Outlook) -> Tables:
    exceptions = forecast_exceptions(outlook.track, outlook.settled)
    return {"life_cycle": life_cycle_table(outlook.track), "exceptions": exceptions}


def forecast_job(run: Run) -> Tables:
    return forecast_tables(run, look_ahead(run))


def backtest(run: Run) -> Tables:
    options, testing, calendar = run.config.forecast, run.config.backtest, run.panel.shape.calendar
    models = list(dict.fromkeys(testing.models or [options.model]))
    sets = {f":{name}": each for name, each in testing.feature_sets.items()} or {
        "": options.features
    }
    origins = fold_origins(calendar, options.horizon, testing)
    variants = [
        Variant(model + name, model, tuple(each), 0 if needs_evidence(run, [model]) else origins[0])
        for model in models
        for name, each in sets.items()
    ]
    schedule = make_schedule(
        calendar,
        options.horizon,
        origins,
        refit=testing.refit,
        evidence=needs_evidence(run, models),
        history=_history(run),
    )
    track = make_track(run, variants, schedule)
    final = with_final(run, track, reconciled(run, track))
    with run.progress.step("Scoring"):
        rows = with_quantiles(track, final, options.quantiles, run.log)
        tables = accuracy_stage.accuracy_tables(accuracy_stage.score(track, final))
    summarise_accuracy(run, tables["accuracy"], track)
    return {
        "backtest": result_stage.backtest_table(track, rows, options.quantiles),
        **tables,
        **accuracy_stage.model_tables(track),
    }


def summarise_accuracy(run: Run, accuracy: Dataset, track: TrackRecord) -> None:
    rows = at_level(accuracy, track.levels.bottom_name).where("wape is not null")
    scores = [
        f"{r['model']} {r['wape']:.3f} (bias {r['bias']:+.1%})"
        for r in rows.ordered("wape").records()
    ]
    if scores:
        run.summary.append(f"WAPE by store and item, out of sample: {', '.join(scores)}.")
