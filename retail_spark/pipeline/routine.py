"""What ties a run to the ones before it: the archive, the gate, and stored fits."""

import datetime
from collections.abc import Iterable
from typing import Any

import pandas as pd

from retail_spark.engine.dataset import Dataset, Tables, union
from retail_spark.errors import InputError
from retail_spark.files.source import Source
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.calendar import to_day
from retail_spark.pipeline.run import Run, once
from retail_spark.routine import archive_stage, drift_stage, fits, gate, score_stage
from retail_spark.routine.tables import ARCHIVE_SCORES, FORECAST_ARCHIVE, LIVE_ACCURACY

ARCHIVE = FORECAST_ARCHIVE.name
SCORES = ARCHIVE_SCORES.name


@once()
def earlier_archive(run: Run) -> Dataset | None:
    """A folder from before the archive still has its last forecasts."""
    calendar = run.panel.shape.calendar
    if (archive := run.earlier(ARCHIVE)) is not None:
        return archive
    facts = run.earlier_tables.get("forecasts", {})
    if facts.get("period") != calendar.name or not facts["rows"]:
        return None
    last = run.earlier("forecasts")
    return last and archive_stage.archive_rows(last, calendar, last.distinct("date"))


@once()
def earlier_origins(run: Run) -> list[datetime.date]:
    """The manifest lists the archive's origins, unless an earlier release wrote it."""
    if labels := run.earlier_tables.get(ARCHIVE, {}).get("parts"):
        return sorted(map(datetime.date.fromisoformat, labels))
    archive = earlier_archive(run)
    return archive.distinct("origin") if archive else []


def _kept_origins(run: Run) -> list[datetime.date]:
    calendar = run.panel.shape.calendar
    return archive_stage.origins_to_keep(earlier_origins(run), calendar, run.config.archive.keep)


@once()
def _valid_scores(run: Run) -> pd.DataFrame:
    """Stored scores are only of use if the run that wrote them also wrote the archive."""
    writers = {run.earlier_tables.get(name, {}).get("run") for name in (ARCHIVE, SCORES)}
    stored = run.earlier(SCORES, local=True) if len(writers) == 1 else None
    return score_stage.valid_scores(
        stored or run.engine.rows([], ARCHIVE_SCORES),
        origins=_kept_origins(run),
        calendar=run.panel.shape.calendar,
        checksums=basis(run).by_date,
    )


def _unscored_dates(run: Run) -> list[datetime.date]:
    return score_stage.unscored_dates(_valid_scores(run), _kept_origins(run), basis(run).by_date)


def periods_to_score(run: Run) -> int:
    """How many periods of sales it takes to reach the first date that this run must score."""
    if run.job == "inventory" or not (run.config.archive.keep and earlier_origins(run)):
        return 0
    calendar = run.panel.shape.calendar
    first = min(*_unscored_dates(run), *drift_stage.streak_dates(calendar), datetime.date.max)
    return calendar.length - int(calendar.periods(to_day(first)))


def archive_tables(run: Run, forecasts: Dataset, track: TrackRecord) -> Tables:
    if not run.config.archive.keep:
        return {}
    calendar = track.schedule.calendar
    earlier = earlier_archive(run)
    dates = [calendar.date(calendar.length + step) for step in range(track.schedule.horizon)]
    now = archive_stage.archive_rows(forecasts, calendar, dates)
    parts = archive_stage.archive_parts(earlier, _kept_origins(run), now, calendar)
    tables = {ARCHIVE: run.in_parts(ARCHIVE, parts), SCORES: run.engine.rows([], ARCHIVE_SCORES)}
    if earlier is not None and earlier_origins(run):
        with run.progress.step("Scoring earlier runs"):
            tables |= _scores_and_exceptions(run, earlier, now, track)
    accuracy = score_stage.accuracy_by_step(tables[SCORES]).checkpoint()
    for row in accuracy.where(
        "level = 'store/item' and step = 1 and model = 'published'"
    ).records():
        if row["wape"] is not None:
            run.summary.append(f"Live WAPE by store and item, one period ahead: {row['wape']:.3f}.")
    return tables | {LIVE_ACCURACY.name: accuracy}


def _scores_and_exceptions(run: Run, earlier: Dataset, now: Dataset, track: TrackRecord) -> Tables:
    calendar = track.schedule.calendar
    checksums = basis(run).by_date
    unscored = {date: checksums[date] for date in _unscored_dates(run)}
    dates = {*unscored, *drift_stage.streak_dates(calendar)}
    kept = archive_stage.of_origins(earlier, _kept_origins(run))
    scored = score_stage.with_actuals(kept, track, dates)
    scores = run.engine.rows(_valid_scores(run), ARCHIVE_SCORES)
    if unscored:
        new_scores = score_stage.score_sums(scored, unscored)
        scores = scores.append(run.engine.rows(new_scores, ARCHIVE_SCORES))
    this_origin = calendar.date(calendar.length - 1)
    before = [origin for origin in earlier_origins(run) if origin <= this_origin]
    last_run = archive_stage.of_origins(earlier, before[-1:])
    found = [drift_stage.streaks(scored, track), drift_stage.jumps(last_run, now, track)]
    return {SCORES: scores.order_by(*ARCHIVE_SCORES.key), "exceptions": union(found)}


@once()
def check_input(run: Run) -> None:
    run.vitals |= gate.input_metrics(run.panel, datetime.date.today())
    _report_objections(run, gate.input_objections(run.vitals, run.earlier_vitals, run.config.gate))


def check_orders(run: Run) -> None:
    _report_objections(run, gate.order_objections(run.vitals, run.earlier_vitals, run.config.gate))


def _report_objections(run: Run, objections: Iterable[gate.Objection]) -> None:
    for each in objections:
        if run.config.gate.enforce:
            raise InputError(
                f"{each.cause} Nothing was published, and the last outputs stay. If that is as it "
                f"should be, raise {each.key}, or run once with --set gate.enforce=false."
            )
        run.log.warn("gate", each.key, f"{each.cause} With gate.enforce, this stops the run.")
        run.alarms.insert(0, f"CHECK BEFORE ORDERING: {each.cause}")


@once()
def basis(run: Run) -> fits.Fingerprint:
    """Where a table lies, and which of its rows are read, may change from run to run."""
    config = run.config
    places = {*Source.model_fields, "since", "until"} - {"columns"}
    sections = {"sales", "items", "stores", "signals", "forecast", "transference", "inventory"}
    settings = {
        name: {
            key: value
            for key, value in (own or {}).items()
            if key not in places and not _is_table(value)
        }
        for name, own in config.model_dump(mode="json", include=sections).items()
    }
    return fits.Fingerprint.of(run.panel, {**settings, "hierarchy": run.hierarchy})


def _is_table(value: Any) -> bool:
    return value is None or (isinstance(value, dict) and "path" in value)


@once()
def stored_fits(run: Run) -> dict[str, Any] | None:
    """What this run may reuse; None if it fits afresh."""
    if not run.config.update.enabled:
        return None
    table = (
        run.earlier(fits.FITS, local=True)
        if set(fits.STORED_TABLES) <= set(run.earlier_tables)
        else None
    )
    stored = fits.read_fits(table) if table else {}
    reason = basis(run).reason_to_refit(stored, run.config.update.refit_every)
    if not stored or (not reason and run.job != "forecast" and stored["shifts"] is None):
        reason = "no fits are stored yet"
    message = f"Fitted afresh, since {reason}." if reason else "Updated, with the stored fits."
    run.log.info("update", "fits", message)
    run.summary.append(message)
    return None if reason else stored
