"""The archive's accuracy against later sales.

Each date is scored once, into sums that are stored with a checksum of its sales. It is scored again
only if that checksum changes, so a run's work does not grow with the archive.
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, sql_divide
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.calendar import Calendar, to_day
from retail_spark.routine.archive_stage import quantile_columns
from retail_spark.routine.fits import is_unchanged
from retail_spark.routine.tables import LIVE_ACCURACY

NODE = ["level", "node"]
# For each `model` of `live_accuracy`, the archive's column that it scores.
_SCORED_COLUMNS = {
    "published": "forecast",
    "unadjusted": "unadjusted",
    "moving_average": "moving_average",
}
_NULL = "cast(null as double)"
Checksums = Mapping[datetime.date, float]


def valid_scores(
    stored: Dataset, origins: Sequence[datetime.date], calendar: Calendar, checksums: Checksums
) -> pd.DataFrame:
    """The rows of ARCHIVE_SCORES that still hold: of these origins, and of sales as they now stand.

    An export may lose its oldest periods, and their scores then stay.
    """
    rows = stored.where(f"period = '{calendar.name}'").collect()
    now = rows["date"].map(checksums).to_numpy(dtype=float)
    is_valid = is_unchanged(now, rows["checksum"].to_numpy()) | (rows["date"] < calendar.date(0))
    return rows[is_valid & rows["origin"].isin(origins)]


def unscored_dates(
    valid: pd.DataFrame, origins: Sequence[datetime.date], checksums: Checksums
) -> list[datetime.date]:
    """The dates of the sales, after the first of `origins`, that have no `valid` scores."""
    first = min(origins, default=datetime.date.max)
    return sorted({date for date in checksums if date > first} - set(valid["date"]))


def with_actuals(archive: Dataset, track: TrackRecord, dates: Iterable[datetime.date]) -> Dataset:
    """The archived rows for these dates, with `actual` from the latest sales."""
    calendar = track.schedule.calendar
    start = track.schedule.start
    dates = sorted(dates)
    # A range of dates lets a Parquet reader skip the files of origins that do not reach it.
    is_near = f"`date` between date '{dates[0]}' and date '{dates[-1]}'"
    archived = archive.where(f"period = '{calendar.name}' and {is_near}")
    days = [to_day(date) for date in dates]
    positions = (calendar.periods(np.array(days)) - start).tolist()
    wanted = archive.engine.rows(zip(positions, days, strict=True), "position int, date date")
    sold = track.rows.select(*NODE, sold="actual").explode(NODE, ["sold"])
    sold = sold.where(f"position >= {positions[0]} and sold is not null").join(wanted, ["position"])
    return archived.join(sold.select(*NODE, "date", actual="sold"), [*NODE, "date"]).checkpoint()


def score_sums(scored: Dataset, checksums: Checksums) -> pd.DataFrame:
    """Rows of ARCHIVE_SCORES for the dates of `checksums`, from the result of `with_actuals`."""
    quantiles = quantile_columns(scored.columns)
    is_covered = _NULL
    if len(quantiles) > 1:
        # Origins may differ in their quantiles, so each row uses the outermost that it has.
        lowest = f"coalesce({', '.join(quantiles)})"
        highest = f"coalesce({', '.join(reversed(quantiles))})"
        is_covered = f"cast(actual between {lowest} and {highest} as double)"
    keys = ["origin", "date", "level", "step", "period"]
    sums = {
        model: {
            "points": f"count({column})",
            "sold": f"sum(case when {column} is not null then actual end)",
            "error": f"sum({column} - actual)",
            "absolute_error": f"sum(abs({column} - actual))",
            "intervals": f"count({is_covered if model == 'published' else _NULL})",
            "covered": f"sum({is_covered if model == 'published' else _NULL})",
        }
        for model, column in _SCORED_COLUMNS.items()
    }
    # One pass makes every model's sums. Its result is small, and is reshaped on the driver.
    named = {f"{model}_{name}": sql for model in sums for name, sql in sums[model].items()}
    wide = scored.group(*keys, **named).collect()
    rows = pd.concat(
        wide[keys].assign(model=model, **{name: wide[f"{model}_{name}"] for name in sums[model]})
        for model in sums
    )
    rows = rows[(rows["points"] > 0) & rows["date"].isin(list(checksums))]
    return rows.assign(checksum=rows["date"].map(checksums))


def accuracy_by_step(scores: Dataset) -> Dataset:
    """The table `live_accuracy`, from ARCHIVE_SCORES."""
    accuracy = scores.group(
        "level",
        "step",
        "model",
        wape=sql_divide("sum(absolute_error)", "sum(sold)"),
        bias=sql_divide("sum(error)", "sum(sold)"),
        coverage=sql_divide("sum(covered)", "sum(intervals)"),
        points="cast(sum(points) as long)",
    )
    return accuracy.select(*LIVE_ACCURACY)
