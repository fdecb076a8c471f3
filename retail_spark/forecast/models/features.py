"""Features for one direct model of all steps ahead.

Each feature is a series x period array, read at the origin or at the target. One that is read at
the target is built from the plan and the calendar, or from sales at least a horizon earlier.
"""

import numpy as np

from retail_spark.arrays import (
    Array,
    ewm_sum,
    ewma,
    fill_forward,
    fill_nan,
    label_codes,
    last_true,
    safe_divide,
)
from retail_spark.effects.level import levels_for
from retail_spark.effects.similar_promotions import similar_promotions
from retail_spark.series.examples import Examples
from retail_spark.series.sums import plan_weights
from retail_spark.series.view import HALF_LIVES, View

WINDOWS = {"day": (7, 28, 182), "week": (4, 13, 52), "month": (3, 6, 12), "quarter": (2, 4, 8)}
LAGS = 3
RISING = 1
FALLING = -1


class Features:
    """`columns` by name, each a ratio to the series' level where it can be, and `base`: the
    level times the lift, a first forecast that a learner then corrects. `directions` says which
    way sales must move with a column, where that is plain."""

    def __init__(self, view: View, rows: Examples) -> None:
        self._view = view
        self._rows = rows
        self._short, self._medium, self._long = HALF_LIVES[view.calendar.frequency]
        self._seen = (~np.isnan(view.y)).astype(np.float32)
        self._plain = view.y / view.lift[:, : view.past]
        self._sold = fill_nan(self._plain)

        level, self._level = levels_for(view, rows)
        lift = rows.at_target(view.lift)
        self.base = self._level * lift
        # The lift is no feature. It was fitted to these very targets, noise and all, so trees would
        # learn to exaggerate it.
        self.columns: dict[str, Array] = {"step": rows.step, "level": self._level}
        self.directions: dict[str, int] = {}
        self._add("trend", safe_divide(self._level, level))
        self._add_history()
        if priced := not np.isnan(view.price[:, 0]).all():
            self._add_price()
        if priced or view.context.drivers:
            self._add_drivers()
            self._add_deals()
        self._add_market()
        self._add_calendar()
        self._add_observed()

    def _add(self, name: str, values: Array, direction: int = 0) -> None:
        self.columns[name] = values
        self.directions[name] = direction

    def _mean(self, values: Array, half_life: float) -> Array:
        """Over the periods that are known; `values` are zero in the others."""
        return safe_divide(
            *(self._rows.fading_sum(each, half_life) for each in (values, self._seen))
        )

    def _add_history(self) -> None:
        y = self._view.y
        rows = self._rows
        levels = {f"lag {lag + 1}": rows.at_origin(self._plain, lag) for lag in range(LAGS)}
        memories = {
            "short": self._short,
            "medium": self._medium,
            "long": self._long,
            "longest": 3 * self._long,
        }
        levels |= {f"{name} level": self._mean(self._sold, each) for name, each in memories.items()}
        for window in WINDOWS[self._view.calendar.frequency]:
            levels[f"mean of {window}"] = rows.trailing_mean(y, window)
        for name, values in levels.items():
            self._add(name, safe_divide(values, self._level), RISING)
        self._add(
            "volatility",
            safe_divide(self._mean(self._sold**2, self._long), levels["long level"] ** 2),
        )
        sale = y > 0
        self._add("share of zeros", 1 - self._mean(sale, self._long))
        self._add("since last sale", rows.origin - rows.at_origin(last_true(sale)))
        # Capped early, or it would stand in for the date in series that began together.
        self._add("age", np.minimum(rows.fading_sum(self._seen, 3 * self._long), 2 * self._medium))

    def _add_price(self) -> None:
        view = self._view
        rows = self._rows
        price = rows.at_target(view.price)
        usual = rows.fading_mean(view.price[:, : view.past], self._medium)
        self._add("price", price)
        self._add("price cut", rows.at_target(view.cut), FALLING)
        self._add("price cut before", rows.at_target(view.cut, 1))
        self._add("price against recent", price / usual, FALLING)
        self._add("price change", price / rows.at_target(view.price, 1), FALLING)
        self._add_response("price cut", view.cut < -0.1)
        self._add_response("regular price", view.cut >= -0.1)

    def _add_drivers(self) -> None:
        view = self._view
        rows = self._rows
        for number, name in enumerate(view.context.drivers):
            driver = view.drivers[:, number]
            if view.context.flags[number]:
                self._add(name, rows.at_target(driver))
                self._add_response(name, driver)
                self._add(f"{name} before", rows.at_target(driver, 1))
            else:
                usual = rows.fading_mean(driver[:, : view.past], self._long)
                self._add(name, (rows.at_target(driver) - usual) / np.maximum(np.abs(usual), 1))
                # Where the driver is a list price, this is the discount.
                self._add(
                    f"price over {name}",
                    safe_divide(rows.at_target(view.price), rows.at_target(driver)),
                )

    def _add_response(self, name: str, deal: Array) -> None:
        view = self._view
        rows = self._rows
        on = deal[:, : view.past] * view.lift[:, : view.past] * self._seen
        sold, expected = (rows.fading_sum(each, self._long) for each in (on * self._sold, on))
        self._add(
            f"past response to {name}",
            safe_divide(safe_divide(sold, expected), self._level),
            RISING,
        )

    def _add_deals(self) -> None:
        rows = self._rows
        deal = self._view.deal
        response, count = similar_promotions(rows, self._plain, self._level, deal, self._long)
        self._add("deal", rows.at_target(deal))
        self._add("like deals", count)
        self._add("response to like deals", response, RISING)
        self._add("deal before", rows.at_target(deal, 1))
        self._add("recent deals", rows.at_target(ewm_sum(deal, self._short), 1))

    def _add_market(self) -> None:
        view = self._view
        rows = self._rows
        market = label_codes(self._view.market)
        if market.max() + 1 == len(view) - len(view.context.versions):
            return

        def rivals(values: Array) -> Array:
            return np.asarray(view.group_totals(values, market) - view.first_versions(values))

        size = plan_weights(ewm_sum(self._sold, self._medium) * self._seen, view.horizon)
        pressure = safe_divide(rivals(size * view.deal), np.round(rivals(size), 9))
        self._add("rivals' promotions", rows.at_target(pressure))
        self._add(
            "rivals' recent promotions", rows.fading_mean(pressure[:, : view.past], self._medium)
        )
        sold = rivals(self._sold)
        usual = np.round(rows.fading_mean(sold, self._long), 9)
        self._add("rivals' trend", safe_divide(rows.fading_mean(sold, self._short), usual))

    def _add_calendar(self) -> None:
        context = self._view.context
        if context.dates is not None and "weekday" in context.date_names:
            self._add(
                "weekday",
                context.dates[list(context.date_names).index("weekday")][self._rows.target],
            )

    def _add_observed(self) -> None:
        view = self._view
        for name, values in zip(view.context.observed, view.observed.swapaxes(0, 1), strict=True):
            latest = self._rows.at_origin(fill_forward(values))
            usual = self._rows.fading_mean(values, self._medium)
            self.columns[f"{name} lag 1"] = safe_divide(latest, np.abs(usual))
            self.columns[f"{name} per unit"] = safe_divide(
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
    usual = ewma(np.abs(signals), view.calendar.weeks(13, least=3))
    return safe_divide(signals - ewma(signals, view.calendar.weeks(13, least=3)), usual)


def screen_signals(view: View, rows: Examples, miss: Array, keep: int | None) -> Array:
    """The signals that a lasso on `miss` takes in first; all that match if `keep` is None."""
    candidates = np.flatnonzero(view.matches.any(axis=0))
    if keep is None or len(candidates) <= keep:
        return candidates
    from sklearn.linear_model import lars_path

    sample = np.arange(0, len(miss), max(len(miss) // 20_000, 1))
    x = fill_nan(signal_features(view, rows.take(sample), candidates)).astype(float)
    x = safe_divide(x - x.mean(0), x.std(0), 0)
    active = lars_path(x, miss[sample] - miss[sample].mean(), method="lasso", max_iter=keep)[1]
    return np.sort(candidates[np.array(active, dtype=int)])
