"""The tables `life_cycle` and `exceptions`, as far as the forecast finds them."""

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.forecast.constants import SHIFT_REPORTED_WEEKS
from retail_spark.forecast.published_tables import EXCEPTIONS, LIFE_CYCLE
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.steps.adjust import AdjustedForecast
from retail_spark.panel.life import NEW, SELLING, STOPPED, STORE_CLOSED

HELD_FORECAST = "forecast_held"


def life_cycle_tables(adjusted: AdjustedForecast) -> Tables:
    exceptions = (
        _held(adjusted.rows).append(_stopped(adjusted.track)).append(_shifted(adjusted.track))
    )
    return {
        "life_cycle": adjusted.track.series_state.select(*LIFE_CYCLE),
        "exceptions": exceptions.select(*EXCEPTIONS),
    }


def _held(adjusted: Dataset) -> Dataset:
    return adjusted.where("held > 1e-6").select(
        "store",
        "item",
        kind=f"'{HELD_FORECAST}'",
        units="held",
        value="held * coalesce(price, 1)",
        message="'The forecast was far beyond what its history and plan support, and was held.'",
    )


def _shifted(track: TrackRecord) -> Dataset:
    """Series on sale whose level has lately moved for good."""
    calendar = track.schedule.calendar
    reported = calendar.weeks(SHIFT_REPORTED_WEEKS, least=4)
    earliest = calendar.date(max(calendar.length - reported, 0))
    shifted = track.series_state.where(
        f"shifted_on >= date '{earliest}' and state in ('{SELLING}', '{NEW}')"
    )
    change = "new_level * abs(1 - 1 / shift_ratio)"
    message = (
        f"concat('Sales went from about ', {_rounded('new_level / shift_ratio')}, ' to ', "
        f"{_rounded('new_level')}, ' a {calendar.name} on ', cast(shifted_on as string), ', so the "
        "forecast starts afresh from there. Units and value are that change.')"
    )
    return shifted.select(
        "store",
        "item",
        kind="'level_shift'",
        units=change,
        value=f"{change} * coalesce(price, 1)",
        message=message,
    )


def _rounded(units: str) -> str:
    """SQL for a number of units as text, with a decimal only if it is small."""
    whole = f"cast(cast(round({units}) as long) as string)"
    return f"case when {units} < 10 then cast(round({units}, 1) as string) else {whole} end"


def _stopped(track: TrackRecord) -> Dataset:
    """Steady sellers that stopped within the past year."""
    calendar = track.schedule.calendar
    year_ago = calendar.date(max(calendar.length - calendar.year, 0))
    stopped = track.series_state.where(
        f"steady and state in ('{STOPPED}', '{STORE_CLOSED}') and since >= date '{year_ago}'"
    )
    message = (
        "concat('Sold steadily, then nothing from ', cast(since as string), "
        f"', so it gets no order. Units and value are for one {calendar.name}.')"
    )
    return stopped.select(
        "store",
        "item",
        kind="state",
        units="rate",
        value="rate * coalesce(price, 1)",
        message=message,
    )
