"""Series of any level as the forecaster holds them, and the view of them from an origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.options.forecast import Feature
from retail_spark.panel.block import Block, Shape
from retail_spark.panel.events import event_mask, event_slots, holiday_events
from retail_spark.panel.life import NEW, Life, Lives
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.panel.usual import relative_price
from retail_spark.series.calendar_features import date_features
from retail_spark.series.signals import Signals
from retail_spark.series.view import Context, View, no_profile


@dataclass(frozen=True)
class Nodes:
    # Its `units` are demand, where stock data allowed a correction.
    block: Block
    market: Array
    matches: Array
    revisions: Revisions = field(default_factory=Revisions.of)
    # By row: the units of the series that a newcomer is like.
    patterns: Mapping[int, Array] = field(default_factory=dict)
    # n x 2: the coming periods from which, and up to which, each may be sold.
    window: Array | None = None
    # Whether the stock file shows none on hand.
    empty_shelf: Array | bool = False

    def views(self, context: Context, features: Sequence[Feature]) -> "Views":
        """`context` spans the whole history and a horizon beyond it."""
        block = self.block
        length = context.calendar.length + context.horizon
        price = block.prices(length)
        drivers = block.promotions(length)
        observed = block.observed
        matches = self.matches
        shut = block.shut(length)
        if "plan" not in features:
            price = np.full_like(price, np.nan)
            drivers = drivers[:, :0]
            context = replace(context, drivers=(), flags=(), gates=())
            shut = np.zeros_like(shut)
        if "observed" not in features:
            observed = observed[:, :0]
            context = replace(context, observed=())
        if "calendar" not in features:
            context = replace(context, dates=None, date_names=())
        if "signals" not in features:
            matches = matches[:, :0]
            context = replace(context, signals=None, signal_names=())
        whole = View(
            context=context,
            y=block.units,
            price=price,
            cut=np.log(relative_price(price, context.calendar)).astype(np.float32),
            drivers=drivers,
            event=event_slots(context.events, context.calendar, block.store, block.item, length),
            observed=observed,
            matches=matches,
            store=block.store,
            item=block.item,
            category=block.category,
            market=self.market,
            active=np.ones(len(block), dtype=bool),
            **no_profile(price.shape),
        )
        return Views(self, whole, shut)


class Views:
    def __init__(self, nodes: Nodes, whole: View, shut: Array) -> None:
        self.nodes = nodes
        self.whole = whole
        self._shut = shut
        block = nodes.block
        calendar = whole.calendar
        ignored = (event for event in whole.context.events if event.ignore)
        self.ignored = event_mask(ignored, calendar, block.store, block.item, calendar.length)
        # Whether a period had a sale is judged as it first looked, so that no later revision shows.
        self._first_seen = revised(block.units, nodes.revisions, 0)
        self._lives = Lives(replace(block, units=self._first_seen), self.ignored)
        # Models see a fiscal period as four weeks of it.
        periods = np.arange(whole.price.shape[1])
        self._size = calendar.lengths(periods) / 28 if calendar.fiscal else np.ones(len(periods))

    def life(self, origin: int, steps: int) -> Life:
        nodes = self.nodes
        now = origin == self.whole.calendar.length
        life = self._lives.at(origin, steps, nodes.empty_shelf if now else False)
        for row, pattern in nodes.patterns.items() if now else ():
            if (
                not (nodes.block.units[row] > 0).any()
                and (pattern[-self.whole.calendar.weeks(4, 2) :] > 0).any()
            ):
                life.state[row] = NEW
                life.since[row] = origin
                life.on_sale[row] = True
        if now and nodes.window is not None:
            life.on_sale[:] &= (nodes.window[:, :1] <= np.arange(steps)) & (
                np.arange(steps) < nodes.window[:, 1:]
            )
        return life

    def scale(self, origin: int, life: Life) -> Array:
        """What a model's forecast is multiplied by: zero where nothing will be sold."""
        ahead = slice(origin, origin + life.on_sale.shape[1])
        return np.asarray((life.on_sale & ~self._shut[:, ahead]) * self._size[ahead])

    def at(self, origin: int, steps: int | None = None, life: Life | None = None) -> View:
        """What was known when `origin` periods had ended, the shelf included."""
        steps = steps or self.whole.horizon
        y = self._lives.sales(origin)
        life = life or self.life(origin, steps)
        if len(rows := np.unique(self.nodes.revisions.row)):
            now = revised(self.nodes.block.units, self.nodes.revisions, origin)
            y[rows] += fill_nan(now[rows, :origin] - self._first_seen[rows, :origin])
        for row, pattern in self.nodes.patterns.items():
            y[row] = _with_pattern(y[row], pattern[:origin], self.whole.calendar.weeks(1))
        if self.whole.calendar.fiscal:
            y = y / self._size[:origin]
        return replace(
            self.whole.earlier(origin, steps), y=y, active=np.asarray(life.on_sale.any(axis=1))
        )


def _with_pattern(own: Array, pattern: Array, prior: int) -> Array:
    """Before its first sale a newcomer has the other's sales, scaled by how the two compare since.
    A `prior` number of periods in which they sold alike steadies that."""
    begun = np.logical_or.accumulate(own > 0)
    both = begun & ~np.isnan(own + pattern)
    usual = prior * 0.5 * fill_nan(nan_mean(pattern[-8 * prior :]))
    return np.where(
        begun, own, pattern * safe_divide(own[both].sum() + usual, pattern[both].sum() + usual, 1.0)
    )


def make_context(
    shape: Shape,
    horizon: int,
    holidays: str | None = None,
    signals: Signals | None = None,
    costs: Mapping[str, float] | None = None,
) -> Context:
    length = shape.calendar.length + horizon
    dates = date_features(shape.calendar, length, holidays)
    return Context(
        calendar=shape.calendar,
        horizon=horizon,
        drivers=shape.drivers,
        flags=shape.flags,
        gates=shape.open_flags,
        observed=shape.observed,
        events=[*shape.events, *holiday_events(holidays, shape.calendar, length)],
        dates=np.array(list(dates.values())),
        date_names=list(dates),
        signals=signals.values if signals else None,
        signal_names=signals.names if signals else (),
        costs=costs,
    )


def latest_view(block: Block, context: Context) -> View:
    """One category as it stands now, each store a market. Zeros that were written out stay."""
    nodes = Nodes(block, block.store, np.empty((len(block), 0), dtype=bool))
    view = nodes.views(context, ["calendar", "plan"]).at(block.shape.calendar.length)
    sales = block.sales()
    sold = np.logical_or.accumulate(sales > 0, axis=1)
    # Files padded with zeros list an item long before its launch.
    return replace(view, y=np.where(sold | ~sold[:, -1:], sales, np.nan))
