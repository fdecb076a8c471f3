"""The tables `life_cycle` and `exceptions`, as far as the forecast finds them."""

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.forecast.published_tables import EXCEPTIONS, LIFE_CYCLE
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.steps.adjust import AdjustedForecast
from retail_spark.panel.life import STOPPED, STORE_CLOSED

HELD_FORECAST = "forecast_held"


def life_cycle_tables(adjusted: AdjustedForecast) -> Tables:
    exceptions = _held(adjusted.rows).append(_stopped(adjusted.track))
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
