"""Features for one direct model of all steps ahead.

Each feature is a series x period array, read at the origin or at the target. One that is read at
the target is built from the plan and the calendar, or from sales at least a horizon earlier.
"""

import numpy as np

from retail_spark.arrays import (
    Array,
    codes,
    fading_mean,
    fill_forward,
    group_sum,
    known,
    last_true,
    ratio,
    shift,
)
from retail_spark.series.deals import like_deals
from retail_spark.series.examples import Examples
from retail_spark.series.lift import Design
from retail_spark.series.nodes import plan_weights
from retail_spark.series.view import HALF_LIVES, View

WINDOWS = {"day": (7, 28, 182), "week": (4, 13, 52), "month": (3, 6, 12), "quarter": (2, 4, 8)}
LAGS = 3
RISING, FALLING = 1, -1


class Features:
    """`columns` by name, each a ratio to the series' level where it can be, and `base`: the
    level times the lift, a first forecast that a learner then corrects. `directions` says which
    way sales must move with a column, where that is plain."""

    def __init__(self, view: View, plan: Design, coefficients: Array, rows: Examples) -> None:
        self._view, self._rows = view, rows
        self._short, self._medium, self._long = HALF_LIVES[view.calendar.frequency]
        self._lift = np.exp(plan.log_lift(coefficients))
        self._plain = view.y / self._lift[:, : view.past]
        lasting = fading_mean(self._plain, self._long)
        self._levels = 0.6 * fading_mean(self._plain, self._medium) + 0.4 * lasting
        self._level = self._rows.at_origin(self._levels)
        self.base = self._level * self._rows.at_target(self._lift)
        self.columns: dict[str, Array] = {
            "step": rows.step,
            "level": self._level,
            "lift": self._rows.at_target(self._lift),
        }
        self.directions: dict[str, int] = {}
        self._add_history(lasting)
        planned_lift = plan.log_lift(coefficients, slice(plan.planned))
        if priced := not np.isnan(view.price).all():
            self._add_price(plan.x[..., 0], coefficients[:, 0])
        if priced or view.context.drivers:
            self._add_drivers(plan)
            self._add_deals(planned_lift)
        self._add_market(planned_lift)
        self._add_calendar()
        self._add_observed()

    def _add_history(self, lasting: Array) -> None:
        y, plain, rows = self._view.y, self._plain, self._rows
        levels = {f"lag {lag + 1}": rows.at_origin(plain, lag) for lag in range(LAGS)}
        levels["short level"] = rows.fading_mean(plain, self._short)
        levels["long level"] = rows.at_origin(lasting)
        levels["longest level"] = rows.fading_mean(plain, 3 * self._long)
        for window in WINDOWS[self._view.calendar.frequency]:
            levels[f"mean of {window}"] = rows.trailing_mean(y, window)
        for name, values in levels.items():
            self._add(name, ratio(values, self._level), RISING)
        surprise = np.abs(plain - shift(self._levels, 1))
        self._add("volatility", ratio(rows.fading_mean(surprise, self._long), self._level))
        self._add("share of zeros", rows.fading_mean(1 - np.sign(y), self._long))
        self._add("since last sale", rows.origin - rows.at_origin(last_true(y > 0)))
        # Capped early, or it would stand in for the date in series that began together.
        self._add("age", np.minimum(rows.at_origin(np.cumsum(y > 0, axis=1)), 2 * self._medium))

    def _add(self, name: str, values: Array, direction: int = 0) -> None:
        self.columns[name], self.directions[name] = values, direction

    def _add_price(self, cut: Array, sensitivity: Array) -> None:
        view, rows = self._view, self._rows
        price = rows.at_target(view.price)
        usual = rows.fading_mean(view.price[:, : view.past], self._medium)
        self._add("price", price)
        self._add("price cut", rows.at_target(cut), FALLING)
        self._add("price cut before", rows.at_target(cut, 1))
        self._add("price against recent", price / usual, FALLING)
        self._add("price change", price / rows.at_target(view.price, 1), FALLING)
        self._add("price sensitivity", sensitivity[rows.series])
        self._add_response("price cut", cut < -0.1)
        self._add_response("regular price", cut >= -0.1)

    def _add_drivers(self, plan: Design) -> None:
        view, rows = self._view, self._rows
        for number, name in enumerate(view.context.drivers):
            driver = view.drivers[:, number]
            if view.context.flags[number]:
                self._add(name, rows.at_target(driver))
                self._add(f"{name} before", rows.at_target(driver, 1))
                self._add_response(name, driver)
            else:
                self._add(name, rows.at_target(plan.x[..., 1 + number]))
                # Where the driver is a list price, this is the discount.
                over = ratio(rows.at_target(view.price), rows.at_target(driver))
                self._add(f"price over {name}", over)

    def _add_response(self, name: str, deal: Array) -> None:
        view, rows = self._view, self._rows
        on = deal[:, : view.past] * ~np.isnan(view.y)
        sold = rows.fading_sum(on * known(view.y), self._long)
        expected = rows.fading_sum(on * self._lift[:, : view.past], self._long)
        self._add(f"past response to {name}", ratio(ratio(sold, expected), self._level), RISING)

    def _add_deals(self, log_lift: Array) -> None:
        rows = self._rows
        response, count = like_deals(rows, self._plain, self._level, log_lift, self._long)
        self._add("like deals", count)
        self._add("response to like deals", response, RISING)
        self._add("lift before", rows.at_target(self._lift, 1))
        self._add("recent lift", rows.at_target(fading_mean(self._lift, self._short), 1))

    def _add_market(self, planned_lift: Array) -> None:
        view, rows, market = self._view, self._rows, codes(self._view.market)

        def rivals(values: Array) -> Array:
            return np.asarray(group_sum(values, market)[market] - values)

        size = plan_weights(np.where(np.isnan(view.y), 0, known(self._levels)), view.horizon)
        pressure = ratio(rivals(size * planned_lift), np.round(rivals(size), 9))
        self._add("rivals' promotions", rows.at_target(pressure))
        lately = rows.fading_mean(pressure[:, : view.past], self._medium)
        self._add("rivals' recent promotions", lately)
        sold = rivals(known(self._plain))
        usual = np.round(rows.fading_mean(sold, self._long), 9)
        self._add("rivals' trend", ratio(rows.fading_mean(sold, self._short), usual))

    def _add_calendar(self) -> None:
        view, context = self._view, self._view.context
        if context.dates is None:
            return
        for name, values in zip(context.date_names, context.dates, strict=True):
            self.columns[name] = values[self._rows.target]
        unusual = ratio(self._plain, shift(self._levels, 1))
        for name, cycle in {
            "last season": view.calendar.season,
            "last year": view.calendar.year,
        }.items():
            back = -(-self._rows.step // cycle) * cycle
            self._add(name, self._rows.at_target(unusual, back), RISING)
        if view.calendar.year == view.calendar.season:
            del self.columns["last season"]

    def _add_observed(self) -> None:
        view = self._view
        for name, values in zip(view.context.observed, view.observed.swapaxes(0, 1), strict=True):
            latest = self._rows.at_origin(fill_forward(values))
            usual = self._rows.fading_mean(values, self._medium)
            self.columns[f"{name} lag 1"] = ratio(latest, np.abs(usual))
            self.columns[f"{name} per unit"] = ratio(
                latest, self._rows.at_origin(fill_forward(view.y))
            )


def signal_features(view: View, rows: Examples, chosen: Array) -> Array:
    """rows x chosen: each signal's movement at the origin; NaN where it is another's signal."""
    moves = signal_moves(view)[chosen].astype(np.float32)
    return np.where(view.matches[:, chosen][rows.series], moves[:, rows.origin].T, np.nan)


def signal_moves(view: View) -> Array:
    """Signals against their own recent past. An export's scale of 0 to 100 was set by its peak,
    which may lie in the future, and only such a ratio is free of it."""
    signals = np.empty((0, view.past)) if view.context.signals is None else view.context.signals
    usual = fading_mean(np.abs(signals), view.calendar.weeks(13, least=3))
    return ratio(signals - fading_mean(signals, view.calendar.weeks(13, least=3)), usual)


def screen_signals(view: View, rows: Examples, miss: Array, keep: int | None) -> Array:
    """The signals that a lasso on `miss` takes in first; all that match if `keep` is None."""
    candidates = np.flatnonzero(view.matches.any(axis=0))
    if keep is None or len(candidates) <= keep:
        return candidates
    from sklearn.linear_model import lars_path

    sample = np.arange(0, len(miss), max(len(miss) // 20_000, 1))
    x = known(signal_features(view, rows.take(sample), candidates)).astype(float)
    x = ratio(x - x.mean(0), x.std(0), 0)
    active = lars_path(x, miss[sample] - miss[sample].mean(), method="lasso", max_iter=keep)[1]
    return np.sort(candidates[np.array(active, dtype=int)])
