"""Store what a run has fitted, so that the next can be an update."""

from retail_spark.engine.dataset import Tables
from retail_spark.forecast.record.resume import to_stored
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.pipeline import routine, transference
from retail_spark.pipeline.run import Run
from retail_spark.routine import fits


def fits_to_store(run: Run, track: TrackRecord, shifts: list[list[float]] | None = None) -> Tables:
    """`shifts` is the order rule's calibration. A job that orders nothing passes the stored one
    on."""
    if not run.config.update.enabled:
        return {}
    stored = routine.stored_fits(run) or {}
    basis = routine.basis(run)
    return fits.fit_tables(
        basis,
        fitted_on=stored.get("fitted_on", basis.days[-1]),
        resumed=to_stored(track.only(run.config.forecast.model)),
        shifts=stored.get("shifts") if shifts is None else shifts,
        rates=transference.lending_rates(run, basis.calendar.length),
    )
