"""The jobs `forecast` and `backtest`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, union
from retail_spark.forecast.record.resume import StoredTrack, to_stored
from retail_spark.forecast.record.schedule import (
    ReplayRequest,
    evidence_window,
    fold_origins,
    make_schedule,
)
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.forecast.series_stage import series_table
from retail_spark.forecast.settle_stage import (
    explanations_table,
    forecast_exceptions,
    life_cycle_table,
)
from retail_spark.forecast.spec import Variant
from retail_spark.forecast.steps import publish as result_stage
from retail_spark.forecast.uncertainty.quantile_stage import with_quantiles
from retail_spark.inputs.overrides import LISTED, listed
from retail_spark.pipeline import routine, transference
from retail_spark.pipeline.forecast_steps import (
    make_track,
    needs_evidence,
    read_overrides,
    reconciled,
    settled,
    with_final,
)
from retail_spark.pipeline.run import Run
from retail_spark.pipeline.supply import empty_shelves
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.reconcile.stage import at_level
from retail_spark.routine import fits

# Arrays of the track record that the table `forecasts` does without.
_PAST = ("demand", "served", "sold", "errors", "change", "squared_change")


@dataclass(frozen=True)
class Outlook:
    """Every model's track record up to now, and the chosen model's settled bottom rows."""

    track: TrackRecord
    settled: Dataset
    overrides: Overrides | None


def track_to_now(
    run: Run, others: Sequence[str] = (), replayed: ReplayRequest | None = None
) -> tuple[TrackRecord, Overrides | None]:
    """Ordering may ask for other models, and for forecasts at past reviews."""
    options = run.config.forecast
    shape = run.panel.shape
    routine.check_input(run)
    stored = _resumed(run)
    if stored and replayed:
        others = ()
        replayed = replace(replayed, reviews=())
    calendar = shape.calendar
    models = list(dict.fromkeys([options.model, *others]))
    schedule = make_schedule(
        calendar,
        options.horizon,
        [calendar.length],
        evidence=not stored and (bool(replayed) or needs_evidence(run, models)),
        replayed=replayed,
        history=max(
            _history(run), routine.archived_periods(run), evidence_window(calendar, options.horizon)
        ),
    )
    overrides = read_overrides(run, schedule.steps[-1])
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
    return make_track(run, variants, schedule, empty_shelves(run), stored), overrides


def outlook_of(run: Run, track: TrackRecord, overrides: Overrides | None) -> Outlook:
    chosen = track.only(run.config.forecast.model)
    return Outlook(track, settled(run, chosen, reconciled(run, chosen), overrides), overrides)


def _resumed(run: Run) -> StoredTrack | None:
    if not (stored := routine.stored_fits(run)) or not (record := run.earlier(fits.RECORD)):
        return None
    return StoredTrack(record, stored["origins"], stored["weights"], stored["states"])


def fits_to_store(run: Run, outlook: Outlook, shifts: Array | None = None) -> Tables:
    if not run.config.update.enabled:
        return {}
    stored = routine.stored_fits(run) or {}
    basis = routine.basis(run)
    if shifts is None and stored.get("shifts") is not None:
        shifts = np.array(stored["shifts"])
    resumed = to_stored(outlook.track.only(run.config.forecast.model))
    rates = transference.lending_rates(run, basis.calendar.length)
    return fits.fit_tables(basis, stored.get("fitted_on", basis.days[-1]), resumed, shifts, rates)


def _history(run: Run) -> int:
    """Periods of outcomes to keep: two years for top-down proportions, else enough to draw."""
    calendar = run.panel.shape.calendar
    top_down = run.config.forecast.reconcile in ("top_down_average", "top_down_last_year")
    return 2 * calendar.year if top_down else min(2 * calendar.year, 78)


def forecast_tables(run: Run, outlook: Outlook) -> Tables:
    options = run.config.forecast
    track = outlook.track.only(run.config.forecast.model)
    with run.progress.step("Calibrating quantiles"):
        rows = with_final(run, replace(track, rows=track.rows.drop(*_PAST)), outlook.settled)
        rows = with_quantiles(track, rows, options.quantiles, run.log)
        table = result_stage.forecasts_table(track, rows, options.horizon, options.quantiles)
    bottom = (
        at_level(table, track.levels.bottom_name)
        .group("reconcile", units="sum(forecast)")
        .collect()
    )
    units = bottom["units"].sum()
    methods = bottom["reconcile"]
    run.summary.append(
        f"Forecast: {units:,.0f} units over {options.horizon} "
        f"{track.schedule.calendar.name}(s), "
        f"for {track.nodes:,} nodes, by {options.model}; "
        f"reconciliation: {', '.join(sorted(methods))}."
    )
    run.vitals["forecast"] = float(units)
    tables = {
        "forecasts": table.drop("moving_average"),
        "explanations": explanations_table(outlook.settled, track.schedule, options.horizon),
        "history": result_stage.history_table(track),
        "series": series_table(track),
        **routine.archive_tables(run, table, track),
    }
    if run.config.overrides:
        applied = listed(outlook.overrides) if outlook.overrides else []
        tables["overrides_applied"] = run.engine.rows(applied, LISTED)
    return tables if routine.stored_fits(run) else tables | accuracy_stage.model_tables(track)


def outlook_tables(run: Run, outlook: Outlook) -> Tables:
    exceptions = forecast_exceptions(outlook.track, outlook.settled)
    return {"life_cycle": life_cycle_table(outlook.track), "exceptions": exceptions}


def forecast_job(run: Run) -> Tables:
    outlook = outlook_of(run, *track_to_now(run))
    tables = together(forecast_tables(run, outlook), outlook_tables(run, outlook))
    return tables | fits_to_store(run, outlook)


def together(*parts: Tables) -> Tables:
    """Several stages each find some of the exceptions."""
    found = union(part["exceptions"] for part in parts if "exceptions" in part)
    return {name: rows for part in parts for name, rows in part.items()} | {"exceptions": found}


def backtest(run: Run) -> Tables:
    options = run.config.forecast
    testing = run.config.backtest
    calendar = run.panel.shape.calendar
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
        for r in rows.order_by("wape").records()
    ]
    if scores:
        run.summary.append(f"WAPE by store and item, out of sample: {', '.join(scores)}.")
