"""Calendar features: position in the year, month and week, and public holidays."""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar, month_start, months_of
from retail_spark.panel.events import holiday_days


def date_features(calendar: Calendar, periods: int, region: str | None) -> dict[str, Array]:
    first, last = calendar.span(range(periods))
    months = months_of(last)
    features = {"time of year": last - month_start(months // 12 * 12)}
    if calendar.frequency in ("day", "week"):
        features["day of month"] = last - month_start(months)
    else:
        features["time of year"] = months % 12
    if calendar.frequency == "day":
        features["weekday"] = (last + 3) % 7
    days = np.array(list(holiday_days(region, first[0] - 366, last[-1] + 366))) if region else None
    if days is not None and len(days) and calendar.frequency in ("day", "week"):
        coming = np.searchsorted(days, first)
        # Far from a holiday the distance would only stand in for the date.
        features["days to holiday"] = np.minimum(
            days[np.minimum(coming, len(days) - 1)] - first, 15
        )
        features["days since holiday"] = np.minimum(first - days[np.maximum(coming - 1, 0)], 15)
    return {name: values.astype(float) for name, values in features.items()}
