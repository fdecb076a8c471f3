"""Forecast each store's category total, and divide it by the concurrent network's shares."""

from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, group_sum, label_codes, safe_divide
from retail_spark.effects.lift import ItemCoefficients
from retail_spark.effects.profile import with_profile
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.smoothing import Smoothing
from retail_spark.options.shares import SharesOptions
from retail_spark.series.sums import plan_weights, recent_level
from retail_spark.series.view import View
from retail_spark.shares import selection
from retail_spark.shares.markets import fit_effects, future_markets, past_markets
from retail_spark.shares.network import ShareModel, has_collapsed, update


class Concurrent(Model):
    scope = "category"

    def fit(self, view: View) -> tuple[ShareModel, ItemCoefficients] | None:
        effects = fit_effects(view, view.past)
        markets = past_markets(view, effects, (view.horizon + 1) // 2, selection.MOST_PLACES)
        split = selection.split_by_time(markets)
        if split is None:
            return None
        # The loss is Poisson, because the L1 loss aims at medians, which add up to too little.
        options = SharesOptions(
            architectures=[constants.CONCURRENT_LAYERS], seed=self.settings.seed
        )
        model = update(selection.best_network(split, "poisson", options), markets, options.seed)
        if has_collapsed(model.predict(split.validation), model.scale):
            raise ArithmeticError("The share network collapsed to zero.")
        return model, effects

    def predict(self, state: tuple[ShareModel, ItemCoefficients] | None, view: View) -> Array:
        forecast = np.full((len(view), view.horizon), np.nan)
        if state is None or not view.active.any():
            return forecast
        model, effects = state
        markets = future_markets(
            view, effects, np.repeat(view.active[:, None], view.horizon, axis=1)
        )
        market, place = np.nonzero(markets.listed)
        shares = model.predict(markets)[market, place]
        forecast[markets.series[market, place], markets.period[market] - view.past] = shares
        totals = with_profile(_market_totals(view))
        smoothing = Smoothing(self.settings)
        market_forecast = smoothing.predict(smoothing.fit(totals), totals)
        return np.asarray(forecast * market_forecast[label_codes(view.market)])


def _market_totals(view: View) -> View:
    """A view with one series per market. Its prices and drivers are the mean of its items',
    weighted by their earlier sales."""
    market = label_codes(view.market)
    weight = plan_weights(recent_level(view.y, view.calendar), view.horizon)
    total_weight = group_sum(weight, market)
    price = safe_divide(group_sum(weight * np.exp(view.cut), market), total_weight, 1.0)
    drivers = safe_divide(
        group_sum(weight[:, None] * view.drivers, market), total_weight[:, None], 0.0
    )
    any_known = group_sum(~np.isnan(view.y) * 1.0, market) > 0
    y = np.where(any_known, group_sum(fill_nan(view.y), market), np.nan)
    _, first_rows = np.unique(market, return_index=True)
    return replace(view.take(first_rows), y=y, price=price, cut=np.log(price), drivers=drivers)
