"""Learn a view's *profile*: its lift, its signals, and the weights of its level and trend.

The effects are backfitted. Each is estimated in turn from what the others leave unexplained, first
the regression on price and drivers and then each of the calendar's cycles, for a few rounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, indicator_matrix, safe_divide
from retail_spark.effects import constants
from retail_spark.effects.baseline import baseline
from retail_spark.effects.groupings import groupings
from retail_spark.effects.level import learn_level_weights
from retail_spark.effects.level_shifts import find_level_shifts
from retail_spark.effects.regressors import HOLIDAY, PRICE, PROMOTION, SEASON
from retail_spark.effects.responses import Responses
from retail_spark.effects.seasonality import Cycle, cycles
from retail_spark.effects.shrinkage import slot_factors
from retail_spark.effects.signal_effects import SignalEffect, fit_signal_effects, without_signals
from retail_spark.effects.signal_screen import screen_signals
from retail_spark.series.view import View

EFFECT_NAMES = (SEASON, HOLIDAY, PRICE, PROMOTION)


@dataclass(frozen=True)
class Profile:
    # With its `lift`, `deal` and `memory`, and with the signals' factor divided out of its sales.
    # A series whose level has shifted lacks the sales from before that.
    view: View
    # The result of `learn_effects`.
    effects: dict[str, Array]
    signals: list[SignalEffect]


def learn_profile(view: View, signals_kept: int | None, horizon: int | None = None) -> Profile:
    """Learn from the view's latest years. A series keeps at most so many lagged signals. The level
    is weighted for forecasts over `horizon`, by default the view's."""
    view = view.recent(constants.PROFILE_YEARS[view.calendar.frequency] * view.calendar.year)
    effects = learn_effects(view)
    signals: list[SignalEffect] = []
    if pairs := screen_signals(with_effects(view, effects), signals_kept):
        # The calendar's effects have taken some of what the signals did for a season.
        for _ in range(constants.SIGNAL_BACKFIT_ROUNDS):
            signals = fit_signal_effects(with_effects(view, effects), pairs)
            effects = learn_effects(without_signals(signals, view))
    view = without_signals(signals, view)
    effects = _without_shifts(view, effects)
    profiled = with_effects(view, effects)
    restarted = find_level_shifts(profiled).restart(profiled)
    memory = learn_level_weights(restarted, horizon)
    return Profile(replace(restarted, memory=memory), effects, signals)


def _without_shifts(view: View, effects: dict[str, Array]) -> dict[str, Array]:
    """The `effects`, learnt again for the series whose level has shifted, from before it did.

    With a year of history, part of a shift is at first taken for a season, which would then be
    forecast to end.
    """
    if view.past < view.calendar.year:
        return effects
    start = find_level_shifts(with_effects(view, effects)).start
    shifted = start > 0
    if not shifted.any():
        return effects
    is_after = shifted[:, None] & (view.periods[: view.past] >= start[:, None])
    before = replace(view, y=np.where(is_after, np.nan, view.y))
    stride = len(view) // constants.RELEARNT_SERIES + 1
    if stride == 1:
        return learn_effects(before)
    # In a large cohort, a sample of the others is enough to show the effects that all share.
    rows = shifted | (np.arange(len(view)) % stride == 0)
    for name, logs in learn_effects(before.take(rows)).items():
        effects[name] = effects[name].copy()
        effects[name][shifted] = logs[shifted[rows]]
    return effects


def with_profile(view: View) -> View:
    """The view's latest years, with its `lift`, `deal` and `memory`. It takes no signals."""
    return learn_profile(view, signals_kept=0).view


def learn_effects(view: View) -> dict[str, Array]:
    """The log of each effect in EFFECT_NAMES, series x (past + horizon)."""
    backfit = _Backfit(replace(view, y=_informative_sales(view.y)))
    for newton_steps in constants.NEWTON_STEPS_BY_ROUND:
        backfit.run_round(newton_steps)
    return backfit.log_effects()


def _informative_sales(y: Array) -> Array:
    """`y`, series x past, with the sales that would mislead about the effects made unknown.

    A history begins at its first sale, so that period is a sale whatever the season. In a long tail
    those crowd into the first weeks of the data, which would then look like a yearly peak. And a
    series with only a handful of sales has no baseline to measure an effect against.
    """
    sold = y > 0
    sales = sold.sum(1)
    is_slow = (sales > 0) & (sales <= constants.SLOW_MOVER_SHARE * y.shape[1])
    if not is_slow.any():
        return y
    # A launch or a short season has few sales too, but they come close together.
    is_scattered = (sales <= 2) | (sales <= constants.SLOW_MOVER_SHARE * (~np.isnan(y)).sum(1))
    y = y.copy()
    y[is_slow, sold[is_slow].argmax(1)] = np.nan
    y[is_slow & is_scattered & (sales <= constants.TOO_FEW_SALES)] = np.nan
    return y


