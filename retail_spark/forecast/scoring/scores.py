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
    forecast: Array, actual: Array, censored: Array, mase_scale: Array, rmsse_scale: Array
) -> dict[str, Array]:
    """Each of SUMS for each node. All arguments are nodes x points, and `actual` is NaN where a
    point is not scored."""
    error = forecast - actual
    scored = ~np.isnan(error)
    error = fill_nan(error)
    actual = fill_nan(actual)
    uncensored = 1.0 - censored
    absolute = np.abs(error)

    def dot(left: Array, right: Array) -> Array:
        """From two arrays of nodes x points, the sum of their products for each node."""
        return np.asarray(np.einsum("np,np->n", left, right))

    def scaled(values: Array, scale: Array) -> Array:
        """For each node, the mean over its points of `values` divided by `scale`."""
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
        "uncensored_actual": dot(actual, uncensored),
        "uncensored_absolute": dot(absolute, uncensored),
        "mase": scaled(absolute, mase_scale),
        "rmsse": np.sqrt(scaled(error**2, rmsse_scale)),
    }
