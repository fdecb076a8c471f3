"""A series' level and trend, with the lift taken out.

The level is a weighted average of five exponentially weighted means, from a long half-life to a
short one. The slope is a weighted average of three: none, the category's, and the series' own. The
weights, which `View.memory` holds, favour the candidates that forecast best from past origins, both
for this series and for the others in its cohort.
"""

import numpy as np

from retail_spark.arrays import Array, ewm_sums_at, fill_nan, label_codes, rolling_sum, safe_divide
from retail_spark.effects import constants
from retail_spark.series.constants import DEFAULT_LEVEL_WEIGHTS, HALF_LIVES
from retail_spark.series.examples import Examples
from retail_spark.series.view import View


def half_lives(view: View) -> list[float]:
    """The five candidate half-lives in periods, from the longest to the shortest."""
    short, medium, long = HALF_LIVES[view.calendar.frequency]
    return [2 * long, long * 0.75, medium, short * 1.25, short / 2]


class LevelCandidates:
    """The candidate levels and slopes as they stood at the end of each period in `origins`.

    `levels` and `lags` hold five arrays and `slopes` holds three, each series x origins. A lag is
    the mean age of the periods in a level, by which a trend has already moved on from it.
    """

    def __init__(self, view: View, origins: Array) -> None:
        # A promoted period is weighted down, so that it counts as one ordinary period and not in
        # proportion to what it sold.
        weight = np.exp(-np.maximum(view.deal[:, : view.past], 0)) * ~np.isnan(view.y)
        # These two are series x past. A level is the ratio of their sums.
        self.sold = fill_nan(view.y) * weight
        self.exposure = view.lift[:, : view.past] * weight.astype(float)
        self._view = view
        self._origins = origins
        self._time = np.arange(view.past, dtype=float)
        self.levels = []
        self.lags = []
        timed_exposure = self.exposure * self._time
        for half_life in half_lives(view):
            total = self._sum(self.exposure, half_life)
            self.levels.append(safe_divide(self._sum(self.sold, half_life), total))
            mean_time = safe_divide(self._sum(timed_exposure, half_life), total, 0)
            self.lags.append(np.minimum(origins - mean_time, 2 * half_life))
        self.slopes = self._slopes(timed_exposure)

    def _sum(self, values: Array, half_life: float) -> Array:
        """Exponentially weighted sums, from series x past to series x origins."""
        return ewm_sums_at(values, half_life, self._origins)

    def _slopes(self, timed_exposure: Array) -> list[Array]:
        """Three slopes in units per period: zero, the category's growth rate times the series'
        level, and the series' own weighted regression on time. Each is series x origins."""
        view = self._view
        half_life = view.calendar.weeks(constants.SLOPE_HALF_LIFE_WEEKS, least=4)
        total = self._sum(self.exposure, half_life)

        def mean(values: Array) -> Array:
            return safe_divide(self._sum(values, half_life), total, 0)

        level = mean(self.sold)
        mean_time = mean(timed_exposure)
        variance = np.maximum(mean(timed_exposure * self._time) - mean_time**2, 0)
        covariance = mean(self.sold * self._time) - mean_time * level
        own_slope = covariance / (variance + constants.SLOPE_RIDGE * half_life**2)
        has_history = total > 1

        category = label_codes(view.category)
        weight = np.sqrt(level) * variance * has_history
        growth = view.group_totals(weight * safe_divide(own_slope, level, 0), category)
        category_rate = safe_divide(growth, view.group_totals(weight, category), 0)
        return [np.zeros_like(own_slope), category_rate * level, own_slope * has_history]

    def averaged(self) -> tuple[Array, Array, Array]:
        """The level, lag and slope under the view's weights, each series x origins."""
        weights = self._view.memory.T[..., None]
        level_weights = weights[: len(self.levels)]
        slope_weights = weights[len(self.levels) :]
        level = (level_weights * self.levels).sum(0)
        lag = (level_weights * self.lags).sum(0)
        slope = (slope_weights * self.slopes).sum(0)
        return level, lag, slope


def damped_trend(
    view: View, level: Array, *, lag: Array, slope: Array, step: Array | float
) -> Array:
    """The level `step` periods after its origin. The arrays are broadcast against each other."""
    time_constant = view.calendar.weeks(constants.TREND_DAMPING_WEEKS, least=3) / np.log(2)
    periods_of_growth = lag - time_constant * np.expm1(-step / time_constant)
    lowest = constants.MIN_TREND_FACTOR * level
    highest = constants.MAX_TREND_FACTOR * level
    return np.asarray(np.clip(level + slope * periods_of_growth, lowest, highest))


