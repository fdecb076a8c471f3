"""Price, drivers and trading days as the regressors of a log-linear model of sales."""

import re
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, last_true, safe_divide, shift
from retail_spark.effects import constants
from retail_spark.panel.constants import DEEPEST_CUT, STEEPEST_RISE
from retail_spark.series.view import View

# The effects, under the names that the table `explanations` gives them.
PRICE = "price"
PROMOTION = "promotion"
SEASON = "season"
HOLIDAY = "holiday"

_MEAN_DAYS_IN_MONTH = 30.44


@dataclass(frozen=True)
class Regressor:
    # The effect that it counts toward.
    effect: str
    # Series x (past + horizon), or a single row that serves all series.
    values: Array
    # The normal prior of its coefficient.
    prior_sd: float
    prior_mean: float = 0.0


def regressors(view: View) -> list[Regressor]:
    """The regressors that varied in the past, or whose prior gives them an effect anyway."""
    candidates = _prices(view)
    candidates += [_driver(view, number) for number in range(len(view.context.drivers))]
    candidates += _trading_days(view)
    if view.calendar.frequency == "day":
        candidates += _around_closures(view)
        candidates += _promotion_starts(view, candidates)

    def varied(regressor: Regressor) -> bool:
        return bool(np.ptp(regressor.values[:, : view.past], axis=1).max() > 1e-6)

    return [each for each in candidates if each.prior_mean or varied(each)]


def _prices(view: View) -> list[Regressor]:
    """The log of the price over what shoppers are used to, and the regular price's part in that.

    A change of the regular price thus starts out with a promotion's elasticity, unless the sales
    show otherwise, and fades as shoppers get used to it.
    """
    if np.isnan(view.price).all():
        return []
    log_regular = np.log(fill_nan(view.price, 1.0)) - view.cut
    half_life = view.calendar.weeks(constants.REGULAR_PRICE_HALF_LIFE_WEEKS, least=3)
    highest = np.log(STEEPEST_RISE)
    regular_change = np.clip(log_regular - ewma(log_regular, half_life), -highest, highest)
    whole_change = np.clip(view.cut + regular_change, np.log(DEEPEST_CUT), highest)
    return [
        Regressor(PRICE, whole_change, constants.PRICE_PRIOR_SD, constants.PRICE_PRIOR_MEAN),
        Regressor(PRICE, regular_change, constants.REGULAR_PRICE_PRIOR_SD),
    ]


def _driver(view: View, number: int) -> Regressor:
    """One driver, scaled by its kind: an open flag, another flag, a count or an amount."""
    context = view.context
    values = view.drivers[:, number]
    past = values[:, : view.past]
    mean_when_on = safe_divide(past.sum(1), (past != 0).sum(1), 1.0)[:, None]
    if number in context.gates:
        # Periods that are shut need no effect here, since their forecast is set to zero later.
        ratio = np.where(values > 0, safe_divide(values, mean_when_on, 1.0), 1.0)
        logs = np.log(np.clip(ratio, *constants.OPEN_RATIO_BOUNDS))
        return Regressor(HOLIDAY, logs, constants.OPEN_PRIOR_SD, constants.OPEN_PRIOR_MEAN)
    is_holiday = re.search(constants.HOLIDAY_NAME_PATTERN, context.drivers[number], re.IGNORECASE)
    effect = HOLIDAY if is_holiday else PROMOTION
    if context.flags[number]:
        return Regressor(effect, values, constants.FLAG_PRIOR_SD)
    if (past > 0).mean() < constants.ALWAYS_ON_SHARE:
        # A count or a depth is measured in units of its usual size, over all series, when it is on.
        usual_size = float(safe_divide(np.abs(past).sum(), (past != 0).sum(), 1.0))
        counts = np.clip(values / usual_size, -constants.MAX_COUNT, constants.MAX_COUNT)
        return Regressor(effect, counts, constants.COUNT_PRIOR_SD)
    logs = np.log(np.clip(safe_divide(values, mean_when_on, 1.0), *constants.AMOUNT_RATIO_BOUNDS))
    prior_sd = constants.AMOUNT_EFFECT_SD / (logs[:, : view.past].std() + 1e-9)
    return Regressor(effect, logs, float(np.clip(prior_sd, *constants.AMOUNT_PRIOR_SD_BOUNDS)))


def _around_closures(view: View) -> list[Regressor]:
    """Flags for the open days next to a closure on a weekday when the store usually trades.
    Shoppers move their visits to those days."""
    if not view.context.gates:
        return []
    is_open = np.asarray((view.drivers[:, list(view.context.gates)] > 0).all(axis=1))
    unusually_shut = np.zeros(is_open.shape, dtype=np.int32)
    for weekday in range(min(7, view.past)):
        usually_open = is_open[:, weekday : view.past : 7].mean(1, keepdims=True) > 0.5
        unusually_shut[:, weekday::7] = usually_open & ~is_open[:, weekday::7]

    def first_open_day(direction: slice) -> Array:
        closures = np.cumsum(unusually_shut[:, direction], axis=1)
        when_last_open = np.maximum.accumulate(closures * is_open[:, direction], axis=1)
        follows_closure = closures > shift(when_last_open, 1, fill=0)
        return np.asarray(follows_closure[:, direction] * is_open, dtype=np.float32)

    day_after = first_open_day(slice(None))
    day_before = first_open_day(slice(None, None, -1))
    return [Regressor(HOLIDAY, day, constants.CLOSURE_PRIOR_SD) for day in (day_after, day_before)]


def _promotion_starts(view: View, others: list[Regressor]) -> list[Regressor]:
    """A decaying copy of each promotion flag, as a promotion does most on its first days."""
    periods = np.arange(view.price.shape[1], dtype=np.float32)
    starts = []
    for regressor in others:
        flag = regressor.values
        if regressor.effect != PROMOTION or not np.isin(flag, (0, 1)).all():
            continue
        days_running = periods - last_true(flag == 0) - 1
        decaying = flag * constants.PROMOTION_START_DECAY**days_running
        if (decaying != flag).any():
            starts.append(Regressor(PROMOTION, decaying, constants.PROMOTION_START_PRIOR_SD))
    return starts


def _trading_days(view: View) -> list[Regressor]:
    """Calendar months differ in their length, and in their share of weekend days."""
    calendar = view.calendar
    if calendar.frequency != "month" or calendar.fiscal or view.context.dates is None:
        return []
    first, last = calendar.span(view.periods)
    days = calendar.lengths(view.periods)
    weekend_days = np.busday_count(
        first.astype("datetime64[D]"), last.astype("datetime64[D]") + 1, weekmask="Sat Sun"
    )
    length = np.log(days / _MEAN_DAYS_IN_MONTH)[None]
    weekend_share = (weekend_days / days - 2 / 7)[None]
    return [
        Regressor(
            SEASON, length, constants.MONTH_LENGTH_PRIOR_SD, constants.MONTH_LENGTH_PRIOR_MEAN
        ),
        Regressor(SEASON, weekend_share, constants.WEEKEND_SHARE_PRIOR_SD),
    ]
