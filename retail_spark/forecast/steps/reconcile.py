"""Step 5: make the base forecasts add up, at the published origins and at a replay's reviews."""

import itertools

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.schedule import Schedule
from retail_spark.options.forecast import ForecastOptions
from retail_spark.reconcile.problem import Layout, Solve
from retail_spark.reconcile.stage import reconcile_bottom


def reconcile(track: TrackRecord, options: ForecastOptions, log: Log) -> Dataset:
    """Returns RECONCILED: the bottom series, from which every other node is later summed."""
    schedule = track.schedule
    layout = Layout(
        solves=_solves(schedule),
        first_error=schedule.origins[0] - schedule.start,
        window=schedule.window,
        year=schedule.calendar.year,
        zero_is_final=True,
    )
    return reconcile_bottom(
        track.rows.assign(history="outcome"),
        count=track.nodes,
        hierarchy=track.hierarchy,
        layout=layout,
        options=options.reconciling(),
        log=log,
    )


def _solves(schedule: Schedule) -> list[Solve]:
    """Reviews share the weights of the calibration before them, and so one factorisation."""
    reviews = itertools.groupby(schedule.reviews, schedule.calibration_before)
    groups = [(origin, list(group)) for origin, group in reviews]
    groups += [(origin, [origin]) for origin in schedule.published]
    return [
        Solve(
            points=schedule.points(origins),
            known_periods=origin - schedule.start,
            origin_index=schedule.origins.index(origin),
        )
        for origin, origins in groups
    ]
