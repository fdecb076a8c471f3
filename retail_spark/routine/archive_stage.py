"""The archive of what was published at each origin, and its accuracy against later sales."""

import re
from collections.abc import Iterable

from retail_spark.engine.dataset import Dataset, sql_divide, union
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.calendar import Calendar, to_day
from retail_spark.routine.tables import FORECAST_ARCHIVE, LIVE_ACCURACY, QUANTILE

NODE = ["level", "node"]
# For each `model` of `live_accuracy`, the archive's column that it scores.
_SCORED_COLUMNS = {
    "published": "forecast",
    "unadjusted": "unadjusted",
    "moving_average": "moving_average",
}
_NULL = "cast(null as double)"


def quantile_columns(names: Iterable[str]) -> list[str]:
    """The names such as `q10` and `q97_5`, from the lowest quantile to the highest."""
    quantiles = (name for name in names if re.fullmatch(r"q\d[\d_]*", name))
    return sorted(quantiles, key=lambda name: float(name[1:].replace("_", ".")))


def archive_rows(forecasts: Dataset, calendar: Calendar) -> Dataset:
    """The table `forecasts` as rows of the archive. Its origin is the period before its first."""
    days = [to_day(date) for date in forecasts.distinct("date")]
    origin = calendar.date(int(calendar.periods(days[0])) - 1)
    steps = forecasts.engine.rows(
        ((day, step) for step, day in enumerate(days, start=1)), "date date, step int"
    )
    # Forecasts that the first release wrote lack these columns.
    defaults = {"unadjusted": "forecast", "moving_average": _NULL}
    missing = {name: value for name, value in defaults.items() if name not in forecasts.columns}
    rows = forecasts.assign(**missing).join(steps, ["date"])
    rows = rows.assign(origin=f"date '{origin}'", period=f"'{calendar.name}'")
    return rows.select(*FORECAST_ARCHIVE.expand(QUANTILE, quantile_columns(rows.columns)))


def merged_archive(earlier: Dataset | None, now: Dataset, calendar: Calendar, keep: int) -> Dataset:
    """This run's rows and the latest earlier ones, `keep` origins in all.

    A rerun of an origin replaces it.
    """
    if earlier is None:
        return now
    this_origin = calendar.date(calendar.length - 1)
    others = [origin for origin in earlier.distinct("origin") if origin != this_origin]
    latest = sorted(others, reverse=True)[: keep - 1]
    kept = now.engine.rows(([origin] for origin in latest), "origin date")
    return now.append(earlier.join(kept, ["origin"], "semi"))


def with_actuals(archive: Dataset, track: TrackRecord) -> Dataset:
    """The archived rows whose period has ended, with `actual` from the latest sales."""
    calendar = track.schedule.calendar
    start = track.schedule.start
    last_date = calendar.date(calendar.length - 1)
    ended = archive.where(f"period = '{calendar.name}' and `date` <= date '{last_date}'")
    first_date = ended.aggregate(first="min(`date`)")["first"]
    first = calendar.length if first_date is None else int(calendar.periods(to_day(first_date)))
    sold = track.rows.select(*NODE, sold="actual").explode(NODE, ["sold"])
    sold = sold.where(f"position >= {first - start} and sold is not null")
    sold = sold.by_position("date", "date", calendar.days(range(start, calendar.length)))
    return ended.join(sold.select(*NODE, "date", actual="sold"), [*NODE, "date"]).checkpoint()


def accuracy_by_step(scored: Dataset) -> Dataset:
    """The table `live_accuracy`, from the result of `with_actuals`."""
    quantiles = quantile_columns(scored.columns)
    is_covered = _NULL
    if len(quantiles) > 1:
        # Origins may differ in their quantiles, so each row uses the outermost that it has.
        lowest = f"coalesce({', '.join(quantiles)})"
        highest = f"coalesce({', '.join(reversed(quantiles))})"
        is_covered = f"cast(actual between {lowest} and {highest} as double)"
    scores = union(
        scored.where(f"{column} is not null").group(
            "level",
            "step",
            model=f"min('{model}')",
            wape=sql_divide(f"sum(abs({column} - actual))", "sum(actual)"),
            bias=sql_divide(f"sum({column} - actual)", "sum(actual)"),
            coverage=f"avg({is_covered if model == 'published' else _NULL})",
            points="count(*)",
        )
        for model, column in _SCORED_COLUMNS.items()
    )
    return scores.select(*LIVE_ACCURACY)
