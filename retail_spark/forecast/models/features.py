"""The features of a direct model, which forecasts every step ahead with one fit.

Each feature is an array of series x periods, read at an example's origin or at its target. One that
is read at the target is built from the plan and the calendar, or from sales at least a horizon
earlier, so that nothing leaks from after the origin.
"""

import numpy as np

from retail_spark.arrays import (
    Array,
    ewm_sum,
    fill_forward,
    fill_nan,
    label_codes,
    last_true,
    safe_divide,
)
from retail_spark.effects.level import levels_for
from retail_spark.effects.similar_promotions import similar_promotions
from retail_spark.forecast.models import constants
from retail_spark.series.constants import HALF_LIVES
from retail_spark.series.examples import Examples
from retail_spark.series.sums import plan_weights
from retail_spark.series.view import View

# XGBoost's codes for monotone constraints.
INCREASING = 1
DECREASING = -1


class Features:
    """The features of some examples. Their names are published in the table `feature_importance`.

    `columns` holds a value per example under each name, as a ratio to the series' level where that
    makes sense. `monotone` says which way sales must move with a feature, where that is obvious.
    `structural_forecast` is each example's level times its lift, which a model then corrects.
    """

    def __init__(self, view: View, rows: Examples) -> None:
        self._view = view
        self._rows = rows
        self._short, self._medium, self._long = HALF_LIVES[view.calendar.frequency]
        # These three are series x past. Adjusted sales have the lift divided out.
        self._known = (~np.isnan(view.y)).astype(np.float32)
        self._adjusted = view.y / view.lift[:, : view.past]
        self._adjusted_or_zero = fill_nan(self._adjusted)

        level_at_origin, self._level = levels_for(view, rows)
        self.structural_forecast = self._level * rows.at_target(view.lift)
        # The lift itself is not a feature. It was fitted to these very targets, noise and all, so
        # trees would learn to exaggerate it.
        self.columns: dict[str, Array] = {"step": rows.step, "level": self._level}
        self.monotone: dict[str, int] = {}
        self._add("trend", safe_divide(self._level, level_at_origin))
        self._add_history()
        has_price = not np.isnan(view.price[:, 0]).all()
        if has_price:
            self._add_price()
        if has_price or view.context.drivers:
            self._add_drivers()
            self._add_deals()
        self._add_market()
        self._add_calendar()
        self._add_observed()

    def _add(self, name: str, values: Array, direction: int = 0) -> None:
        """`values` holds one value per example."""
        self.columns[name] = values
        self.monotone[name] = direction

    def _mean(self, values: Array, half_life: float) -> Array:
        """Each example's exponentially weighted mean over the periods whose sales are known.
        `values` is series x past, and is zero in the other periods."""
        total = self._rows.fading_sum(values, half_life)
        return safe_divide(total, self._rows.fading_sum(self._known, half_life))

    def _add_history(self) -> None:
        y = self._view.y
        rows = self._rows
        levels = {
            f"lag {lag + 1}": rows.at_origin(self._adjusted, back=lag)
            for lag in range(constants.LAGS)
        }
        half_lives = {
            "short": self._short,
            "medium": self._medium,
            "long": self._long,
            "longest": 3 * self._long,
        }
        for name, half_life in half_lives.items():
            levels[f"{name} level"] = self._mean(self._adjusted_or_zero, half_life)
        for window in constants.ROLLING_WINDOWS[self._view.calendar.frequency]:
            levels[f"mean of {window}"] = rows.trailing_mean(y, window)
        for name, values in levels.items():
            self._add(name, safe_divide(values, self._level), INCREASING)
        mean_square = self._mean(self._adjusted_or_zero**2, self._long)
        self._add("volatility", safe_divide(mean_square, levels["long level"] ** 2))
        sale = y > 0
        self._add("share of zeros", 1 - self._mean(sale, self._long))
        self._add("since last sale", rows.origin - rows.at_origin(last_true(sale)))
        # Age is capped early, or it would stand in for the date among series that began together.
        self._add("age", np.minimum(rows.fading_sum(self._known, 3 * self._long), 2 * self._medium))

    def _add_price(self) -> None:
        view = self._view
        rows = self._rows
        price = rows.at_target(view.price)
        usual = rows.fading_mean(view.price[:, : view.past], self._medium)
        self._add("price", price)
        self._add("price cut", rows.at_target(view.cut), DECREASING)
        self._add("price cut before", rows.at_target(view.cut, back=1))
        self._add("price against recent", price / usual, DECREASING)
        self._add("price change", price / rows.at_target(view.price, back=1), DECREASING)
        self._add_response("price cut", view.cut < constants.PRICE_CUT_THRESHOLD)
        self._add_response("regular price", view.cut >= constants.PRICE_CUT_THRESHOLD)

    def _add_drivers(self) -> None:
        view = self._view
        rows = self._rows
        for number, name in enumerate(view.context.drivers):
            driver = view.drivers[:, number]
            if view.context.flags[number]:
                self._add(name, rows.at_target(driver))
                self._add_response(name, driver)
                self._add(f"{name} before", rows.at_target(driver, back=1))
            else:
                usual = rows.fading_mean(driver[:, : view.past], self._long)
                self._add(name, (rows.at_target(driver) - usual) / np.maximum(np.abs(usual), 1))
                # Where the driver is a list price, this is the discount.
                self._add(
                    f"price over {name}",
                    safe_divide(rows.at_target(view.price), rows.at_target(driver)),
                )

    def _add_response(self, name: str, condition: Array) -> None:
        """Add how the series sold, against its level, in the periods where `condition` held.
        `condition` is series x (past + horizon)."""
        past = self._view.past
        weight = condition[:, :past] * self._view.lift[:, :past] * self._known
        total = self._rows.fading_sum(weight * self._adjusted_or_zero, self._long)
        mean = safe_divide(total, self._rows.fading_sum(weight, self._long))
        self._add(f"past response to {name}", safe_divide(mean, self._level), INCREASING)

    def _add_deals(self) -> None:
        """Add the strength of price cuts and promotions together, which `View.deal` holds."""
        rows = self._rows
        deal = self._view.deal
        response, count = similar_promotions(
            rows, self._adjusted, level=self._level, log_lift=deal, half_life=self._long
        )
        self._add("deal", rows.at_target(deal))
        self._add("like deals", count)
        self._add("response to like deals", response, INCREASING)
        self._add("deal before", rows.at_target(deal, back=1))
        self._add("recent deals", rows.at_target(ewm_sum(deal, self._short), back=1))

    def _add_market(self) -> None:
        """Add what the series' rivals, the others in its market, are doing."""
        view = self._view
        rows = self._rows
        market = label_codes(view.market)
        each_alone = market.max() + 1 == len(view) - len(view.context.versions)
        if each_alone:
            return

        def sum_of_rivals(values: Array) -> Array:
            return np.asarray(view.group_totals(values, market) - view.first_versions(values))

        recent_sales = ewm_sum(self._adjusted_or_zero, self._medium) * self._known
        size = plan_weights(recent_sales, view.horizon)
        # A total less its only part can leave a tiny remainder, so divisors are rounded.
        rival_deal = safe_divide(sum_of_rivals(size * view.deal), np.round(sum_of_rivals(size), 9))
        self._add("rivals' promotions", rows.at_target(rival_deal))
        recent_deal = rows.fading_mean(rival_deal[:, : view.past], self._medium)
        self._add("rivals' recent promotions", recent_deal)
        rival_sales = sum_of_rivals(self._adjusted_or_zero)
        usual = np.round(rows.fading_mean(rival_sales, self._long), 9)
        self._add("rivals' trend", safe_divide(rows.fading_mean(rival_sales, self._short), usual))

    def _add_calendar(self) -> None:
        context = self._view.context
        if context.dates is not None and "weekday" in context.date_names:
            weekday = context.dates[list(context.date_names).index("weekday")]
            self._add("weekday", weekday[self._rows.target])
            self._add_weekday_level()

    def _add_weekday_level(self) -> None:
        """Add how the target's weekday has lately sold, against what the structure now expects."""
        view = self._view
        rows = self._rows
        sold = np.empty(view.y.shape)
        exposure = np.empty(view.y.shape)
        lift = view.lift[:, : view.past] * self._known
        for day in range(7):
            sold[:, day::7] = ewm_sum(fill_nan(view.y[:, day::7]), constants.WEEKDAY_HALF_LIFE)
            exposure[:, day::7] = ewm_sum(lift[:, day::7], constants.WEEKDAY_HALF_LIFE)
        back = -rows.step % 7
        expected = rows.at_origin(exposure, back) * self._level
        self._add("weekday level", safe_divide(rows.at_origin(sold, back), expected), INCREASING)

    def _add_observed(self) -> None:
        view = self._view
        rows = self._rows
        for name, values in zip(view.context.observed, view.observed.swapaxes(0, 1), strict=True):
            latest = rows.at_origin(fill_forward(values))
            usual = rows.fading_mean(values, self._medium)
            latest_sales = rows.at_origin(fill_forward(view.y))
            self.columns[f"{name} lag 1"] = safe_divide(latest, np.abs(usual))
            self.columns[f"{name} per unit"] = safe_divide(latest, latest_sales)
