"""Find which outside signals lead sales, and by how many periods.

Two series that each wander look related by chance. So sales and signals both lose their slow
movements and are prewhitened, as in Box and Jenkins' method for transfer functions. Every pair of
a signal and a lag is then tested by rank correlation, so that one spike in each proves nothing.
Pairs are added one at a time while the best passes a Bonferroni test.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from retail_spark.arrays import Array, ewma, fill_nan, group_sum, nan_mean, safe_divide, shift
from retail_spark.effects import constants
from retail_spark.effects.baseline import baseline
from retail_spark.series.view import View


class SignalLag(NamedTuple):
    # The signal's position in `Context.signal_names`.
    signal: int
    # The periods by which it leads sales, from 1.
    lag: int


def screen_signals(view: View, keep: int | None) -> dict[SignalLag, Array]:
    """The pairs that explain what the view's lift leaves of its sales, each with a mask of the
    series that it was found for. A series gets at most `keep` of them.

    The search runs over all the series that share their signals, then over each category, and
    then over each item, which starts from what its category found.
    """
    signals = view.context.signals
    if signals is None or not view.matches.any() or keep == 0:
        return {}
    swings = without_slow_movements(filled(signals, view), view)
    expected = expected_sales(view)
    weight = safe_divide(1, dispersion(view.y, expected), 0)[:, None]
    sold = fill_nan(view.y) * weight
    expected = expected * weight
    found: list[list[SignalLag]] = [[] for _ in range(len(view))]
    for rows in _nested_groups(view, size=expected.sum(1)):
        candidates = np.flatnonzero(view.matches[rows[0]])
        surprise = _log_surprise(sold[rows].sum(0), expected[rows].sum(0))
        chosen = _select(surprise, swings, candidates, found[rows[0]], view=view, keep=keep)
        for row in rows:
            found[row] = chosen
    pairs = sorted({pair for own in found for pair in own})
    return {pair: np.array([pair in own for own in found]) for pair in pairs}


def filled(signals: Array, view: View) -> Array:
    """Signals x past, in which a missing value is the signal's mean up to then."""
    return fill_nan(signals, ewma(signals, _bandwidth(view)))


def without_slow_movements(values: Array, view: View) -> Array:
    """Rows x past, less their local mean. It is 0 where a value is missing."""
    known = ~np.isnan(values)
    centred = fill_nan(values - nan_mean(values)[:, None])
    return np.asarray(
        (centred - baseline(centred, known, _bandwidth(view), local_linear=False)) * known
    )


def expected_sales(view: View) -> Array:
    """Series x past: a local level times the lift, and 0 where the sales are not known."""
    lift = view.lift[:, : view.past] * ~np.isnan(view.y)
    return np.asarray(baseline(fill_nan(view.y), lift, _bandwidth(view), local_linear=False) * lift)


def dispersion(y: Array, expected: Array) -> Array:
    """Each series' variance over its mean, from two arrays of series x past."""
    squares = ((fill_nan(y) - expected) ** 2).sum(1)
    exact = constants.SIGNAL_LEAST_ERROR**2 * (expected**2).sum(1)
    return safe_divide(np.maximum(squares, exact), expected.sum(1), 0)


def _bandwidth(view: View) -> int:
    return view.calendar.weeks(constants.SIGNAL_BANDWIDTH_WEEKS, least=4)


def _nested_groups(view: View, size: Array) -> Iterator[Array]:
    """The rows of each group, from the widest groups to the narrowest. Of each kind there are at
    most SIGNAL_MAX_GROUPS, the largest by `size`, since small ones could prove nothing."""
    parents = np.unique(view.matches, axis=0, return_inverse=True)[1].ravel()
    parent_sizes = np.full(len(view), len(view) + 1)
    for labels in (np.zeros(len(view)), view.category, view.item):
        groups = pd.MultiIndex.from_arrays([parents, labels]).factorize()[0]
        sizes = np.bincount(groups)[groups]
        is_new = (sizes < parent_sizes) & view.matches.any(1)
        totals = group_sum(size * is_new, groups)
        for group in np.argsort(-totals, kind="stable")[: constants.SIGNAL_MAX_GROUPS]:
            if totals[group] > 0:
                yield np.flatnonzero(groups == group)
        parents = groups
        parent_sizes = sizes


