"""Everything that a model may know at one origin. Its arrays of sales end at the origin, so a
model cannot read later ones even by mistake."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array, group_sum, pad
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.events import Event
from retail_spark.series.constants import DEFAULT_LEVEL_WEIGHTS


@dataclass(frozen=True)
class Context:
    """What all the series of a view have in common."""

    calendar: Calendar
    # The number of periods to forecast.
    horizon: int
    # The names of the drivers: covariates that are known in advance, such as promotions.
    drivers: Sequence[str] = ()
    # Whether each driver is only ever 0 or 1. In an upper node it holds the share that is on.
    flags: Sequence[bool] = ()
    # The positions in `drivers` of the open flags, such as `Open`. Nothing sells where one is 0.
    gates: Sequence[int] = ()
    # The names of the covariates that are known only afterwards, such as visits.
    observed: Sequence[str] = ()
    # Public holidays and the user's own events.
    events: Sequence[Event] = ()
    # Features x (past + horizon), from `date_features`. There may be no features. None tells a
    # model not to use the calendar at all.
    dates: Array | None = None
    date_names: Sequence[str] = ()
    # Signals x past: outside series, such as search interest. Each period holds only what had been
    # published by its end.
    signals: Array | None = None
    signal_names: Sequence[str] = ()
    # The unit cost of each item, where it is known.
    costs: Mapping[str, float] | None = None
    # The calendar's number for the view's first period. It is above 0 if old history was dropped.
    start: int = 0
    # In a view that serves several origins, the last rows are revised vintages of earlier rows.
    # This lists the row that each of them revises. See `vintages.py`.
    versions: Sequence[int] = ()


@dataclass(frozen=True)
class View:
    """A batch of series as seen from one origin, with `past` periods behind and `horizon` ahead."""

    context: Context
    # Series x past: demand in units. It is NaN before the first sale, off the shelf, and where it
    # is unknown.
    y: Array
    # Series x (past + horizon). A series with no price is NaN throughout.
    price: Array
    # Series x (past + horizon): the log of the price over the regular price, negative in a cut.
    cut: Array
    # Series x drivers x (past + horizon).
    drivers: Array
    # Series x (past + horizon): a number for each pair of an event and a distance from it, or -1.
    event: Array
    # Series x observed covariates x past.
    observed: Array
    # Series x signals: whether the signal applies to the series.
    matches: Array
    # Each of these holds a text label per series. A market is a category in a store, so the series
    # of one market compete with each other.
    store: Array
    item: Array
    category: Array
    market: Array
    # For each series, whether it will be on sale in some period of the horizon.
    active: Array
    # The last three are the profile. They are learnt only for a model that sets `profiled`.
    # Series x (past + horizon): the factor by which all the effects multiply the level.
    lift: Array
    # Series x (past + horizon): the log of the part of the lift that is due to price and
    # promotions.
    deal: Array
    # Series x 8: the weights of five half-lives and three trends. See `effects/level.py`.
    memory: Array

    def __len__(self) -> int:
        return len(self.y)

    @property
    def past(self) -> int:
        """The number of periods of history."""
        return int(self.y.shape[1])

    @property
    def horizon(self) -> int:
        return self.context.horizon

    @property
    def calendar(self) -> Calendar:
        return self.context.calendar

    @property
    def periods(self) -> Array:
        """The calendar's number for each of the past + horizon periods."""
        return self.context.start + np.arange(self.past + self.horizon)

    @cached_property
    def varies(self) -> Array:
        """For each series, whether it has two different values. If not, there is nothing to
        learn."""
        return np.asarray(np.fmax.reduce(self.y, axis=1) > np.fmin.reduce(self.y, axis=1))

    def group_totals(self, values: Array, groups: Array) -> Array:
        """For each row of `values`, the sum over its group, in the same shape. `groups` holds
        each row's group number. A series counts once, in its first vintage."""
        count = len(self) - len(self.context.versions)
        return np.asarray(group_sum(values[:count], groups[:count])[groups])

    def first_versions(self, values: Array) -> Array:
        """`values`, which has a row per series, with each revised vintage replaced by the first."""
        revised = list(self.context.versions)
        if not revised:
            return values
        return np.concatenate([values[: -len(revised)], values[revised]])

    def take(self, rows: Array | slice) -> "View":
        """Some of the series, chosen by a mask, their positions or a slice."""
        names = [field.name for field in fields(self) if field.name != "context"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def earlier(self, past: int, horizon: int | None = None) -> "View":
        """The view from the earlier origin at which `past` periods were known."""
        return self._between(start=0, past=past, horizon=horizon or self.horizon)

    def recent(self, periods: int) -> "View":
        """The same origin with only the latest periods of history, which bounds a model's work."""
        return self._between(
            start=max(self.past - periods, 0), past=self.past, horizon=self.horizon
        )

    def _between(self, *, start: int, past: int, horizon: int) -> "View":
        context = self.context
        known = slice(start, past)
        planned = slice(start, past + horizon)
        dates = None if context.dates is None else context.dates[:, planned]
        signals = None if context.signals is None else context.signals[:, known]
        return replace(
            self,
            context=replace(
                context, dates=dates, signals=signals, horizon=horizon, start=context.start + start
            ),
            y=self.y[:, known],
            price=self.price[:, planned],
            cut=self.cut[:, planned],
            event=self.event[:, planned],
            lift=self.lift[:, planned],
            deal=self.deal[:, planned],
            drivers=self.drivers[..., planned],
            observed=self.observed[..., known],
        )


def neutral_profile(shape: tuple[int, ...]) -> dict[str, Array]:
    """The `lift`, `deal` and `memory` of no effects, for a shape of series x (past + horizon)."""
    return {
        "lift": np.broadcast_to(np.float32(1), shape),
        "deal": np.broadcast_to(np.float32(0), shape),
        "memory": np.broadcast_to(DEFAULT_LEVEL_WEIGHTS, (shape[0], len(DEFAULT_LEVEL_WEIGHTS))),
    }


def plain_view(y: Array, calendar: Calendar, horizon: int) -> View:
    """A view of nothing but the sales `y`, series x past. Each series is a market of its own."""
    count, past = y.shape
    names = np.arange(count).astype(str).astype(object)
    return View(
        context=Context(calendar, horizon, dates=np.empty((0, past + horizon))),
        y=y,
        price=pad(np.empty((count, 0)), past + horizon),
        drivers=np.empty((count, 0, past + horizon)),
        observed=np.empty((count, 0, past)),
        matches=np.empty((count, 0), dtype=bool),
        cut=np.zeros((count, past + horizon)),
        event=np.full((count, past + horizon), -1),
        **neutral_profile((count, past + horizon)),
        store=names,
        item=names,
        category=np.full(count, "", dtype=object),
        market=names,
        active=(~np.isnan(y)).sum(1) > 0,
    )
