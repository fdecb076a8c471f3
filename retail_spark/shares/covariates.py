"""What the share models know of each item: its past at the origin, and its plan for the period."""

import numpy as np

from retail_spark.arrays import (
    Array,
    ewm_sum,
    ewma,
    fill_forward,
    fill_nan,
    group_sum,
    label_codes,
    last_true,
    safe_divide,
)
from retail_spark.effects.lift import Design, ItemCoefficients, design
from retail_spark.effects.similar_promotions import similar_promotions
from retail_spark.series.constants import HALF_LIVES
from retail_spark.series.examples import Examples
from retail_spark.series.view import View
from retail_spark.shares.constants import LONGEST_HALF_LIFE_FACTOR, UNITS_OFFSET

# This many of the first covariates are shares, which the network reads on a log scale.
SHARE_COVARIATES = 8


def past_shares(view: View) -> Array:
    """Shape (series, period); NaN off the shelf, and where the whole market sold nothing."""
    market = label_codes(view.market)
    return safe_divide(view.y, group_sum(fill_nan(view.y), market)[market])


class Covariates:
    """The covariates of some target periods, each as it was known at an origin of its own.

    `periods` and `origins` have shape (target,). `listed` and each of `columns` have shape
    (series, target). The columns' names are published in `share_dependence`.
    """

    def __init__(
        self,
        view: View,
        effects: ItemCoefficients,
        *,
        periods: Array,
        origins: Array,
        listed: Array,
    ) -> None:
        self._view = view
        self._periods = periods
        self._origins = origins
        self._listed = listed
        self._market = label_codes(view.market)
        self._shares = past_shares(view)
        self._short, self._medium, self._long = HALF_LIVES[view.calendar.frequency]
        plan = design(view)
        coefficients = effects.of(view)
        self._lift = np.exp(plan.log_lift(coefficients))
        self._baseline_units = view.y / self._lift[:, : view.past]
        self._usual_level = self._level(self._long)
        self.columns = self._share_columns() | self._intermittency_columns()
        self.columns |= self._promotion_columns(plan.log_lift(coefficients, slice(plan.planned)))
        if not np.isnan(view.price).all():
            self.columns |= self._price_columns(plan.x[..., 0].astype(float))
        self.columns |= self._driver_columns(plan)

    def _market_sum(self, values: Array) -> Array:
        """The sum over each series' market, in the shape (series, n) of the values."""
        return np.asarray(group_sum(fill_nan(values), self._market)[self._market])

    def _market_mean(self, values: Array) -> Array:
        """The mean of the known (series, target) values over each market's listed items."""
        counted = self._listed * ~np.isnan(values) * 1.0
        return safe_divide(self._market_sum(values * counted), self._market_sum(counted))

    def _ewma_at_origins(self, values: Array, half_life: float) -> Array:
        """From (series, period) to (series, target), over the periods that have a share."""
        traded = np.where(np.isnan(self._shares), np.nan, values[:, : self._view.past])
        return ewma(traded, half_life)[:, self._origins]

    def _level(self, half_life: float) -> Array:
        """Shape (series, target): the units in an ordinary period, as of each origin."""
        units = self._view.y
        exposure = self._lift[:, : units.shape[1]] * ~np.isnan(units)
        level = safe_divide(ewm_sum(fill_nan(units), half_life), ewm_sum(exposure, half_life))
        return level[:, self._origins]

    def _share_under_plan(self, level: Array) -> Array:
        """The share if each item sold its (series, target) `level` times its planned lift."""
        units = level * self._lift[:, self._periods]
        return np.minimum(safe_divide(units, self._market_sum(units * self._listed)), 1)

    def _share_columns(self) -> dict[str, Array]:
        lasting = self._ewma_at_origins(self._shares, self._long)
        baseline = safe_divide(self._baseline_units, self._market_sum(self._baseline_units))
        longest_level = self._level(LONGEST_HALF_LIFE_FACTOR * self._long)
        shares = {
            "last share": fill_forward(self._shares)[:, self._origins],
            "lasting share": lasting,
            "latest share less promotions": self._ewma_at_origins(baseline, self._short),
            "recent share less promotions": self._ewma_at_origins(baseline, self._medium),
            "lasting share less promotions": self._ewma_at_origins(baseline, self._long),
            "recent share under the plan": self._share_under_plan(self._level(self._medium)),
            "lasting share under the plan": self._share_under_plan(self._usual_level),
            "longest share under the plan": self._share_under_plan(longest_level),
        }
        # An item with no past starts from an even share, and `new` lets the network correct that.
        even_share = safe_divide(1, self._market_sum(self._listed * 1.0), 1)
        default = fill_nan(lasting, even_share)
        columns = {name: fill_nan(values, default) for name, values in shares.items()}
        return {**columns, "new": np.isnan(lasting) * 1.0}

    def _intermittency_columns(self) -> dict[str, Array]:
        zero = (self._shares == 0) * 1.0
        since_sale = self._origins - last_true(self._view.y > 0)[:, self._origins]
        since_sale = np.minimum(since_sale, LONGEST_HALF_LIFE_FACTOR * self._long)
        expected = fill_nan(self._usual_level) * self._lift[:, self._periods]
        return {
            "share of zeros": fill_nan(self._ewma_at_origins(zero, self._medium)),
            "latest share of zeros": fill_nan(self._ewma_at_origins(zero, self._short)),
            "log periods since a sale": np.log1p(since_sale),
            "log expected units": np.log(expected + UNITS_OFFSET),
        }

    def _promotion_columns(self, planned_lift: Array) -> dict[str, Array]:
        """`planned_lift` is the log lift of price and drivers alone, as (series, period)."""
        shape = self._listed.shape
        series, target = np.indices(shape).reshape(2, -1)
        examples = Examples(series, self._origins[target], (self._periods - self._origins)[target])
        level = self._usual_level.ravel()
        response, count = similar_promotions(
            examples, self._baseline_units, level, planned_lift, half_life=self._long
        )
        return {
            "lift": np.log(self._lift[:, self._periods]),
            "log response to like deals": fill_nan(np.log(response)).reshape(shape),
            "log like deals": np.log1p(count).reshape(shape),
        }

    def _price_columns(self, cut: Array) -> dict[str, Array]:
        """`cut` is the log of price over the regular price, as (series, period)."""
        view = self._view
        periods = self._periods
        log_price = np.log(view.price)
        planned = log_price[:, periods]
        columns = {
            "price against rivals": planned - self._market_mean(planned),
            "price against own past": planned - self._ewma_at_origins(log_price, self._long),
            "price cut": cut[:, periods],
            "price change": planned - log_price[:, periods - 1],
            "usual price cut": self._ewma_at_origins(cut, self._long),
        }
        if view.context.costs:
            cost = np.array([view.context.costs.get(item, np.nan) for item in view.item])
            margin = np.clip(1 - cost[:, None] / view.price[:, periods], -1, 1)
            columns["margin"] = fill_nan(margin, self._market_mean(margin))
        return {name: fill_nan(values) for name, values in columns.items()}

    def _driver_columns(self, plan: Design) -> dict[str, Array]:
        columns = {}
        # The design's first regressor is price, and the drivers follow it.
        for number, name in enumerate(self._view.context.drivers, start=1):
            driver = plan.x[..., number].astype(float)
            columns[name] = driver[:, self._periods]
            columns[f"usual {name}"] = fill_nan(self._ewma_at_origins(driver, self._long))
        return columns
