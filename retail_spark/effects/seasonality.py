"""The calendar's cycles. Each divides the periods among *slots* that recur, such as weekdays."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, label_codes
from retail_spark.effects import constants
from retail_spark.effects.regressors import HOLIDAY, SEASON
from retail_spark.panel.calendar import month_start, months_of
from retail_spark.series.view import View


@dataclass(frozen=True)
class Cycle:
    name: str
    # The effect that it counts toward.
    effect: str
    # Each period's slot from 0, or -1 for none. Events have a row of these for each series.
    slot: Array
    # Each period's replicate. A pattern is believed as far as its replicates agree.
    replicate: Array
    # A yearly cycle is measured against a baseline that is too slow to follow it.
    yearly: bool = False
    # Whether a single slot may stand far out, as Christmas does.
    peaks: bool = True
    # For a smooth cycle, each period's position among the slots, between which it is interpolated.
    position: Array | None = None
    # Any smaller log effect is left to the cycles that follow.
    least_log_effect: float = 0.0

    def sum_by_slot(self, *arrays: Array) -> list[Array]:
        """Sum each array from series x past into series x replicates x slots.

        Each slot numbers only the replicates in which it occurs. For a holiday those are few, so
        the result stays small.
        """
        series_count, past = arrays[0].shape
        # Slot 0 now collects the periods that have none, and is dropped at the end.
        slot = self.slot[..., :past] + 1
        replicate = self.replicate[:past]
        slot_count = int(self.slot.max()) + 2
        occurs = np.zeros((int(replicate.max()) + 1, slot_count), dtype=bool)
        occurs[replicate, slot] = True
        occurs[:, 0] = False
        rank = np.maximum(np.cumsum(occurs, axis=0) - 1, 0)
        replicate_count = int(rank.max()) + 1
        cells_per_series = replicate_count * slot_count
        first_cell = np.arange(series_count)[:, None] * cells_per_series
        cell = (first_cell + (rank[replicate, slot] * slot_count + slot)).ravel()
        sums = []
        for values in arrays:
            flat = np.bincount(cell, values.ravel(), minlength=series_count * cells_per_series)
            by_slot = flat.reshape(series_count, replicate_count, slot_count)
            sums.append(by_slot[..., 1:].astype(np.float32))
        return sums

    def by_period(self, logs: Array) -> Array:
        """Spread log effects from series x slots over series x (past + horizon)."""
        if self.position is None:
            with_no_slot = np.pad(logs, ((0, 0), (1, 0)))
            return np.take_along_axis(with_no_slot, np.atleast_2d(self.slot) + 1, axis=1)
        below = np.floor(self.position).astype(int)
        fraction = (self.position - below).astype(np.float32)
        slots = logs.shape[1]
        return np.asarray(
            logs[:, below % slots] * (1 - fraction) + logs[:, (below + 1) % slots] * fraction
        )


def cycles(view: View) -> list[Cycle]:
    """The cycles that suit the view's frequency, in the order in which they are estimated."""
    if view.context.dates is None:
        return []
    calendar = view.calendar
    periods = view.periods
    last_day = calendar.span(periods)[1]
    # Years are counted back from the origin, so that the latest one is whole.
    by_year = _replicates((last_day - last_day[view.past - 1] - 1) // 365.25)
    by_block = _replicates(periods // calendar.weeks(constants.EVENT_BLOCK_WEEKS))
    events = Cycle("events", HOLIDAY, slot=_renumbered(view.event), replicate=by_block)
    if calendar.frequency not in ("day", "week"):
        slot = periods % calendar.season
        return [Cycle("season", SEASON, slot=slot, replicate=by_year, yearly=True), events]
    daily = calendar.frequency == "day"
    found = []
    if daily:
        by_fortnight = _replicates(periods // 14)
        found.append(Cycle("weekday", SEASON, slot=last_day % 7, replicate=by_fortnight))
    found += _monthly_cycles(last_day, daily=daily)
    found.append(events)
    # With less than a year of history, a yearly pattern cannot be told from the level.
    if view.past >= calendar.year:
        found += _yearly_cycles(last_day, by_year, daily=daily)
    return found


def _monthly_cycles(last_day: Array, *, daily: bool) -> list[Cycle]:
    """Patterns within the month, such as paydays, from the last day of each period."""
    months = months_of(last_day)
    day = last_day - month_start(months)
    slots = {"part of month": np.minimum(day // 3, 9)}
    if daily:
        slots["day of month"] = day
    return [
        Cycle(name, SEASON, slot=slot, replicate=_replicates(months), peaks=False)
        for name, slot in slots.items()
    ]


def _yearly_cycles(last_day: Array, by_year: Array, *, daily: bool) -> list[Cycle]:
    """A smooth curve, single weeks and single days, from each period's last day and replicate.

    The curve comes before the weeks, or each would take its noise along with its share of the
    season. Only sharp peaks come earlier still, as the curve would smear them.
    """
    # Weeks are counted from the nearest Christmas, so that its week is the same slot every year.
    days_after = last_day - _christmas(last_day)
    days_before = _christmas(last_day, years_later=1) - last_day
    week = np.where(days_after < 183, days_after // 7, 52 + -days_before // 7) % 52
    position = days_after * constants.YEARLY_KNOTS / 365.25
    found = [
        Cycle(
            "peak weeks",
            SEASON,
            slot=week,
            replicate=by_year,
            yearly=True,
            least_log_effect=constants.LEAST_LOG_PEAK,
        ),
        Cycle(
            "time of year",
            SEASON,
            slot=position.astype(int) % constants.YEARLY_KNOTS,
            replicate=by_year,
            yearly=True,
            peaks=False,
            position=position - 0.5,
        ),
        Cycle("week of year", SEASON, slot=week, replicate=by_year, yearly=True),
    ]
    if daily:
        months = months_of(last_day)
        day_of_year = months % 12 * 31 + (last_day - month_start(months))
        found.append(Cycle("day of year", SEASON, slot=day_of_year, replicate=by_year))
    return found


def _replicates(occurrence: Array) -> Array:
    """Each period's replicate from 0, given the number of the occurrence that it belongs to."""
    return label_codes(occurrence.astype(int) % constants.REPLICATES)


def _christmas(days: Array, years_later: int = 0) -> Array:
    """For each day, the last 25 December on or before it, or the one some years later."""
    return np.asarray(month_start((months_of(days + 7) // 12 + years_later) * 12) - 7)


def _renumbered(slots: Array) -> Array:
    """Series x periods, with the slots in use numbered from 0. If the array is a broadcast of one
    row, only that row is returned."""
    is_broadcast = not slots.strides[0]
    rows = slots[:1] if is_broadcast else slots
    codes = label_codes(np.r_[-1, rows.ravel()])[1:]
    return codes.reshape(rows.shape) - 1
