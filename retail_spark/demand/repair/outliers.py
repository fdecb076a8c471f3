"""Find quantities that cannot be demand, such as a bulk order or a barcode, without peeking.

A period is judged by the periods before it and by other series in the same period. Later periods
can change the verdict, and then say from when: a peak that lasts, or comes back a year later, was
real after all, and a booking that is reversed was not.
"""

from dataclasses import dataclass, field

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, group_sum, label_codes, shift
from retail_spark.panel.calendar import Calendar

# A quantity is an outlier beyond this many times the series' best, plus a few of its smallest sale.
BEYOND = 3.0
SLACK = 8.0
# A promotion, an event or a shared peak raises that bar this many times.
EXCUSE = 10.0
# The first few sales have no past, and are judged by each other, far more leniently.
FIRST_SALES = 5
BEYOND_FIRST = 30.0
LASTING = 3
TOO_LARGE = "Far above anything that this series has sold, with no promotion, event or shared peak."
BOOKED = "A booking that was later reversed."
REVERSED = "The reversal of an earlier booking."


@dataclass
class Verdicts:
    """n x T. `early` is what a period looked like until the one in `settled` had ended."""

    final: Array
    early: Array
    settled: Array
    reasons: dict[tuple[int, int], str] = field(default_factory=dict)

    def revise(self, row: int, period: int, value: float, now: int, reason: str | None) -> None:
        self.final[row, period] = value
        self.settled[row, period] = now
        self.reasons.pop((row, period), None)
        if reason:
            self.reasons[row, period] = reason


def judge_units(net: Array, item: Array, excused: Array, calendar: Calendar) -> Verdicts:
    """`net` may be negative. All stores of an item must be present."""
    units = np.maximum(net, 0)
    verdicts = Verdicts(units.copy(), units.copy(), np.zeros(units.shape, dtype=np.int32))
    sales = np.where(units > 0, units, np.nan)
    memory = calendar.weeks(8, least=2)
    usual = shift(ewma(sales, memory), 1)
    excused = excused | _shared(sales, usual, item)
    smallest = np.minimum(np.fmin.accumulate(sales, axis=1), 1)
    odd = (units > (BEYOND * usual + SLACK * smallest) * np.where(excused, BEYOND, 1)) | (net < 0)
    first = np.take_along_axis(
        sales, np.argsort(np.isnan(sales), axis=1, kind="stable")[:, :FIRST_SALES], 1
    )
    lopsided = np.fmax.reduce(first, axis=1) > BEYOND_FIRST * np.fmin.reduce(first, axis=1)
    for row in np.flatnonzero(odd.any(axis=1) | lopsided).tolist():
        _Series(verdicts, row, net[row], excused[row], calendar).judge()
    return verdicts


def _shared(sales: Array, usual: Array, item: Array) -> Array:
    """Whether a good part of the item's other stores also sold twice their usual."""
    group = label_codes(item)
    high, selling = (
        group_sum(each * 1.0, group)[group] - each for each in (sales > 2 * usual, sales > 0)
    )
    return np.asarray((high >= 1) & (high >= 0.25 * selling))


class _Series:
    def __init__(
        self, verdicts: Verdicts, row: int, net: Array, excused: Array, calendar: Calendar
    ) -> None:
        self._verdicts = verdicts
        self._row = row
        self._net = net
        self._excused = excused
        self._calendar = calendar
        self._used = verdicts.final[row]
        self._sold = np.flatnonzero(net > 0)
        self._flagged: list[int] = []

    def judge(self) -> None:
        start = self._judge_first()
        while (period := self._next_odd(start)) is not None:
            if self._net[period] < 0:
                self._reversal(period)
            elif not self._is_confirmed(period):
                self._flagged.append(period)
                self._set(period, self._usual(period), TOO_LARGE)
            start = period + 1

    def _set(self, period: int, value: float, reason: str) -> None:
        self._verdicts.early[self._row, period] = value
        self._verdicts.revise(self._row, period, value, 0, reason)

    def _usual(self, period: int) -> float:
        """The median of the latest sales."""
        earlier = self._used[self._sold[self._sold < period][-self._calendar.weeks(8, least=3) :]]
        return float(np.median(earlier)) if len(earlier) else 0.0

    def _judge_first(self) -> int:
        """Returns the period from which the series has a past to be judged by."""
        first = self._sold[:FIRST_SALES]
        for count in range(2, len(first) + 1):
            seen = first[:count]
            now = int(first[count - 1])
            *_, second, largest = seen[np.argsort(self._used[seen], kind="stable")].tolist()
            # Two sales cannot tell a slip from a launch's first part-period, unless it is absurd.
            beyond = BEYOND_FIRST ** (1 if count > 3 else 3)
            if self._used[largest] > beyond * self._used[second] + SLACK:
                usual = float(np.median(self._used[seen[seen != largest]]))
                self._flagged.append(largest)
                self._verdicts.revise(self._row, largest, usual, now, TOO_LARGE)
                if largest == now:
                    self._set(largest, usual, TOO_LARGE)
        return int(first[-1]) + 1 if len(first) else len(self._net)

    def _next_odd(self, start: int) -> int | None:
        used = fill_nan(self._used)
        # An old peak counts for half after two years.
        fade = 0.5 ** (np.arange(len(used)) / (2 * self._calendar.year)).clip(0, 500)
        ordinary, best = (
            shift(np.maximum.accumulate(each / fade) * fade, 1)
            for each in (used * ~self._excused, used)
        )
        smallest = np.minimum(np.fmin.accumulate(np.where(used > 0, used, np.nan)), 1)
        bar = BEYOND * np.where(ordinary > 0, ordinary, best) + SLACK * smallest
        bar = np.where(self._excused, np.maximum(EXCUSE * bar, BEYOND * best), bar)
        odd = np.flatnonzero(((used > bar) | (self._net < 0))[start:])
        return start + int(odd[0]) if len(odd) else None

    def _is_confirmed(self, period: int) -> bool:
        """Whether earlier peaks of its size show that it is real. If so, they were too."""
        net = self._net
        year = self._calendar.year
        alike = [p for p in self._flagged if 0.25 < net[p] / net[period] < 4]
        reach = 7 if self._calendar.frequency == "day" else int(self._calendar.frequency == "week")
        yearly = [p for p in alike if abs(period - p - year) <= reach]
        lately = [p for p in alike if period - p <= max(LASTING, self._calendar.weeks(2))]
        # However often it comes, a barcode is no peak.
        if net[period] > 1_000 * self._usual(period) or not (yearly or len(lately) >= LASTING - 1):
            return False
        for earlier in yearly or lately:
            self._flagged.remove(earlier)
            self._verdicts.revise(self._row, earlier, net[earlier], period, None)
        return True

    def _reversal(self, period: int) -> None:
        recent = self._sold[
            (self._sold < period) & (self._sold >= period - self._calendar.weeks(26, 3))
        ]
        for booked in recent[::-1].tolist():
            usual = self._usual(booked)
            # Each period also holds its ordinary sales.
            extra = self._net[booked] - usual
            taken = usual - self._net[period]
            if extra > usual > 0 and abs(extra - taken) <= 0.1 * taken + usual:
                settled = 0 if booked in self._flagged else period
                self._verdicts.revise(self._row, booked, usual, settled, BOOKED)
                self._set(period, usual, REVERSED)
                return
