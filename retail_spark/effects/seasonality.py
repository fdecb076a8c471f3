"""The calendar's cycles, each as slots that recur."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, label_codes
from retail_spark.effects.regressors import HOLIDAY, SEASON
from retail_spark.panel.calendar import month_start, months_of
from retail_spark.series.view import View

# Occurrences of a short cycle are dealt into this many bundles, whose disagreement shows the noise.
BUNDLES = 6


@dataclass(frozen=True)
class Cycle:
    name: str
    part: str
    # For each period, or each series and period: its slot from 0, or -1 for none.
    slot: Array
    # For each period: which occurrence it belongs to.
    turn: Array
    # A yearly pattern is measured against a level too slow to follow it.
    yearly: bool = False
    # Whether a single slot may stand far out, as Christmas does.
    peaks: bool = True
    # For a smooth pattern: each period's place among the slots, between which it is read.
    place: Array | None = None


def cycles(view: View) -> list[Cycle]:
    calendar = view.calendar
    periods = view.periods
    if view.context.dates is None:
        return []
    last = calendar.span(periods)[1]
    years = _bundled((last - last[view.past - 1] - 1) // 365.25)
    events = [
        Cycle("events", HOLIDAY, _compact(view.event), _bundled(periods // calendar.weeks(6)))
    ]
    if calendar.frequency not in ("day", "week"):
        season = Cycle("season", SEASON, periods % calendar.season, years, True)
        return [season, *events]
    months = months_of(last)
    day = last - month_start(months)
    short = [Cycle("part of month", SEASON, np.minimum(day // 3, 9), _bundled(months), peaks=False)]
    # Counted from Christmas, so that its week is the same slot in every year.
    since = last - _christmas(last)
    week = np.where(since < 183, since // 7, 52 + (last - _christmas(last, 1)) // 7) % 52
    place = since * 13 / 365.25
    long = [
        Cycle("week of year", SEASON, week, years, True),
        Cycle("time of year", SEASON, place.astype(int) % 13, years, True, False, place - 0.5),
    ]
    if calendar.frequency == "day":
        short.insert(0, Cycle("weekday", SEASON, last % 7, _bundled(periods // 14)))
        short.append(Cycle("day of month", SEASON, day, _bundled(months), peaks=False))
        long.append(Cycle("day of year", SEASON, months % 12 * 31 + day, years))
    # With no year to repeat, a yearly pattern cannot be told from the level.
    return [*short, *events, *(long if view.past >= calendar.year else [])]


def _bundled(turns: Array) -> Array:
    return label_codes(turns.astype(int) % BUNDLES)


def _christmas(days: Array, later: int = 0) -> Array:
    """The last 25 December on or before each day, or the one `later` years on."""
    return np.asarray(month_start((months_of(days + 7) // 12 + later) * 12) - 7)


def _compact(slots: Array) -> Array:
    """The slots in use, numbered from 0."""
    rows = slots[:1] if not slots.strides[0] else slots
    return label_codes(np.r_[-1, rows.ravel()])[1:].reshape(rows.shape) - 1
