"""Calendar features: the position in the year, month and week, and the distance to holidays."""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar, month_start, months_of
from retail_spark.panel.events import holiday_days
from retail_spark.series.constants import MAX_HOLIDAY_DISTANCE


def date_features(calendar: Calendar, periods: int, region: str | None) -> dict[str, Array]:
    """By name, a value for each of the first `periods` periods. Positions count from 0."""
    first_day, last_day = calendar.span(range(periods))
    months = months_of(last_day)
    within_month = calendar.frequency in ("day", "week")
    features = {}
    if within_month:
        features["time of year"] = last_day - month_start(months // 12 * 12)
        features["day of month"] = last_day - month_start(months)
    else:
        features["time of year"] = months % 12
    if calendar.frequency == "day":
        # Day 0 was a Thursday, so this makes Monday 0.
        features["weekday"] = (last_day + 3) % 7
    holidays = holiday_days(region, first_day[0] - 366, last_day[-1] + 366) if region else {}
    if holidays and within_month:
        days = np.array(list(holidays))
        upcoming = np.searchsorted(days, first_day)
        next_holiday = days[np.minimum(upcoming, len(days) - 1)]
        last_holiday = days[np.maximum(upcoming - 1, 0)]
        features["days to holiday"] = np.minimum(next_holiday - first_day, MAX_HOLIDAY_DISTANCE)
        features["days since holiday"] = np.minimum(first_day - last_holiday, MAX_HOLIDAY_DISTANCE)
    return {name: values.astype(float) for name, values in features.items()}
