"""Sums of errors per node, from which every metric of any set of nodes follows."""

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide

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
    error = fill_nan(error)
    actual = fill_nan(actual)
    plain = 1.0 - censored
    absolute = np.abs(error)

    def dot(left: Array, right: Array) -> Array:
        return np.asarray(np.einsum("np,np->n", left, right))

    def scaled(values: Array, scale: Array) -> Array:
        usable = scored & (scale > 0)
        return safe_divide(dot(values, usable / np.fmax(scale, 1e-300)), usable.sum(1))

    return {
        "points": scored.sum(1),
        "censored": (scored & censored).sum(1),
        "actual": actual.sum(1),
        "actual_squared": dot(actual, actual),
        "error": error.sum(1),
        "absolute": absolute.sum(1),
        "squared": dot(error, error),
        "relative": dot(absolute, (actual > 0) / np.maximum(actual, 1e-300)),
        "positive": (actual > 0).sum(1),
        "uncensored_actual": dot(actual, plain),
        "uncensored_absolute": dot(absolute, plain),
        "mase": scaled(absolute, change),
        "rmsse": np.sqrt(scaled(error**2, squared_change)),
    }
