"""Series of any level as the forecaster holds them, and the view of them from an origin."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import (
    Array,
    fading_mean,
    fill_forward,
    known,
    last_true,
    pad,
    ratio,
    shift,
)
from retail_spark.options.forecast import Feature
from retail_spark.panel.block import Block, Shape
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.usual import relative_price
from retail_spark.series.dates import date_features
from retail_spark.series.signals import Signals
from retail_spark.series.view import Context, View


@dataclass(frozen=True)
class Nodes:
    # Its `units` are demand, where stock data allowed a correction.
    block: Block
    market: Array
    matches: Array

    def views(self, context: Context, features: list[Feature]) -> "Views":
        """`context` spans the whole history and a horizon beyond it."""
        length = context.calendar.length + context.horizon
        price, drivers = self.block.prices(length), self.block.promotions(length)
        observed, matches = self.block.observed, self.matches
        if "plan" not in features:
            price, drivers = np.full_like(price, np.nan), drivers[:, :0]
            context = replace(context, drivers=(), flags=())
        if "observed" not in features:
            observed, context = observed[:, :0], replace(context, observed=())
        if "calendar" not in features:
            context = replace(context, dates=None, date_names=())
        if "signals" not in features:
            matches, context = matches[:, :0], replace(context, signals=None, signal_names=())
        block = self.block
        active = np.ones(len(block), dtype=bool)
        labels = block.item, block.category, self.market
        whole = View(context, block.units, price, drivers, observed, matches, *labels, active)
        return Views(block, whole)


@dataclass(frozen=True)
class Views:
    block: Block
    whole: View

    def at(self, origin: int) -> View:
        """What was known when `origin` periods had ended, the shelf included."""
        sales = self.block.sales(origin)
        sold = np.logical_or.accumulate(sales > 0, axis=1)
        # Files padded with zeros list an item long before its launch.
        y = np.where(sold | ~sold[:, -1:], sales, np.nan)
        return replace(self.whole.earlier(origin), y=y, active=self.block.in_range(sales))


def make_context(
    shape: Shape,
    horizon: int,
    holidays: str | None = None,
    signals: Signals | None = None,
    costs: Mapping[str, float] | None = None,
) -> Context:
    dates = date_features(shape.calendar, shape.calendar.length + horizon, holidays)
    return Context(
        calendar=shape.calendar,
        horizon=horizon,
        drivers=shape.drivers,
        flags=shape.flags,
        observed=shape.observed,
        dates=np.array(list(dates.values())),
        date_names=list(dates),
        signals=signals.values if signals else None,
        signal_names=signals.names if signals else (),
        costs=costs,
    )


def latest_view(block: Block, context: Context) -> View:
    """One category as it stands now, each store a market."""
    nodes = Nodes(block, block.store, np.empty((len(block), 0), dtype=bool))
    return nodes.views(context, ["calendar", "plan"]).at(block.shape.calendar.length)


def recent_level(units: Array, calendar: Calendar) -> Array:
    return fading_mean(known(units), calendar.weeks(8, least=2))


def plan_weights(level: Array, horizon: int) -> Array:
    """A sum's price and drivers are its series' mean, weighted by their level a horizon earlier,
    so that no origin sees weights from after it."""
    return shift(pad(level, level.shape[1] + horizon), horizon, 0.0)


def contributions(block: Block, horizon: int) -> dict[str, Array]:
    """What each series adds to the nodes above it; `finish_sums` completes their sums."""
    calendar = block.shape.calendar
    length = calendar.length + horizon
    level = recent_level(block.units, calendar)
    weight = plan_weights(level, horizon)
    # A store's short silence is not a slump in the total; after a long one it has closed.
    heard = last_true(~block.silent)
    lapse = block.silent & (np.arange(calendar.length) - heard < calendar.weeks(8, least=2))
    stand_in = fill_forward(np.where(block.silent, np.nan, level))
    return {
        "units": np.where(lapse, known(stand_in), known(block.units)),
        "heard": (np.logical_or.accumulate(~np.isnan(block.units), axis=1) & ~block.silent) * 1.0,
        "weight": weight,
        "price": weight * relative_price(block.prices(length), calendar),
        "drivers": weight[:, None] * block.promotions(length),
        "observed": known(block.observed),
    }


def finish_sums(sums: dict[str, Array]) -> dict[str, Array]:
    weight = sums["weight"]
    return {
        "units": np.where(sums["heard"] > 0, sums["units"], np.nan),
        "price": ratio(sums["price"], weight, 1.0),
        "drivers": ratio(sums["drivers"], weight[:, None], 0.0),
        "observed": sums["observed"],
    }
