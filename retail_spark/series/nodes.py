"""A batch of nodes from any level of the hierarchy, and the view of it from each origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.options.forecast import Feature
from retail_spark.panel.block import Block, PanelLayout
from retail_spark.panel.events import event_mask, event_slots, holiday_events
from retail_spark.panel.life import NEW, LifeCycle, LifeCycleHistory
from retail_spark.panel.revisions import Revisions, revised
from retail_spark.panel.usual import relative_price
from retail_spark.series import constants
from retail_spark.series.calendar_features import date_features
from retail_spark.series.signals import Signals
from retail_spark.series.view import Context, View, neutral_profile


@dataclass(frozen=True)
class Nodes:
    """A batch of nodes from any level of the hierarchy, with their whole history."""

    # Its `units` are estimated demand, wherever stock data allowed a correction.
    block: Block
    # As in `View`: each node's market, and nodes x signals for the signals that apply to it.
    market: Array
    matches: Array
    revisions: Revisions = field(default_factory=Revisions.of)
    # By row, for a new series: the units in each past period of the analogue that it is `like`.
    patterns: Mapping[int, Array] = field(default_factory=dict)
    # Nodes x 2: the first coming period in which each may be sold, and the one after its last.
    window: Array | None = None
    # For each node, whether the stock file shows none on hand.
    empty_shelf: Array | bool = False

    def views(self, context: Context, features: Sequence[Feature]) -> "Views":
        """Views that hold only the chosen kinds of feature. `context` spans the whole history
        and a horizon beyond it."""
        block = self.block
        length = context.calendar.length + context.horizon
        price = block.prices(length)
        drivers = block.filled_drivers(length)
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
            event=event_slots(
                context.events, context.calendar, store=block.store, item=block.item, length=length
            ),
            observed=observed,
            matches=matches,
            store=block.store,
            item=block.item,
            category=block.category,
            market=self.market,
            active=np.ones(len(block), dtype=bool),
            **neutral_profile(price.shape),
        )
        return Views(self, whole, shut)


class Views:
    """Gives the view of a batch of nodes from any origin. An origin is a count of known periods.

    `whole` spans the entire history. `shut`, nodes x (past + horizon), is where an open flag is 0.
    """

    def __init__(self, nodes: Nodes, whole: View, shut: Array) -> None:
        self.nodes = nodes
        self.whole = whole
        self._shut = shut
        block = nodes.block
        calendar = whole.calendar
        ignored_events = [event for event in whole.context.events if event.ignore]
        # Nodes x past: the periods that models must not learn from.
        self.ignored = event_mask(
            ignored_events, calendar, store=block.store, item=block.item, length=calendar.length
        )
        # Whether a period had a sale is judged as it first looked, so that no later revision leaks.
        self._first_seen = revised(block.units, nodes.revisions, origin=0)
        self._lives = LifeCycleHistory(replace(block, units=self._first_seen), self.ignored)
        # Fiscal periods differ in length, so models see each as if it were four weeks long.
        periods = np.arange(whole.price.shape[1])
        self._relative_length = (
            calendar.lengths(periods) / 28 if calendar.fiscal else np.ones(len(periods))
        )

    def life(self, origin: int, steps: int) -> LifeCycle:
        """Each node's life cycle at an origin. The stock file and the launches that are planned
        describe the present, so they apply only at the latest origin."""
        nodes = self.nodes
        calendar = self.whole.calendar
        if origin != calendar.length:
            return self._lives.at(origin, steps)
        life = self._lives.at(origin, steps, nodes.empty_shelf)
        recent = calendar.weeks(constants.ANALOGUE_ACTIVE_WEEKS, least=2)
        for row, analogue in nodes.patterns.items():
            has_sold = (nodes.block.units[row] > 0).any()
            if not has_sold and (analogue[-recent:] > 0).any():
                life.state[row] = NEW
                life.since[row] = origin
                life.on_sale[row] = True
        if nodes.window is not None:
            ahead = np.arange(steps)
            life.on_sale[:] &= (nodes.window[:, :1] <= ahead) & (ahead < nodes.window[:, 1:])
        return life

    def scale(self, origin: int, life: LifeCycle) -> Array:
        """Nodes x steps: what a model's forecast is multiplied by. It is 0 where nothing will be
        sold, and otherwise 1, or a fiscal period's length over four weeks."""
        ahead = slice(origin, origin + life.on_sale.shape[1])
        return np.asarray((life.on_sale & ~self._shut[:, ahead]) * self._relative_length[ahead])

    def at(self, origin: int, steps: int | None = None, life: LifeCycle | None = None) -> View:
        """The view from an origin, with the shelf and the repairs as they were judged then."""
        nodes = self.nodes
        calendar = self.whole.calendar
        steps = steps or self.whole.horizon
        y = self._lives.sales(origin)
        life = life or self.life(origin, steps)
        rows = np.unique(nodes.revisions.row)
        if len(rows):
            units = revised(nodes.block.units, nodes.revisions, origin)
            y[rows] += fill_nan(units[rows, :origin] - self._first_seen[rows, :origin])
        for row, analogue in nodes.patterns.items():
            y[row] = _backfilled(y[row], analogue[:origin], periods_per_week=calendar.weeks(1))
        if calendar.fiscal:
            y = y / self._relative_length[:origin]
        active = np.asarray(life.on_sale.any(axis=1))
        return replace(self.whole.earlier(origin, steps), y=y, active=active)


def _backfilled(units: Array, analogue: Array, periods_per_week: int) -> Array:
    """A new series' history, with the periods before its first sale taken from its analogue.

    Both arrays hold one value per past period. The analogue is scaled by the ratio of the two
    series' sales since the launch, which is shrunk toward 1.
    """
    launched = np.logical_or.accumulate(units > 0)
    both_known = launched & ~np.isnan(units + analogue)
    recent_mean = fill_nan(nan_mean(analogue[-constants.ANALOGUE_MEAN_WEEKS * periods_per_week :]))
    prior = periods_per_week * constants.ANALOGUE_PRIOR_WEEKS * recent_mean
    ratio = safe_divide(units[both_known].sum() + prior, analogue[both_known].sum() + prior, 1.0)
    return np.where(launched, units, analogue * ratio)


def make_context(
    shape: PanelLayout,
    horizon: int,
    holidays: str | None = None,
    signals: Signals | None = None,
    costs: Mapping[str, float] | None = None,
) -> Context:
    """The context of a panel's whole history. `holidays` is a region's code, such as US-TX."""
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
    """One category from its latest origin, with each store as a market. Zeros that the input
    wrote out after the first sale stay zeros, however long they run."""
    nodes = Nodes(block, block.store, np.empty((len(block), 0), dtype=bool))
    view = nodes.views(context, ["calendar", "plan"]).at(block.shape.calendar.length)
    sales = block.sales()
    launched = np.logical_or.accumulate(sales > 0, axis=1)
    never_sold = ~launched[:, -1:]
    # Files that are padded with zeros list an item long before its launch.
    return replace(view, y=np.where(launched | never_sold, sales, np.nan))
