"""What ties a run to the ones before it: the archive, the gate, and stored fits."""

import datetime
from collections.abc import Iterable
from typing import Any

from retail_spark.engine.dataset import Dataset, Tables, union
from retail_spark.errors import InputError
from retail_spark.files.source import Source
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.calendar import to_day
from retail_spark.pipeline.run import Run, once
from retail_spark.routine import archive_stage, drift_stage, fits, gate
from retail_spark.routine.tables import FORECAST_ARCHIVE, LIVE_ACCURACY

ARCHIVE = FORECAST_ARCHIVE.name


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
    return last and archive_stage.archive_rows(last, calendar)


def archived_periods(run: Run) -> int:
    """How far back the archive's forecasts reach."""
    archive = earlier_archive(run)
    calendar = run.panel.shape.calendar
    first = archive.aggregate(first="min(`date`)")["first"] if archive else None
    return calendar.length - int(calendar.periods(to_day(first))) if first else 0


def archive_tables(run: Run, forecasts: Dataset, track: TrackRecord) -> Tables:
    if not (keep := run.config.archive.keep):
        return {}
    calendar = track.schedule.calendar
    earlier = earlier_archive(run)
    now = archive_stage.archive_rows(forecasts, calendar)
    archive = archive_stage.merged_archive(earlier, now, calendar, keep)
    if earlier is None:
        return {ARCHIVE: archive, "live_accuracy": run.engine.rows([], LIVE_ACCURACY)}
    with run.progress.step("Scoring earlier runs"):
        scored = archive_stage.with_actuals(archive, track)
        accuracy = archive_stage.accuracy_by_step(scored).checkpoint()
    for row in accuracy.where(
        "level = 'store/item' and step = 1 and model = 'published'"
    ).records():
        if row["wape"] is not None:
            run.summary.append(f"Live WAPE by store and item, one period ahead: {row['wape']:.3f}.")
    found = drift_stage.streaks(scored, track), drift_stage.jumps(earlier, now, track)
    return {ARCHIVE: archive, "live_accuracy": accuracy, "exceptions": union(found)}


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
    table = run.earlier(fits.FITS) if set(fits.STORED_TABLES) <= set(run.earlier_tables) else None
    stored = fits.read_fits(table) if table else {}
    reason = basis(run).reason_to_refit(stored, run.config.update.refit_every)
    if not stored or (not reason and run.job != "forecast" and stored["shifts"] is None):
        reason = "no fits are stored yet"
    message = f"Fitted afresh, since {reason}." if reason else "Updated, with the stored fits."
    run.log.info("update", "fits", message)
    run.summary.append(message)
    return None if reason else stored
