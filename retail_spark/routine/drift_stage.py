"""Exceptions that only earlier runs can show: forecasts that keep missing, and ones that jumped."""

from retail_spark.engine.dataset import Dataset
from retail_spark.forecast.record.track_record import TrackRecord

SERIES = ["store", "item"]
# Periods in a row on one side; and the share of the larger figure by which the two must differ.
STREAK = {"day": 7, "week": 3, "month": 3, "quarter": 2}
LEAST_MISS = 0.2
LEAST_CHANGE = 1 / 3


def _beyond_chance(first: str, second: str, share: float) -> str:
    """A few units more or less of a slow mover mean nothing."""
    larger = f"greatest({first}, {second})"
    return f"abs({first} - {second}) > greatest({share:e} * {larger}, 3 * sqrt({larger}))"


def _whole(figure: str) -> str:
    return f"cast(cast(round({figure}) as long) as string)"


def _priced(rows: Dataset, track: TrackRecord, kind: str, units: str, message: str) -> Dataset:
    rows = rows.join(track.series_state.select(*SERIES, "price"), SERIES)
    value = f"{units} * coalesce(price, 1)"
    return rows.select(*SERIES, kind=kind, units=units, value=value, message=message)


def _bottom(rows: Dataset) -> Dataset:
    return rows.where("store is not null and item is not null")


def streaks(scored: Dataset, track: TrackRecord) -> Dataset:
    """Each period is judged by the last forecast that was published for it."""
    calendar = track.schedule.calendar
    count = STREAK[calendar.frequency]
    lately = _bottom(scored).where(f"`date` >= date '{calendar.date(calendar.length - count)}'")
    latest = lately.group(
        *SERIES, "date", forecast="max_by(forecast, origin)", actual="max(actual)"
    )
    runs = latest.group(
        *SERIES, side="sum(sign(forecast - actual))", said="sum(forecast)", sold="sum(actual)"
    ).where(f"abs(side) = {count} and {_beyond_chance('said', 'sold', LEAST_MISS)}")
    way = "case when side > 0 then 'high' else 'low' end"
    message = (
        f"concat('The forecast ran ', {way}, ' in each of the last {count} {calendar.name}s: ', "
        f"{_whole('said')}, ' units, where ', {_whole('sold')}, ' sold.')"
    )
    return _priced(runs, track, f"concat('running_', {way})", "abs(said - sold)", message)


def jumps(earlier: Dataset, now: Dataset, track: TrackRecord) -> Dataset:
    """Over the dates that this run and the last both forecast."""
    calendar = track.schedule.calendar
    before = earlier.where(
        f"period = '{calendar.name}' and origin <= date '{calendar.date(calendar.length - 1)}'"
    )
    before = _bottom(before).join(before.group(origin="max(origin)"), ["origin"], broadcast=True)
    both = _bottom(now).join(before.select(*SERIES, "date", was="forecast"), [*SERIES, "date"])
    moved = both.group(*SERIES, was="sum(was)", said="sum(forecast)")
    message = (
        f"concat('The forecast for the same dates went from ', {_whole('was')}, ' to ', "
        f"{_whole('said')}, ' units since the last run.')"
    )
    moved = moved.where(_beyond_chance("said", "was", LEAST_CHANGE))
    return _priced(moved, track, "'forecast_changed'", "abs(said - was)", message)
