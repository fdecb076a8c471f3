"""Small NumPy helpers for arrays whose last axis is time, and in which NaN means "not known".

Unless its docstring says otherwise, a function takes an array of any shape, such as series x
periods, and returns one of the same shape.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# For up to this many periods, a matrix product is quicker than filtering the whole history.
_MAX_PERIODS_BY_PRODUCT = 40


def safe_divide(numerator: Any, denominator: Any, otherwise: Any = np.nan) -> Array:
    """The broadcast quotient, or `otherwise` where the denominator is zero, negative or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        quotient = np.divide(numerator, denominator)
        return np.asarray(np.where(np.asarray(denominator) > 0, quotient, otherwise))


def fill_nan(values: Array, otherwise: Any = 0.0) -> Array:
    """Replace NaN with `otherwise`. Unlike `np.nan_to_num`, this leaves infinities alone."""
    return np.where(np.isnan(values), otherwise, values)


def nan_mean(values: Array, axis: Any = -1, otherwise: Any = np.nan) -> Array:
    """The mean of the known values along `axis`, which is dropped; `otherwise` if none is known."""
    return safe_divide(fill_nan(values).sum(axis), (~np.isnan(values)).sum(axis), otherwise)


def nan_quantile(values: Array, level: float) -> Array:
    """The known value at or just above this quantile of the last axis, which is dropped. It is
    far quicker than `np.nanquantile`."""
    count = (~np.isnan(values)).sum(-1, keepdims=True)
    rank = np.ceil(level * np.maximum(count - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values, axis=-1), rank, axis=-1)[..., 0]


def last_true(mask: Array) -> Array:
    """For each period, the number of the latest period up to it in which `mask` holds, or -1."""
    positions = np.arange(mask.shape[-1], dtype=np.int32)
    return np.maximum.accumulate(np.where(mask, positions, -1), axis=-1)


def next_true(mask: Array) -> Array:
    """For each period, the first period from it on in which `mask` holds, or the axis' length."""
    return np.asarray(mask.shape[-1] - 1 - last_true(mask[..., ::-1])[..., ::-1])


def fill_forward(values: Array) -> Array:
    """Replace NaN with the latest known value. NaN before the first known value stays."""
    last_known = np.maximum(last_true(~np.isnan(values)), 0)
    return np.take_along_axis(values, last_known, axis=-1)


def fill_backward(values: Array) -> Array:
    """Replace NaN with the next known value. NaN after the last known value stays."""
    return fill_forward(values[..., ::-1])[..., ::-1]


def shift(values: Array, periods: int, fill: Any = np.nan) -> Array:
    """Lag the values, so that each period takes the value from `periods` earlier."""
    moved = np.full_like(values, fill)
    kept = values.shape[-1] - periods
    if kept > 0:
        moved[..., periods:] = values[..., :kept]
    return moved


def pad(values: Array, length: int, fill: Any = np.nan) -> Array:
    """Cut the last axis to `length` periods, or extend it with `fill`."""
    extra = np.full((*values.shape[:-1], max(length - values.shape[-1], 0)), fill, values.dtype)
    return np.concatenate([values[..., :length], extra], axis=-1)


def sum_in_order(values: Array, axis: int) -> Array:
    """Sum along a short `axis`, first to last. Unlike with `np.sum`, the rounding depends neither
    on the array's other axes nor on zeros at the end."""
    parts = np.moveaxis(values, axis, 0)
    total = np.zeros(parts.shape[1:])
    for part in parts:
        total += part
    return total


def rolling_sum(values: Array, window: int) -> Array:
    """The sum of the `window` periods that end in each period. `values` must hold no NaN."""
    total = np.cumsum(values, axis=-1, dtype=float)
    total[..., window:] -= total[..., :-window].copy()
    return total


def rolling_mean(values: Array, window: int) -> Array:
    """The mean of the known values among the `window` periods that end in each period."""
    total = rolling_sum(fill_nan(values), window)
    return safe_divide(total, rolling_sum(~np.isnan(values), window))


def ewm_sum(values: Array, half_life: float) -> Array:
    """The exponentially weighted running sum, in which a value's weight halves every `half_life`
    periods. `values` must hold no NaN."""
    from scipy.signal import lfilter

    decay = 0.5 ** (1 / half_life)
    return np.asarray(lfilter([1.0], [1.0, -decay], values, axis=-1))


def ewm_sums_at(values: Array, half_life: float, periods: Array) -> Array:
    """`ewm_sum` in the given periods only, from series x all periods to series x `periods`."""
    if len(periods) > _MAX_PERIODS_BY_PRODUCT:
        return ewm_sum(values, half_life)[:, periods]
    age = periods - np.arange(values.shape[1])[:, None]
    # The cap on the exponent keeps the weights from underflowing.
    by_age = 0.5 ** np.minimum(np.arange(periods.max() + 1) / half_life, 900)
    return np.asarray(values @ (by_age[np.maximum(age, 0)] * (age >= 0)))


def ewma(values: Array, half_life: float) -> Array:
    """The exponentially weighted moving average of the known values up to each period."""
    return safe_divide(ewm_sum(fill_nan(values), half_life), ewm_sum(~np.isnan(values), half_life))


def indicator_matrix(groups: Array, count: int | None = None) -> Any:
    """A sparse matrix of groups x rows, with a 1 where the row belongs to the group. `groups`
    holds each row's group number, from 0."""
    from scipy.sparse import csc_array

    rows = len(groups)
    count = int(groups.max(initial=-1)) + 1 if count is None else count
    # SciPy does not check the codes, and would write outside the result.
    if rows and not 0 <= groups.min() <= groups.max() < count:
        raise ValueError(f"Group codes must lie in 0 to {count - 1}.")
    return csc_array((np.ones(rows), groups, np.arange(rows + 1)), shape=(count, rows))


def group_sum(values: Array, groups: Array, count: int | None = None) -> Array:
    """Add up the rows of each group, from rows x ... to groups x ... `groups` holds each row's
    group number, and `count` is the number of groups if the last ones may be empty."""
    members = indicator_matrix(groups, count)
    flat = values.reshape(len(groups), math.prod(values.shape[1:]))
    return np.asarray(members @ flat).reshape(members.shape[0], *values.shape[1:])


def exactly_summable(values: Array, scale: float) -> Array:
    """`values` rounded so that their sums are exact, and so the same in any order.

    That holds for sums of up to a thousand times `scale`. The rounding is about 1e-13 of `scale`.
    """
    quantum = 2.0 ** (math.ceil(math.log2(scale)) - 43)
    return np.asarray(np.rint(values / quantum) * quantum)


def label_codes(labels: Any) -> Array:
    """For each of a list of labels, its number among the distinct labels in sorted order."""
    return np.unique(np.asarray(labels), return_inverse=True)[1]
