"""Outside series, such as search interest, put on the calendar and matched to the nodes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, group_sum, safe_divide
from retail_spark.panel.calendar import Calendar
from retail_spark.series.constants import SIGNAL_STALE_INTERVALS


@dataclass(frozen=True)
class Signal:
    name: str
    # Indexed by the last day that each value covers, since it cannot have been known earlier.
    values: pd.Series
    # None for a signal that applies to all categories, or to all regions.
    category: str | None = None
    region: str | None = None


@dataclass(frozen=True)
class Signals:
    """All the signals, on the calendar of the sales."""

    names: Sequence[str]
    # Signals x periods. NaN where a signal has no recent value.
    values: Array
    categories: Sequence[str | None]
    regions: Sequence[str | None]
    # The store column that `regions` are values of.
    column: str | None = None

    def stale(self) -> list[str]:
        """The names of the signals that have no value in the last period."""
        return [
            name
            for name, last in zip(self.names, self.values[:, -1], strict=True)
            if np.isnan(last)
        ]

    def matches(self, categories: Array, regions: Array) -> Array:
        """Nodes x signals: whether each signal applies, given each node's category and region. A
        node that spans several categories or regions takes only the general signals."""

        def agree(labels: Array, wanted: Sequence[str | None]) -> Array:
            general = np.array([each is None for each in wanted], dtype=bool)
            return np.asarray((labels[:, None] == np.array(wanted, dtype=object)) | general)

        return np.asarray(agree(categories, self.categories) & agree(regions, self.regions))


def align(signals: Sequence[Signal], calendar: Calendar, column: str | None) -> Signals:
    """Put the signals on the calendar. `column` is the store column that holds their regions."""
    values = np.array([_on_calendar(signal.values, calendar) for signal in signals])
    return Signals(
        names=[signal.name for signal in signals],
        values=values.reshape(len(signals), calendar.length),
        categories=[signal.category for signal in signals],
        regions=[signal.region for signal in signals],
        column=column,
    )


def _on_calendar(values: pd.Series, calendar: Calendar) -> Array:
    """One value per period: the mean of the values that ended within it. A period that has none
    takes the latest earlier value, until that is stale."""
    values = values.dropna().sort_index()
    if values.empty:
        return np.full(calendar.length, np.nan)
    days = values.index.to_numpy(dtype=int)
    numbers = values.to_numpy(dtype=float)
    periods = calendar.periods(days)
    inside = (periods >= 0) & (periods < calendar.length)
    total = group_sum(numbers[inside], periods[inside], calendar.length)
    count = group_sum(np.ones(inside.sum()), periods[inside], calendar.length)
    ends = calendar.span(range(calendar.length))[1]
    latest = np.searchsorted(days, ends, side="right") - 1
    spacing = np.median(np.diff(days)) if len(days) > 1 else 7
    fresh = (latest >= 0) & (ends - days[latest] < SIGNAL_STALE_INTERVALS * spacing)
    return safe_divide(total, count, np.where(fresh, numbers[latest], np.nan))


def chain_exports(exports: Sequence[pd.Series]) -> tuple[pd.Series, bool]:
    """Put exports, each scaled to its own peak, on the scale of the earliest.

    Earlier values are kept, so adding an export changes nothing before it. The second result says
    whether every export had an overlap on which to measure its scale.
    """
    first, *later = sorted(exports, key=lambda each: (each.index.min(), -len(each)))
    chained = first
    linked = True
    for export in later:
        overlap = chained.index.intersection(export.index)
        scale = float(safe_divide(chained[overlap].sum(), export[overlap].sum()))
        linked &= scale > 0
        chained = chained.combine_first(export * (scale if scale > 0 else 1))
    return chained, bool(linked)


def normalised_name(name: str) -> str:
    """A form of the name in which 'bag_snacks' and 'BAG SNACKS' are equal."""
    return re.sub(r"[\W_]+", "", name).casefold()
