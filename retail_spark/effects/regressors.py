"""Price, drivers and trading days as the regressors of a log-linear response."""

import re
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, last_true, safe_divide, shift
from retail_spark.panel.usual import DEEPEST_CUT, STEEPEST_RISE
from retail_spark.series.view import View

PRICE = "price"
PROMOTION = "promotion"
SEASON = "season"
HOLIDAY = "holiday"


@dataclass(frozen=True)
class Regressor:
    part: str
    # n x periods, or one row for all.
    values: Array
    # What is believed of its coefficient before any evidence.
    mean: float
    spread: float


def regressors(view: View) -> list[Regressor]:
    """Those that varied in the past, or that have an effect without evidence."""
    drivers = (_driver(view, number) for number in range(len(view.context.drivers)))
    found = [*_prices(view), *drivers, *_trading_days(view)]
    if view.calendar.frequency == "day":
        found += [*_around_closures(view), *_fresh_promotions(view, found)]
    return [r for r in found if r.mean or np.ptp(r.values[:, : view.past], axis=1).max() > 1e-6]


def _prices(view: View) -> list[Regressor]:
    """A change of the regular price starts out like a promotion's, unless the sales show otherwise,
    and fades as shoppers get used to it."""
    if np.isnan(view.price).all():
        return []
    regular = np.log(fill_nan(view.price, 1.0)) - view.cut
    drift = regular - ewma(regular, view.calendar.weeks(26, least=3))
    drift = np.clip(drift, -np.log(STEEPEST_RISE), np.log(STEEPEST_RISE))
    whole = np.clip(view.cut + drift, np.log(DEEPEST_CUT), np.log(STEEPEST_RISE))
    return [Regressor(PRICE, whole, -0.5, 1.5), Regressor(PRICE, drift, 0.0, 0.7)]


def _driver(view: View, number: int) -> Regressor:
    values = view.drivers[:, number]
    context = view.context
    past = values[:, : view.past]
    usual = safe_divide(past.sum(1), (past != 0).sum(1), 1.0)[:, None]
    if number in context.gates:
        # Sales start out in proportion to the days open. Where it is shut they are zero anyway.
        share = np.where(values > 0, safe_divide(values, usual, 1.0), 1.0)
        return Regressor(HOLIDAY, np.log(np.clip(share, 0.01, 3)), 1.0, 0.5)
    part = (
        HOLIDAY if re.search("holiday|event|festiv", context.drivers[number], re.I) else PROMOTION
    )
    if context.flags[number]:
        return Regressor(part, values, 0.0, 0.8)
    if (past > 0).mean() < 0.98:
        # A count, or a depth: in units of its usual size when it is on.
        size = float(safe_divide(np.abs(past).sum(), (past != 0).sum(), 1.0))
        return Regressor(part, np.clip(values / size, -4, 4), 0.0, 0.5)
    logs = np.log(np.clip(safe_divide(values, usual, 1.0), 0.2, 5))
    return Regressor(
        part, logs, 0.0, float(np.clip(0.2 / (logs[:, : view.past].std() + 1e-9), 0.5, 3))
    )


def _around_closures(view: View) -> list[Regressor]:
    """Shoppers come before and after a day on which a store is shut against its habit."""
    if not view.context.gates:
        return []
    open_ = np.asarray((view.drivers[:, list(view.context.gates)] > 0).all(axis=1))
    missed = np.zeros(open_.shape, dtype=np.int32)
    for day in range(min(7, view.past)):
        usual = open_[:, day : view.past : 7].mean(1, keepdims=True) > 0.5
        missed[:, day::7] = usual & ~open_[:, day::7]

    def since_last_open(order: slice) -> Array:
        total = np.cumsum(missed[:, order], axis=1)
        earlier = shift(np.maximum.accumulate(total * open_[:, order], axis=1), 1, 0)
        return np.asarray((total > earlier)[:, order] * open_, dtype=np.float32)

    ways = slice(None), slice(None, None, -1)
    return [Regressor(HOLIDAY, since_last_open(way), 0.0, 0.3) for way in ways]


def _fresh_promotions(view: View, found: list[Regressor]) -> list[Regressor]:
    """A promotion that runs for days does most on the first of them."""
    flags = (r.values for r in found if r.part == PROMOTION and np.isin(r.values, (0, 1)).all())
    periods = np.arange(view.price.shape[1], dtype=np.float32)
    fresh = ((on, on * 0.5 ** (periods - last_true(on == 0) - 1)) for on in flags)
    return [Regressor(PROMOTION, each, 0.0, 0.3) for on, each in fresh if (each != on).any()]


def _trading_days(view: View) -> list[Regressor]:
    """Months differ in their length, and in their number of weekends."""
    calendar = view.calendar
    if calendar.frequency != "month" or calendar.fiscal or view.context.dates is None:
        return []
    first, last = (each.astype("datetime64[D]") for each in calendar.span(view.periods))
    days = calendar.lengths(view.periods)
    weekend = np.busday_count(first, last + 1, "Sat Sun")
    return [
        Regressor(SEASON, np.log(days / 30.44)[None], 0.8, 0.4),
        Regressor(SEASON, (weekend / days - 2 / 7)[None], 0.0, 0.5),
    ]
