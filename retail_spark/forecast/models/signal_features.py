"""Outside signals as features, and the screening that chooses among them."""

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, safe_divide
from retail_spark.forecast.models.constants import SCREENING_ROWS, SIGNAL_HALF_LIFE_WEEKS
from retail_spark.series.examples import Examples
from retail_spark.series.view import View


def relative_signals(view: View) -> Array:
    """Signals x past: each signal's departure from its own recent mean, as a share of it.

    A Google Trends export is scaled so that its peak is 100. That peak may lie after the origin,
    and only such a ratio is free of it.
    """
    signals = np.empty((0, view.past)) if view.context.signals is None else view.context.signals
    half_life = view.calendar.weeks(SIGNAL_HALF_LIFE_WEEKS, least=3)
    return safe_divide(signals - ewma(signals, half_life), ewma(np.abs(signals), half_life))


def signal_features(view: View, rows: Examples, chosen: Array) -> Array:
    """Examples x chosen signals, read at the origin. NaN where a signal does not apply."""
    signals = relative_signals(view)[chosen].astype(np.float32)
    applies = view.matches[:, chosen][rows.series]
    return np.where(applies, signals[:, rows.origin].T, np.nan)


def screen_signals(view: View, rows: Examples, target: Array, keep: int | None) -> Array:
    """The positions of the first `keep` signals that enter a lasso path for `target`, which has a
    value per example. If `keep` is None, all the signals that apply to any series are kept."""
    candidates = np.flatnonzero(view.matches.any(axis=0))
    if keep is None or len(candidates) <= keep:
        return candidates
    from sklearn.linear_model import lars_path

    sample = np.arange(0, len(target), max(len(target) // SCREENING_ROWS, 1))
    x = fill_nan(signal_features(view, rows.take(sample), candidates)).astype(float)
    x = safe_divide(x - x.mean(0), x.std(0), 0)
    y = target[sample] - target[sample].mean()
    _, entered, _ = lars_path(x, y, method="lasso", max_iter=keep)
    return np.sort(candidates[np.array(entered, dtype=int)])
