"""All that a model may know at one origin. Nothing later is in it, so nothing can leak."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array, group_sum, pad
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.events import Event

# Short, medium and long memories of a level, in periods.
HALF_LIVES = {"day": (3, 14, 60), "week": (2, 6, 20), "month": (1, 2.5, 8), "quarter": (0.7, 2, 5)}
# Weights of the memories and trends of `level`, for a series that has shown nothing.
USUAL_MEMORY = np.array([0.3, 0.3, 0.3, 0.1, 0.0, 1.0, 0.0, 0.0])


@dataclass(frozen=True)
class Context:
    """What all series share, over t past and h future periods."""

    calendar: Calendar
    horizon: int
    drivers: Sequence[str] = ()
    # Which drivers are flags; above the bottom level they hold the share that is switched on.
    flags: Sequence[bool] = ()
    # The drivers, by number, without which nothing sells.
    gates: Sequence[int] = ()
    observed: Sequence[str] = ()
    events: Sequence[Event] = ()
    # columns x (t + h): position in the year, month and week, and holidays. May have no columns.
    dates: Array | None = None
    date_names: Sequence[str] = ()
    # signals x t, each period holding only what had been published by its end.
    signals: Array | None = None
    signal_names: Sequence[str] = ()
    # By item, where known.
    costs: Mapping[str, float] | None = None
    # The calendar period of the first column.
    start: int = 0
    # In a view for several origins, the last rows are later versions of these series.
    versions: Sequence[int] = ()


@dataclass(frozen=True)
class View:
    """n series at an origin that has t periods behind it and h ahead."""

    context: Context
    # n x t. Demand; NaN before the first sale, off the shelf, and where unknown.
    y: Array
    # n x (t + h). All NaN for a series with no price.
    price: Array
    # n x (t + h). The log of the price over the regular price.
    cut: Array
    # n x drivers x (t + h).
    drivers: Array
    # n x (t + h). A number for each event and distance from it; -1 for none.
    event: Array
    # n x observed x t.
    observed: Array
    # n x signals. Which signals bear on each series.
    matches: Array
    # Text labels. Series of one market are rivals: a category in a store.
    store: Array
    item: Array
    category: Array
    market: Array
    # Whether the series is being sold, so that it competes in its market over the horizon.
    active: Array
    # For a model that asks for a profile. n x (t + h): what multiplies the level, and the log of
    # price's and promotions' part in that. n x weights: how `level` follows each series.
    lift: Array
    deal: Array
    memory: Array

    def __len__(self) -> int:
        return len(self.y)

    @property
    def past(self) -> int:
        return int(self.y.shape[1])

    @property
    def horizon(self) -> int:
        return self.context.horizon

    @property
    def calendar(self) -> Calendar:
        return self.context.calendar

    @property
    def periods(self) -> Array:
        """The calendar's number of each period, past and ahead."""
        return self.context.start + np.arange(self.past + self.horizon)

    @cached_property
    def varies(self) -> Array:
        """False for one row, all zeros or a constant: nothing for a model to learn."""
        return np.asarray(np.fmax.reduce(self.y, axis=1) > np.fmin.reduce(self.y, axis=1))

    def group_totals(self, values: Array, groups: Array) -> Array:
        """For each row, the sum over its group. A series counts once, in its first version."""
        count = len(self) - len(self.context.versions)
        return np.asarray(group_sum(values[:count], groups[:count])[groups])

    def first_versions(self, values: Array) -> Array:
        later = list(self.context.versions)
        return np.concatenate([values[: -len(later)], values[later]]) if later else values

    def take(self, rows: Array | slice) -> "View":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    def earlier(self, past: int, horizon: int | None = None) -> "View":
        """The view from an earlier origin."""
        return self._between(0, past, horizon or self.horizon)

    def recent(self, periods: int) -> "View":
        """The same origin with less history, which bounds a model's work."""
        return self._between(max(self.past - periods, 0), self.past, self.horizon)

    def _between(self, start: int, past: int, horizon: int) -> "View":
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
            **{
                name: getattr(self, name)[:, planned]
                for name in ("price", "cut", "event", "lift", "deal")
            },
            drivers=self.drivers[..., planned],
            observed=self.observed[..., known],
        )


def no_profile(size: tuple[int, ...]) -> dict[str, Array]:
    return {
        "lift": np.broadcast_to(np.float32(1), size),
        "deal": np.broadcast_to(np.float32(0), size),
        "memory": np.broadcast_to(USUAL_MEMORY, (size[0], len(USUAL_MEMORY))),
    }


def plain_view(y: Array, calendar: Calendar, horizon: int) -> View:
    """Series with nothing but their history, each a market of its own."""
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
        **no_profile((count, past + horizon)),
        store=names,
        item=names,
        category=np.full(count, "", dtype=object),
        market=names,
        active=(~np.isnan(y)).sum(1) > 0,
    )
