"""Outside series such as search interest: put on the calendar, and matched to what they bear on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, group_sum, safe_divide
from retail_spark.panel.calendar import Calendar


@dataclass(frozen=True)
class Signal:
    name: str
    # By the last day that each value covers: it cannot have been known before that day ended.
    values: pd.Series
    # None for a signal that bears on all categories, or on all regions.
    category: str | None = None
    region: str | None = None


@dataclass(frozen=True)
class Signals:
    names: Sequence[str]
    # signals x periods.
    values: Array
    categories: Sequence[str | None]
    regions: Sequence[str | None]
    # The store column that `regions` are values of.
    column: str | None = None

    def stale(self) -> list[str]:
        return [
            name
            for name, last in zip(self.names, self.values[:, -1], strict=True)
            if np.isnan(last)
        ]

    def matches(self, categories: Array, regions: Array) -> Array:
        """nodes x signals. A node that spans categories or regions takes the general ones."""

        def agree(own: Array, wanted: Sequence[str | None]) -> Array:
            general = np.array([each is None for each in wanted], dtype=bool)
            return np.asarray((own[:, None] == np.array(wanted, dtype=object)) | general)

        return np.asarray(agree(categories, self.categories) & agree(regions, self.regions))


def align(signals: Sequence[Signal], calendar: Calendar, column: str | None) -> Signals:
    values = np.array([_on_calendar(signal.values, calendar) for signal in signals])
    return Signals(
        [signal.name for signal in signals],
        values.reshape(len(signals), calendar.length),
        [signal.category for signal in signals],
        [signal.region for signal in signals],
        column,
    )


def _on_calendar(values: pd.Series, calendar: Calendar) -> Array:
    """The mean of what ended within each period, or else the latest value, until it is stale."""
    values = values.dropna().sort_index()
    if values.empty:
        return np.full(calendar.length, np.nan)
    days = values.index.to_numpy(dtype=int)
    numbers = values.to_numpy(dtype=float)
    periods = calendar.periods(days)
    inside = (periods >= 0) & (periods < calendar.length)
    total, count = (
        group_sum(part[inside], periods[inside], calendar.length)
        for part in (numbers, np.ones(len(numbers)))
    )
    ends = calendar.span(range(calendar.length))[1]
    latest = np.searchsorted(days, ends, side="right") - 1
    spacing = np.median(np.diff(days)) if len(days) > 1 else 7
    fresh = (latest >= 0) & (ends - days[latest] < 2 * spacing)
    return safe_divide(total, count, np.where(fresh, numbers[latest], np.nan))


def chain(exports: Sequence[pd.Series]) -> tuple[pd.Series, bool]:
    """Put exports, each scaled to its own peak, on the scale of the earliest.

    Earlier values stand, so adding an export changes nothing before it. Also says whether every
    link had an overlap to measure its scale on.
    """
    first, *later = sorted(exports, key=lambda each: (each.index.min(), -len(each)))
    chained = first
    linked = True
    for export in later:
        shared = chained.index.intersection(export.index)
        scale = float(safe_divide(chained[shared].sum(), export[shared].sum()))
        linked &= scale > 0
        chained = chained.combine_first(export * (scale if scale > 0 else 1))
    return chained, bool(linked)


def loosely(name: str) -> str:
    """'bag_snacks' and 'BAG SNACKS' are one name."""
    return re.sub(r"[\W_]+", "", name).casefold()