def with_effects(view: View, parts: Mapping[str, Array]) -> View:
    """The view with `lift` and `deal` set from `parts`, the result of `learn_effects`."""
    lift = np.exp(_bounded(sum(parts.values())))
    return replace(view, lift=lift, deal=_bounded(parts[PRICE] + parts[PROMOTION]))


def _bounded(log_lift: Array | int) -> Array:
    """The same shape, held within MAX_LOG_LIFT."""
    return np.asarray(np.clip(log_lift, -constants.MAX_LOG_LIFT, constants.MAX_LOG_LIFT))


@dataclass(frozen=True)
class _Noise:
    # Series x past. These weights give each series an equal say, whatever its size or unit.
    weight: Array
    # For each grouping, each group's variance over its mean. It is measured on the group's sum,
    # which includes the shocks that its series share.
    dispersion: dict[str, Array]
    # Series x past: the sales, with peaks that nothing explains capped.
    capped_sales: Array


class _Backfit:
    def __init__(self, view: View) -> None:
        self._view = view
        self._groupings = groupings(view)
        self._known = ~np.isnan(view.y)
        self._sold = fill_nan(view.y).astype(np.float32)
        self._responses = Responses(view, self._groupings)
        self._cycles = [each for each in cycles(view) if (each.slot[..., : view.past] >= 0).any()]
        self._members = {
            name: indicator_matrix(groups).astype(np.float32)
            for name, groups in self._groupings.items()
        }
        # By the cycle's name: the log of its effect, series x (past + horizon).
        self._cycle_effects: dict[str, Array] = {}
        age = np.arange(view.past, dtype=np.float32)[::-1]
        self._recency = 0.5 ** (age / (constants.RECENCY_HALF_LIFE_YEARS * view.calendar.year))

    def run_round(self, newton_steps: int) -> None:
        """Update the regression given the cycles, and then each cycle given all the rest."""
        past = self._view.past
        log_cycles = self._total_over_past(self._cycle_effects)
        self._responses.learn(log_cycles, newton_steps)
        log_responses = self._total_over_past(self._responses.log_effects())
        lift = np.exp(_bounded(log_cycles + log_responses)) * self._known
        # A promoted period says less about the calendar, since the promotion's own size is in
        # doubt.
        typical = np.median(log_responses, axis=1, keepdims=True)
        reliability = np.exp(-np.maximum(log_responses - typical, 0))
        noise = self._noise(lift, reliability)
        for cycle in self._cycles:
            if cycle.yearly:
                expected = self._expected_for_yearly(noise.capped_sales, lift, reliability)
            else:
                expected = self._expected(lift, reliability)
            # The cycle is estimated afresh, so its last estimate is taken out of what is expected.
            previous: Array | np.float32 = np.float32(1)
            if cycle.name in self._cycle_effects:
                previous = np.exp(self._cycle_effects[cycle.name][:, :past])
            log_effect = self._learn_cycle(
                cycle,
                sold=noise.weight * self._sold,
                expected=noise.weight * expected / previous,
                dispersion=noise.dispersion,
            )
            self._cycle_effects[cycle.name] = log_effect
            lift *= np.exp(log_effect[:, :past]) / previous

    def log_effects(self) -> dict[str, Array]:
        """The regressors and the cycles, added up under EFFECT_NAMES."""
        totals = dict.fromkeys(EFFECT_NAMES, np.zeros(self._view.price.shape, dtype=np.float32))
        for effect, logs in self._responses.log_effects().items():
            totals[effect] = totals[effect] + logs
        for cycle in self._cycles:
            totals[cycle.effect] = totals[cycle.effect] + self._cycle_effects[cycle.name]
        return totals

    def _total_over_past(self, log_effects: Mapping[str, Array]) -> Array:
        """The sum of these effects, series x past."""
        past = self._view.past
        return sum((each[:, :past] for each in log_effects.values()), np.zeros_like(self._sold))

    def _group_sum(self, grouping: str, values: Array) -> Array:
        """From series x ... to groups x ..."""
        sums = self._members[grouping] @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(-1, *values.shape[1:])

    def _expected(self, lift: Array, reliability: Array) -> Array:
        """A local baseline times the lift. All the arrays are series x past."""
        bandwidth = self._view.calendar.weeks(constants.SHORT_BANDWIDTH_WEEKS, least=3)
        level = baseline(
            self._sold * reliability, lift * reliability, bandwidth, local_linear=False
        )
        return np.asarray(level * lift)

    def _expected_for_yearly(self, sold: Array, lift: Array, reliability: Array) -> Array:
        """As `_expected`, from a baseline that is too slow to follow the season."""
        # A peak counts as one period, or the part of it not yet learnt would raise the baseline.
        weight = reliability / np.maximum(lift * reliability, 1)
        bandwidth = constants.YEARLY_BANDWIDTH_YEARS * self._view.calendar.year
        level = baseline(sold * weight, lift * weight, bandwidth, local_linear=True)
        return np.asarray(level * lift)

    def _noise(self, lift: Array, reliability: Array) -> _Noise:
        """How far sales scatter around what is expected. Both arrays are series x past."""
        expected = self._expected(lift, reliability)
        own = _dispersion(self._sold * reliability, expected * reliability)
        own = own.astype(np.float32)[:, None]
        weight = reliability * safe_divide(1, own, np.float32(0))
        weighted_sold = weight * self._sold
        weighted_expected = weight * expected
        by_grouping = {}
        for name in self._groupings:
            group_sold = self._group_sum(name, weighted_sold)
            by_grouping[name] = _dispersion(group_sold, self._group_sum(name, weighted_expected))
        sd = np.sqrt(own * expected)
        cap = expected + constants.PEAK_CAP_SDS * sd + constants.PEAK_CAP_DISPERSIONS * own
        return _Noise(weight * self._recency, by_grouping, np.minimum(self._sold, cap))

    def _learn_cycle(
        self, cycle: Cycle, sold: Array, expected: Array, dispersion: dict[str, Array]
    ) -> Array:
        """The cycle's log effect, series x (past + horizon), from two arrays of series x past."""
        sold, expected = cycle.sum_by_slot(sold, expected)
        peak_probability = constants.PEAK_PROBABILITY if cycle.peaks else 0.0

        def top_down(own_peaks: Array | None) -> tuple[Array, Array]:
            """The product of all groupings' factors, and the last one's, both series x slots.
            `own_peaks` are divided out of the sales that groups of series see."""
            product = np.ones((len(sold), sold.shape[-1]), dtype=np.float32)
            factors = product
            for name, groups in self._groupings.items():
                group_sold = sold
                group_expected = expected * product[:, None]
                if name != "series":
                    group_sold = self._group_sum(
                        name, sold if own_peaks is None else sold / own_peaks
                    )
                    group_expected = self._group_sum(name, group_expected)
                by_group = slot_factors(
                    group_sold,
                    group_expected,
                    dispersion=dispersion[name],
                    kept_if_seen_once=_kept_if_seen_once(name, groups),
                    peak_probability=peak_probability,
                )
                factors = by_group[groups]
                product = product * factors
            return product, factors

        factors, own_factors = top_down(own_peaks=None)
        if 1 < len(sold) < constants.FEW_SERIES:
            factors, _ = top_down(own_peaks=np.maximum(own_factors, 1)[:, None])
        seen_once = (expected.sum(0) > 0).sum(0) == 1
        logs = np.log(factors) * np.where(seen_once, constants.SEEN_ONCE_OVERALL, 1)
        logs *= np.abs(logs) >= cycle.least_log_effect
        return cycle.by_period(logs.astype(np.float32))


def _kept_if_seen_once(grouping: str, groups: Array) -> Array:
    """For each group, the share of its departure that is kept in a slot that occurred once."""
    if grouping == "all":
        return np.ones(1)
    is_large = np.bincount(groups) >= constants.LARGE_GROUP_SERIES
    return np.where(is_large, constants.SEEN_ONCE_LARGE_GROUP, constants.SEEN_ONCE_SMALL_GROUP)


def _dispersion(sold: Array, expected: Array) -> Array:
    """Each row's variance over its mean, from rows x past. Peaks are capped, to be robust."""
    count = (expected > 0).sum(1)
    squares = safe_divide((sold - expected) ** 2, expected, 0)
    mean_square = safe_divide(squares.sum(1), count, 0)
    squares = np.minimum(squares, constants.MAX_RESIDUAL_RATIO * mean_square[:, None])
    prior = constants.DISPERSION_PRIOR_SQUARED_ERROR * safe_divide(expected.sum(1), count, 0)
    degrees_of_freedom = np.maximum(constants.DEGREES_OF_FREEDOM_SHARE * count - 1, 1)
    return np.asarray((squares.sum(1) + prior) / degrees_of_freedom)
