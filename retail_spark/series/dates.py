"""Calendar features: position in the year, month and week, and public holidays."""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.panel.calendar import Calendar, month_start, months_of, to_date, to_day


def holiday_days(region: str, first: int, last: int) -> dict[int, str]:
    """Holidays by day, for a country such as US or a part of one such as US-TX."""
    import holidays

    country, _, part = region.upper().partition("-")
    years = range(to_date(first).year, to_date(last).year + 1)
    try:
        found = holidays.country_holidays(country, subdiv=part or None, years=years)
    except NotImplementedError:
        raise InputError(
            f"forecast.holidays: no calendar is known for '{region}'. Give an ISO code such as "
            "US, or US-TX."
        ) from None
    return {to_day(date): name for date, name in sorted(found.items())}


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
