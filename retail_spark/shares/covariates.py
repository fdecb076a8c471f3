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
from retail_spark.effects.lift import Design, Effects, design
from retail_spark.effects.similar_promotions import similar_promotions
from retail_spark.series.constants import HALF_LIVES
from retail_spark.series.examples import Examples
from retail_spark.series.view import View

# The first covariates are shares, which the network reads on a log scale.
SHARE_COVARIATES = 8


def past_shares(view: View) -> Array:
    """series x period; NaN off the shelf, and where the whole market sold nothing."""
    market = label_codes(view.market)
    return safe_divide(view.y, group_sum(fill_nan(view.y), market)[market])


class Covariates:
    """`columns` by name, each series x period, as is `listed`. Each period has its own origin."""

    def __init__(
        self, view: View, effects: Effects, periods: Array, origins: Array, listed: Array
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
        self._plain = view.y / self._lift[:, : view.past]
        self._usual = self._level(self._long)
        self.columns = self._past_shares() | self._habits()
        self.columns |= self._deals(plan.log_lift(coefficients, slice(plan.planned)))
        if not np.isnan(view.price).all():
            self.columns |= self._prices(plan.x[..., 0].astype(float))
        self.columns |= self._drivers(plan)

    def _market_sum(self, values: Array) -> Array:
        return np.asarray(group_sum(fill_nan(values), self._market)[self._market])

    def _market_mean(self, values: Array) -> Array:
        counted = self._listed * ~np.isnan(values) * 1.0
        return safe_divide(self._market_sum(values * counted), self._market_sum(counted))

    def _recent(self, values: Array, half_life: float | None = None) -> Array:
        traded = np.where(np.isnan(self._shares), np.nan, values[:, : self._view.past])
        return ewma(traded, half_life or self._long)[:, self._origins]

    def _level(self, half_life: float) -> Array:
        """Units in an ordinary period."""
        y = self._view.y
        exposure = self._lift[:, : y.shape[1]] * ~np.isnan(y)
        level = safe_divide(ewm_sum(fill_nan(y), half_life), ewm_sum(exposure, half_life))
        return level[:, self._origins]

    def _expected_share(self, level: Array) -> Array:
        units = level * self._lift[:, self._periods]
        return np.minimum(safe_divide(units, self._market_sum(units * self._listed)), 1)

    def _past_shares(self) -> dict[str, Array]:
        lasting = self._recent(self._shares)
        plain = safe_divide(self._plain, self._market_sum(self._plain))
        past = {
            "last share": fill_forward(self._shares)[:, self._origins],
            "lasting share": lasting,
            "latest share less promotions": self._recent(plain, self._short),
            "recent share less promotions": self._recent(plain, self._medium),
            "lasting share less promotions": self._recent(plain),
            "recent share under the plan": self._expected_share(self._level(self._medium)),
            "lasting share under the plan": self._expected_share(self._usual),
            "longest share under the plan": self._expected_share(self._level(3 * self._long)),
        }
        # An item with no past starts from an even share, and `new` lets the network correct that.
        start = fill_nan(lasting, safe_divide(1, self._market_sum(self._listed * 1.0), 1))
        columns = {name: fill_nan(values, start) for name, values in past.items()}
        return {**columns, "new": np.isnan(lasting) * 1.0}

    def _habits(self) -> dict[str, Array]:
        zero = (self._shares == 0) * 1.0
        origins = self._origins
        idle = origins - last_true(self._view.y > 0)[:, origins]
        expected = fill_nan(self._usual) * self._lift[:, self._periods]
        return {
            "share of zeros": fill_nan(self._recent(zero, self._medium)),
            "latest share of zeros": fill_nan(self._recent(zero, self._short)),
            "log periods since a sale": np.log1p(np.minimum(idle, 3 * self._long)),
            "log expected units": np.log(expected + 0.3),
        }

    def _deals(self, planned_lift: Array) -> dict[str, Array]:
        series, at = np.indices(self._listed.shape).reshape(2, -1)
        rows = Examples(series, self._origins[at], (self._periods - self._origins)[at])
        level = self._usual.ravel()
        response, count = similar_promotions(rows, self._plain, level, planned_lift, self._long)
        return {
            "lift": np.log(self._lift[:, self._periods]),
            "log response to like deals": fill_nan(np.log(response)).reshape(self._listed.shape),
            "log like deals": np.log1p(count).reshape(self._listed.shape),
        }

    def _prices(self, cut: Array) -> dict[str, Array]:
        view = self._view
        periods = self._periods
        log_price = np.log(view.price)
        asked = log_price[:, periods]
        columns = {
            "price against rivals": asked - self._market_mean(asked),
            "price against own past": asked - self._recent(log_price),
            "price cut": cut[:, periods],
            "price change": asked - log_price[:, periods - 1],
            "usual price cut": self._recent(cut),
        }
        if view.context.costs:
            cost = np.array([view.context.costs.get(item, np.nan) for item in view.item])
            margin = np.clip(1 - cost[:, None] / view.price[:, periods], -1, 1)
            columns["margin"] = fill_nan(margin, self._market_mean(margin))
        return {name: fill_nan(values) for name, values in columns.items()}

    def _drivers(self, plan: Design) -> dict[str, Array]:
        columns = {}
        for number, name in enumerate(self._view.context.drivers):
            driver = plan.x[..., 1 + number].astype(float)
            columns[name] = driver[:, self._periods]
            columns[f"usual {name}"] = fill_nan(self._recent(driver))
        return columns
