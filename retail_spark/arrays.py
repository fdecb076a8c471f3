"""Array operations along time, the last axis, that treat NaN as 'not known'."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def safe_divide(top: Any, bottom: Any, otherwise: Any = np.nan) -> Array:
    """`top / bottom`, or `otherwise` where the bottom is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(np.asarray(bottom) > 0, np.divide(top, bottom), otherwise))


def fill_nan(values: Array, otherwise: Any = 0.0) -> Array:
    return np.where(np.isnan(values), otherwise, values)


def nan_mean(values: Array, axis: Any = -1, otherwise: Any = np.nan) -> Array:
    return safe_divide(fill_nan(values).sum(axis), (~np.isnan(values)).sum(axis), otherwise)


def nan_quantile(values: Array, level: float) -> Array:
    """The known value at or just above this quantile; far quicker than `np.nanquantile`."""
    count = (~np.isnan(values)).sum(-1, keepdims=True)
    rank = np.ceil(level * np.maximum(count - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values, axis=-1), rank, axis=-1)[..., 0]


def last_true(mask: Array) -> Array:
    """For each period, the latest period up to it where `mask` holds, or -1."""
    positions = np.arange(mask.shape[-1], dtype=np.int32)
    return np.maximum.accumulate(np.where(mask, positions, -1), axis=-1)


def fill_forward(values: Array) -> Array:
    return np.take_along_axis(values, np.maximum(last_true(~np.isnan(values)), 0), axis=-1)


def fill_backward(values: Array) -> Array:
    return fill_forward(values[..., ::-1])[..., ::-1]


def shift(values: Array, periods: int, fill: Any = np.nan) -> Array:
    """Each period takes the value from `periods` earlier."""
    moved = np.full_like(values, fill)
    kept = values.shape[-1] - periods
    if kept > 0:
        moved[..., periods:] = values[..., :kept]
    return moved


def pad(values: Array, length: int, fill: Any = np.nan) -> Array:
    """Cut or extend to `length` periods."""
    extra = np.full((*values.shape[:-1], max(length - values.shape[-1], 0)), fill, values.dtype)
    return np.concatenate([values[..., :length], extra], axis=-1)


def rolling_sum(values: Array, window: int) -> Array:
    total = np.cumsum(values, axis=-1, dtype=float)
    total[..., window:] -= total[..., :-window].copy()
    return total


def rolling_mean(values: Array, window: int) -> Array:
    return safe_divide(
        rolling_sum(fill_nan(values), window), rolling_sum(~np.isnan(values), window)
    )


def ewm_sum(values: Array, half_life: float) -> Array:
    """A running sum in which each value's weight halves every `half_life` periods."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -(0.5 ** (1 / half_life))], values, axis=-1))


def ewm_sums_at(values: Array, half_life: float, periods: Array) -> Array:
    """`fading_sum` in these periods. For a few of them a product is far quicker than a filter."""
    if len(periods) > 40:
        return ewm_sum(values, half_life)[:, periods]
    age = periods - np.arange(values.shape[1])[:, None]
    return np.asarray(values @ (0.5 ** np.clip(age / half_life, 0, 900) * (age >= 0)))


def ewma(values: Array, half_life: float) -> Array:
    return safe_divide(ewm_sum(fill_nan(values), half_life), ewm_sum(~np.isnan(values), half_life))


def indicator_matrix(groups: Array, count: int | None = None) -> Any:
    """A sparse matrix, groups x rows; `groups` holds codes from 0."""
    from scipy.sparse import csc_array

    rows = len(groups)
    count = int(groups.max(initial=-1)) + 1 if count is None else count
    # SciPy does not check the codes, and would write outside the result.
    if rows and not 0 <= groups.min() <= groups.max() < count:
        raise ValueError(f"Group codes must lie in 0 to {count - 1}.")
    return csc_array((np.ones(rows), groups, np.arange(rows + 1)), shape=(count, rows))


def group_sum(values: Array, groups: Array, count: int | None = None) -> Array:
    """Add up the rows of each group."""
    members = indicator_matrix(groups, count)
    flat = values.reshape(len(groups), math.prod(values.shape[1:]))
    return np.asarray(members @ flat).reshape(members.shape[0], *values.shape[1:])


def label_codes(labels: Any) -> Array:
    """Number the distinct labels from 0, in sorted order."""
    return np.unique(np.asarray(labels), return_inverse=True)[1]
