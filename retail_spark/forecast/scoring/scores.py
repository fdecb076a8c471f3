"""Sums of errors per node, from which every metric of any set of nodes follows."""

import numpy as np

from retail_spark.arrays import Array, known, known_mean, ratio

SUMS = (
    "points",
    "censored",
    "actual",
    "actual_squared",
    "error",
    "absolute",
    "squared",
    "relative",
    "positive",
    "uncensored_actual",
    "uncensored_absolute",
    "mase",
    "rmsse",
)


def error_sums(
    forecast: Array, actual: Array, censored: Array, change: Array, squared_change: Array
) -> dict[str, Array]:
    """All are nodes x points, and `actual` is NaN where it is not scored."""
    error = forecast - actual
    scored = ~np.isnan(error)
    parts = {
        "points": scored,
        "censored": scored & censored,
        "actual": actual,
        "actual_squared": actual**2,
        "error": error,
        "absolute": np.abs(error),
        "squared": error**2,
        "relative": ratio(np.abs(error), actual),
        "positive": actual > 0,
        "uncensored_actual": actual * ~censored,
        "uncensored_absolute": np.abs(error) * ~censored,
    }
    return {
        **{name: known(values * 1.0).sum(1) for name, values in parts.items()},
        "mase": known_mean(ratio(np.abs(error), change)),
        "rmsse": np.sqrt(known_mean(ratio(error**2, squared_change))),
    }