def levels_for(view: View, rows: Examples) -> tuple[Array, Array]:
    """One value per example: the level at its origin, and that level carried on to its target."""
    level, lag, slope = map(rows.of_origins, LevelCandidates(view, rows.origins).averaged())
    return level, damped_trend(view, level, lag=lag, slope=slope, step=rows.step)


def future_level(view: View) -> tuple[Array, Array]:
    """The level now, series x 1, and the level with its trend, series x horizon."""
    level, lag, slope = LevelCandidates(view, np.array([view.past - 1])).averaged()
    steps = np.arange(1, view.horizon + 1)
    now = damped_trend(view, level, lag=lag, slope=slope, step=0)
    ahead = damped_trend(view, level, lag=lag, slope=slope, step=steps)
    return now, ahead


def learn_level_weights(view: View, horizon: int | None = None) -> Array:
    """Series x 8: the weights of the five half-lives, then those of the three slopes.

    Each of the 15 pairs forecasts the total of the next `horizon` periods from past origins. Its
    log weight is its prior, less a penalty for the cohort's loss, less one for the series' own.
    """
    window = min(horizon or view.horizon, max(view.past // 4, 1))
    first = max(view.past - constants.TRIAL_YEARS * view.calendar.year, view.past // 4)
    last = view.past - 1 - window
    if last < first:
        return np.tile(DEFAULT_LEVEL_WEIGHTS, (len(view), 1))
    origins = np.unique(np.linspace(first, last, constants.TRIAL_ORIGINS).round().astype(int))
    candidates = LevelCandidates(view, origins)
    sold = rolling_sum(candidates.sold, window)[:, origins + window]
    exposure = rolling_sum(candidates.exposure, window)[:, origins + window]
    # Squared errors are divided by the size of the sales, as befits counts.
    rate = np.maximum(fill_nan(candidates.levels[1]), 0.5 * safe_divide(sold, exposure, 0))
    scale = rate * exposure

    def loss(level: Array, lag: Array, slope: Array) -> Array:
        midway = damped_trend(view, level, lag=lag, slope=slope, step=(window + 1) / 2)
        return np.asarray(safe_divide((sold - exposure * fill_nan(midway)) ** 2, scale, 0).sum(1))

    by_half_life = []
    for level, lag in zip(candidates.levels, candidates.lags, strict=True):
        by_half_life.append([loss(level, lag, slope) for slope in candidates.slopes])
    losses: Array = np.array(by_half_life)
    log_losses = np.log(safe_divide(losses, losses.mean((0, 1)), 1.0) + 1e-3)

    # Trials whose windows overlap are worth less than their number.
    independent_share = min((last - first + 1) / window / len(origins), 1)
    trials = (scale > 0).sum(1) * independent_share * constants.TRIAL_WEIGHT
    mean_sales = safe_divide(sold.sum(1), exposure.sum(1), 0)
    log_weights = _cohort_log_prior(log_losses, trials, mean_sales)[..., None] - trials * log_losses
    weights = np.exp(log_weights - log_weights.max((0, 1)))
    weights /= weights.sum((0, 1))
    return np.concatenate([weights.sum(1), weights.sum(0)]).T


def _cohort_log_prior(log_losses: Array, trials: Array, mean_sales: Array) -> Array:
    """Half-lives x slopes: the log prior, updated by the mean loss of all the series.

    `log_losses` is half-lives x slopes x series. The other two hold one value per series.
    """
    weight = trials * np.sqrt(mean_sales)
    weight = np.minimum(weight, constants.MAX_SERIES_WEIGHT * np.median(weight))
    mean_loss = safe_divide(log_losses @ weight, weight.sum(), 0)

    def penalty(loss: Array, max_trials: int) -> Array:
        excess = (loss - loss.min()) * min(max_trials, trials.sum() / 2)
        return np.asarray(np.minimum(excess, constants.MAX_COHORT_PENALTY))

    half_life_penalty = penalty(mean_loss.min(1), constants.COHORT_TRIALS_FOR_HALF_LIFE)
    trend_penalty = penalty(mean_loss.min(0), constants.COHORT_TRIALS_FOR_TREND)
    by_half_life = constants.HALF_LIFE_LOG_PRIOR - half_life_penalty
    return np.asarray(by_half_life[:, None] + constants.TREND_LOG_PRIOR - trend_penalty)
