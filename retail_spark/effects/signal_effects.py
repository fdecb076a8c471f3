"""The factor by which outside signals multiply sales, each at its own lag.

A signal's effect cannot be part of the lift, which is known in advance: it is known only as many
steps ahead as the signal leads. So models see sales with the factor divided out, and their
forecasts are multiplied by what is expected of it at each origin.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, group_sum, label_codes, safe_divide, shift
from retail_spark.effects import constants
from retail_spark.effects.signal_screen import (
    SignalLag,
    autocorrelations,
    dispersion,
    expected_sales,
    filled,
    without_slow_movements,
)
from retail_spark.series.view import View


@dataclass(frozen=True)
class Scaling:
    """Standardises a signal by its past. That frees it from the scale of a Google Trends export,
    which is set by a peak that may lie in the future."""

    # If this is set, the signal enters as the log of itself, or of this if it is lower.
    log_floor: float | None
    mean: float
    sd: float
    # The furthest from the mean that it is believed, in standard deviations.
    bounds: tuple[float, float]

    @classmethod
    def of(cls, values: Array, *, logged: bool) -> "Scaling":
        floor = float(np.nanmin(values)) / 2 if logged else None
        values = np.log(values) if logged else values
        mean = float(np.nanmean(values))
        sd = float(np.nanstd(values))
        reach = constants.SIGNAL_EXTRAPOLATION_SDS
        bounds = ((np.nanmin(values) - mean) / sd - reach, (np.nanmax(values) - mean) / sd + reach)
        return cls(floor, mean, sd, bounds)

    def apply(self, values: Array) -> Array:
        if self.log_floor is not None:
            values = np.log(np.maximum(values, self.log_floor))
        return np.asarray(np.clip(fill_nan((values - self.mean) / self.sd), *self.bounds))


@dataclass(frozen=True)
class SignalEffect:
    pair: SignalLag
    scaling: Scaling
    # The rows of the view that it applies to, and for each the change in log sales that follows
    # one standard deviation of the signal.
    rows: Array
    coefficients: Array

    def standardised(self, view: View) -> Array:
        """A value for each past period, as it was published: not yet lagged."""
        return self.scaling.apply(_signal(view, self.pair.signal))

    def factor(self, view: View) -> Array:
        """Its rows x (past + horizon)."""
        unlagged = np.exp(np.outer(self.coefficients, self.standardised(view)))
        return shift(with_outlook(unlagged, view), self.pair.lag, fill=1.0)


def signal_factor(effects: Sequence[SignalEffect], view: View) -> Array:
    """Series x (past + horizon): all the effects together, from what the view's origin knows."""
    factor = np.ones((len(view), view.past + view.horizon))
    for effect in effects:
        factor[effect.rows] *= effect.factor(view)
    limit = np.exp(constants.MAX_LOG_SIGNAL_EFFECT)
    return np.asarray(np.clip(factor, 1 / limit, limit))


def without_signals(effects: Sequence[SignalEffect], view: View) -> View:
    """The view, with the sales that there would have been at the signals' means."""
    if not effects:
        return view
    return replace(view, y=view.y / signal_factor(effects, view)[:, : view.past])


def with_outlook(values: Array, view: View) -> Array:
    """From rows x past to rows x (past + horizon). The latest value returns to the recent mean, as
    fast as such departures have in the past."""
    usual = ewma(values, view.calendar.weeks(constants.SIGNAL_MEAN_HALF_LIFE_WEEKS, least=3))
    departure = fill_nan(values - usual)
    persistence = np.clip(autocorrelations(departure, 1), 0, constants.MAX_PERSISTENCE)
    ahead = usual[:, -1:] + departure[:, -1:] * persistence ** np.arange(1, view.horizon + 1)
    return np.concatenate([values, ahead], axis=1)


def fit_signal_effects(view: View, pairs: Mapping[SignalLag, Array]) -> list[SignalEffect]:
    """Poisson regression on each pair in turn, given the others, the lift and a local level.

    `pairs` are as `screen_signals` returns them.
    """
    effects: list[SignalEffect] = []
    for pair, mask in pairs.items():
        rows = np.flatnonzero(mask)
        effects.append(_best_form(pair, rows, without_signals(effects, view).take(rows)))
    if len(effects) > 1:
        for number, effect in enumerate(effects):
            others = without_signals(effects[:number] + effects[number + 1 :], view)
            effects[number] = _fit(effect, others.take(effect.rows))[0]
    return effects


def _signal(view: View, number: int) -> Array:
    assert view.context.signals is not None
    return np.asarray(filled(view.context.signals[number], view))


def _best_form(pair: SignalLag, rows: Array, view: View) -> SignalEffect:
    """Sales may follow the signal or its log. `view` has only these `rows`."""
    values = _signal(view, pair.signal)
    forms = [False, True] if np.nanmin(values) > 0 else [False]
    starts = [
        SignalEffect(pair, Scaling.of(values, logged=logged), rows, np.zeros(len(rows)))
        for logged in forms
    ]
    return min((_fit(start, view) for start in starts), key=lambda fit: fit[1])[0]


def _fit(effect: SignalEffect, view: View) -> tuple[SignalEffect, float]:
    """Newton's method from the effect's coefficients, and the sum of the series' log dispersions.
    `view` has only the effect's rows."""
    lagged = shift(effect.standardised(view), effect.pair.lag, fill=0.0)
    swing = without_slow_movements(lagged[None], view)[0]
    coefficients = effect.coefficients
    for _ in range(constants.SIGNAL_NEWTON_STEPS):
        lift = view.lift[:, : view.past] * np.exp(np.outer(coefficients, lagged))
        expected = expected_sales(replace(view, lift=lift))
        noise = dispersion(view.y, expected)
        information = expected @ swing**2
        step = safe_divide((fill_nan(view.y) - expected) @ swing, information, 0)
        own = coefficients + np.clip(step, -constants.SIGNAL_MAX_STEP, constants.SIGNAL_MAX_STEP)
        coefficients = _shrunk(own, safe_divide(information, noise, 0), view)
    return replace(effect, coefficients=coefficients), float(np.log(noise[noise > 0]).sum())


def _shrunk(estimates: Array, precision: Array, view: View) -> Array:
    """Empirical Bayes: the mean of the series' estimates, plus each category's, item's and
    series' departure as far as such departures exceed their noise."""
    result = np.full(len(view), safe_divide(precision @ estimates, precision.sum(), 0))
    for groups in (label_codes(view.category), label_codes(view.item), np.arange(len(view))):
        weight = group_sum(precision, groups)
        departure = safe_divide(group_sum(precision * (estimates - result), groups), weight, 0)
        excess = weight @ departure**2 - (weight > 0).sum()
        variance = max(float(safe_divide(excess, weight.sum(), 0)), 0)
        result += (departure * variance * weight / (1 + variance * weight))[groups]
    return result
