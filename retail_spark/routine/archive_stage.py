"""What was published at each origin, and how it then did."""

import re
from collections.abc import Iterable

from retail_spark.engine.dataset import Dataset, sql_divide, union
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.steps.publish import KEYS
from retail_spark.panel.calendar import Calendar, to_day

NODE = ["level", "node"]
LIVE = (
    "level string, step int, model string, wape double, bias double, coverage double, points long"
)
_MODELS = {"published": "forecast", "unadjusted": "unadjusted", "moving_average": "moving_average"}


def quantile_columns(names: Iterable[str]) -> list[str]:
    """From the lowest."""
    found = (name for name in names if re.fullmatch(r"q\d[\d_]*", name))
    return sorted(found, key=lambda name: float(name[1:].replace("_", ".")))


def archive_rows(forecasts: Dataset, calendar: Calendar) -> Dataset:
    """Of a table of forecasts on this calendar. One from before the archive lacks some columns."""
    days = [to_day(date) for date in forecasts.distinct("date")]
    origin = calendar.date(int(calendar.periods(days[0])) - 1)
    steps = forecasts.engine.rows(
        ((day, n + 1) for n, day in enumerate(days)), "date date, step int"
    )
    stand_ins = {"unadjusted": "forecast", "moving_average": "cast(null as double)"}
    rows = forecasts.assign(**{n: v for n, v in stand_ins.items() if n not in forecasts.columns})
    rows = rows.join(steps, ["date"]).assign(origin=f"date '{origin}'", period=f"'{calendar.name}'")
    figures = "forecast", "unadjusted", *quantile_columns(rows.columns), "moving_average"
    return rows.select("origin", *KEYS, "date", *figures, "step", "period")


def merged_archive(earlier: Dataset | None, now: Dataset, calendar: Calendar, keep: int) -> Dataset:
    """A rerun of an origin replaces it."""
    if earlier is None:
        return now
    origin = calendar.date(calendar.length - 1)
    others = [each for each in earlier.distinct("origin") if each != origin]
    kept = now.engine.rows(([each] for each in others[::-1][: keep - 1]), "origin date")
    return now.append(earlier.join(kept, ["origin"], "semi"))


def with_actuals(archive: Dataset, track: TrackRecord) -> Dataset:
    """The archived rows whose period has ended, with what the latest sales say that it sold."""
    calendar = track.schedule.calendar
    start = track.schedule.start
    ended = archive.where(
        f"period = '{calendar.name}' and `date` <= date '{calendar.date(calendar.length - 1)}'"
    )
    sold = track.rows.select(*NODE, sold="actual").explode(NODE, ["sold"])
    first = ended.aggregate(first="min(`date`)")["first"]
    since = calendar.length if first is None else int(calendar.periods(to_day(first)))
    sold = sold.where(f"position >= {since - start} and sold is not null")
    sold = sold.by_position("date", "date", calendar.days(range(start, calendar.length)))
    return ended.join(sold.select(*NODE, "date", actual="sold"), [*NODE, "date"]).checkpoint()


def accuracy_by_step(scored: Dataset) -> Dataset:
    """`coverage` is of the range from the lowest quantile to the highest."""
    quantiles = quantile_columns(scored.columns)
    covered = "cast(null as double)"
    if len(quantiles) > 1:
        low, high = (f"coalesce({', '.join(each)})" for each in (quantiles, quantiles[::-1]))
        covered = f"cast(actual between {low} and {high} as double)"
    return union(
        scored.where(f"{column} is not null").group(
            "level",
            "step",
            model=f"min('{model}')",
            wape=sql_divide(f"sum(abs({column} - actual))", "sum(actual)"),
            bias=sql_divide(f"sum({column} - actual)", "sum(actual)"),
            coverage=f"avg({covered if model == 'published' else 'cast(null as double)'})",
            points="count(*)",
        )
        for model, column in _MODELS.items()
    )