def _log_surprise(sold: Array, expected: Array) -> Array:
    """For each period, the log of a group's sales over those expected; NaN if none were."""
    floor = constants.SIGNAL_LOG_FLOOR * expected
    return np.log(safe_divide(sold + floor, expected + floor))


def _select(
    surprise: Array,
    swings: Array,
    candidates: Array,
    inherited: list[SignalLag],
    *,
    view: View,
    keep: int | None,
) -> list[SignalLag]:
    """Forward selection for one group. `surprise` has a value per period, `swings` is signals x
    periods, and `candidates` are the positions of the signals that apply."""
    known = ~np.isnan(surprise)
    longest = min(view.calendar.weeks(constants.SIGNAL_MAX_LAG_WEEKS, least=4), known.sum() // 4)
    chosen = list(inherited)
    if known.sum() < constants.SIGNAL_MIN_PERIODS:
        return chosen
    threshold = -special.ndtri(constants.SIGNAL_FALSE_ALARMS / (2 * len(candidates) * longest))
    while len(chosen) < min(keep or np.inf, known.sum() // constants.SIGNAL_PERIODS_PER_PAIR):
        lagged = [shift(swings[signal], lag, fill=0.0) for signal, lag in chosen]
        design = np.column_stack([np.ones(len(known)), *lagged])
        residual = (
            surprise - design @ np.linalg.lstsq(design[known], surprise[known], rcond=None)[0]
        )
        z = np.abs(_z_scores(residual, swings[candidates], longest))
        for signal, lag in chosen:
            z[candidates == signal, lag - 1 : lag] = 0
        if z.max() < threshold:
            break
        best, lag_index = np.unravel_index(z.argmax(), z.shape)
        chosen.append(SignalLag(int(candidates[best]), int(lag_index) + 1))
    return chosen


def _z_scores(residual: Array, swings: Array, longest: int) -> Array:
    """Signals x lags from 1: the rank correlation of each with the (period,) residual, over its
    standard error if they were unrelated."""
    known = ~np.isnan(residual)
    residual = fill_nan(residual)
    persistence = np.clip(autocorrelations(residual[None], 1)[0, 0], 0, constants.MAX_PERSISTENCE)
    sales = np.zeros(len(residual))
    sales[known] = _ranks((residual - persistence * shift(residual, 1, fill=0.0))[known])
    signals = _ranks(swings - persistence * shift(swings, 1, fill=0.0))
    # Each row holds the sales that follow each period by one of the lags.
    later = np.array([np.r_[sales[lag:], np.zeros(lag)] for lag in range(1, longest + 1)])
    variance = (signals**2 @ (later != 0).T) * (sales[known] ** 2).mean()
    # This is Bartlett's allowance for the autocorrelation that prewhitening left in both.
    shared = autocorrelations(signals, longest) @ autocorrelations(sales[None], longest)[0]
    variance *= np.maximum(1 + 2 * shared, 1)[:, None]
    return safe_divide(signals @ later.T, np.sqrt(variance), 0)


def _ranks(values: Array) -> Array:
    """Ranks along the last axis, centred on 0. Rounding keeps float noise from breaking ties."""
    scale = np.abs(values).max(-1, keepdims=True)
    ranks = stats.rankdata(np.round(safe_divide(values, scale, 0), 5), axis=-1)
    return np.asarray(ranks - ranks.mean(-1, keepdims=True))


def autocorrelations(values: Array, longest: int) -> Array:
    """Rows x lags from 1, of rows x periods that are centred on 0."""
    products = [(values[:, lag:] * values[:, :-lag]).sum(1) for lag in range(1, longest + 1)]
    return safe_divide(np.column_stack(products), (values**2).sum(1)[:, None], 0)
