"""Exceptions that only earlier runs can show: forecasts that keep missing, and ones that jumped."""

import datetime

from retail_spark.engine.dataset import Dataset
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.calendar import Calendar
from retail_spark.routine.constants import (
    MIN_FORECAST_CHANGE,
    MIN_STREAK_MISS,
    NOISE_DEVIATIONS,
    STREAK_PERIODS,
)

SERIES = ["store", "item"]


def streak_dates(calendar: Calendar) -> list[datetime.date]:
    """The dates that `streaks` needs to have been scored."""
    first = max(calendar.length - STREAK_PERIODS[calendar.frequency], 0)
    return [calendar.date(period) for period in range(first, calendar.length)]


def streaks(scored: Dataset, track: TrackRecord) -> Dataset:
    """The series whose forecast missed on the same side in each of the last few periods.

    `scored` is the archive with `actual`. A period is judged by its last published forecast.
    """
    calendar = track.schedule.calendar
    periods = STREAK_PERIODS[calendar.frequency]
    recent = _bottom(scored).where(f"`date` >= date '{calendar.date(calendar.length - periods)}'")
    latest = recent.group(
        *SERIES, "date", forecast="max_by(forecast, origin)", actual="max(actual)"
    )
    totals = latest.group(
        *SERIES, side="sum(sign(forecast - actual))", predicted="sum(forecast)", sold="sum(actual)"
    )
    is_large = _differ("predicted", "sold", MIN_STREAK_MISS)
    direction = "case when side > 0 then 'high' else 'low' end"
    message = (
        f"concat('The forecast ran ', {direction}, "
        f"' in each of the last {periods} {calendar.name}s: ', "
        f"{_whole_number('predicted')}, ' units, where ', {_whole_number('sold')}, ' sold.')"
    )
    return _exceptions(
        totals.where(f"abs(side) = {periods} and {is_large}"),
        track,
        kind=f"concat('running_', {direction})",
        units="abs(predicted - sold)",
        message=message,
    )


def jumps(last_run: Dataset, now: Dataset, track: TrackRecord) -> Dataset:
    """The series whose forecast moved far, over the dates that this run and the last both cover.

    `last_run` and `now` are the two runs' rows of the archive.
    """
    calendar = track.schedule.calendar
    this_origin = calendar.date(calendar.length - 1)
    last_date = calendar.date(calendar.length + track.schedule.horizon - 1)
    is_ahead = f"`date` > date '{this_origin}' and `date` <= date '{last_date}'"
    last_run = _bottom(last_run).where(f"period = '{calendar.name}' and {is_ahead}")
    # Each side is summed where it lies, so that one row for each series is shuffled.
    old = last_run.group(*SERIES, old_units="sum(forecast)")
    now = _bottom(now.select(*SERIES, "date", "forecast"))
    shared = now.join(last_run.group("date"), ["date"], "semi", broadcast=True)
    totals = shared.group(*SERIES, new_units="sum(forecast)").join(old, SERIES)
    message = (
        f"concat('The forecast for the same dates went from ', {_whole_number('old_units')}, "
        f"' to ', {_whole_number('new_units')}, ' units since the last run.')"
    )
    return _exceptions(
        totals.where(_differ("new_units", "old_units", MIN_FORECAST_CHANGE)),
        track,
        kind="'forecast_changed'",
        units="abs(new_units - old_units)",
        message=message,
    )


def _bottom(rows: Dataset) -> Dataset:
    return rows.where("store is not null and item is not null")


def _differ(first: str, second: str, share: float) -> str:
    """SQL for whether two columns differ by this share of the larger, and by more than noise."""
    larger = f"greatest({first}, {second})"
    noise = f"{NOISE_DEVIATIONS} * sqrt({larger})"
    return f"abs({first} - {second}) > greatest({share:e} * {larger}, {noise})"


def _whole_number(column: str) -> str:
    return f"cast(cast(round({column}) as long) as string)"


def _exceptions(
    rows: Dataset, track: TrackRecord, *, kind: str, units: str, message: str
) -> Dataset:
    """Rows of the table `exceptions`. `kind`, `units` and `message` are SQL expressions."""
    rows = rows.join(track.series_state.select(*SERIES, "price"), SERIES)
    value = f"{units} * coalesce(price, 1)"
    return rows.select(*SERIES, kind=kind, units=units, value=value, message=message)
