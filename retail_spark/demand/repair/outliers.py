"""Find quantities that cannot be demand, such as a bulk order or a barcode.

A period is judged by the periods before it and by other series in the same period. Later periods
can change the verdict: a peak that lasts, or comes back a year later, was real after all, and a
booking that is reversed was not. Each change records when it became known, so that no backtest sees
it early.
"""

from dataclasses import dataclass, field

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, group_sum, label_codes, safe_divide, shift
from retail_spark.demand import constants
from retail_spark.panel.calendar import Calendar

# The reasons that the table `adjustments` gives.
TOO_LARGE = "Far above anything that this series has sold, with no promotion, event or shared peak."
BOOKED = "A booking that was later reversed."
REVERSED = "The reversal of an earlier booking."


@dataclass
class Verdicts:
    """The units to use for each period. The arrays are series x past."""

    # The units in the light of the whole history.
    final: Array
    # The units as they were judged at first, which held until the period in `revised_in` had ended.
    first_seen: Array
    revised_in: Array
    # By row and period, why the final units differ from the recorded ones.
    reasons: dict[tuple[int, int], str] = field(default_factory=dict)

    def revise(
        self, row: int, period: int, *, units: float, revised_in: int, reason: str | None
    ) -> None:
        """Change a period's final units. A reason of None says that the recorded ones stand."""
        self.final[row, period] = units
        self.revised_in[row, period] = revised_in
        self.reasons.pop((row, period), None)
        if reason:
            self.reasons[row, period] = reason


def judge_units(net: Array, item: Array, excused: Array, calendar: Calendar) -> Verdicts:
    """Judge `net`, series x past: the units net of returns, which may be negative.

    `item` holds each series' item, and all stores of an item must be present. `excused`, series x
    past, marks the periods with a known reason for a peak.
    """
    units = np.maximum(net, 0)
    verdicts = Verdicts(
        final=units.copy(),
        first_seen=units.copy(),
        revised_in=np.zeros(units.shape, dtype=np.int32),
    )
    sales = np.where(units > 0, units, np.nan)
    usual = shift(ewma(sales, calendar.weeks(constants.USUAL_SALE_WEEKS, least=2)), 1)
    excused = excused | _shared_peaks(sales, usual, item)

    # A quick, loose screen of all series picks the few that are then judged one period at a time.
    smallest = np.minimum(np.fmin.accumulate(sales, axis=1), 1)
    threshold = constants.OUTLIER_RATIO * usual + constants.OUTLIER_SLACK * smallest
    threshold = threshold * np.where(excused, constants.OUTLIER_RATIO, 1)
    has_suspect = ((units > threshold) | (net < 0)).any(axis=1)
    first_periods = np.argsort(np.isnan(sales), axis=1, kind="stable")[:, : constants.FIRST_SALES]
    first = np.take_along_axis(sales, first_periods, axis=1)
    uneven_start = np.fmax.reduce(first, axis=1) > constants.FIRST_SALES_RATIO * np.fmin.reduce(
        first, axis=1
    )
    for row in np.flatnonzero(has_suspect | uneven_start).tolist():
        _SeriesJudge(verdicts, row, net=net[row], excused=excused[row], calendar=calendar).judge()
    return verdicts


def _shared_peaks(sales: Array, usual: Array, item: Array) -> Array:
    """Series x past, as are `sales` and `usual`: whether enough of the item's other stores also
    sold far more than usual. `item` holds each series' item."""
    group = label_codes(item)

    def count_other_stores(mask: Array) -> Array:
        return np.asarray(group_sum(mask * 1.0, group)[group] - mask)

    high = count_other_stores(sales > constants.SHARED_PEAK_RATIO * usual)
    selling = count_other_stores(sales > 0)
    return np.asarray((high >= 1) & (high >= constants.SHARED_PEAK_SHARE * selling))


def _largest_ordinary_sale(units: Array) -> Array:
    """For each period of one series, how large a sale its earlier ones make unsurprising.

    A wholesaler's orders range over several powers of ten, so a new record is no sign of a slip.
    The sizes are taken to be log-normal, and a few of them leave more room than many.
    """
    sold = units > 0
    logs = np.log(np.where(sold, units, 1))
    count = np.cumsum(sold)
    mean = safe_divide(np.cumsum(logs), count)
    variance = safe_divide(np.cumsum(logs**2) - count * mean**2, count - 1, 0).clip(min=0)
    room = constants.ORDINARY_SALE_SDS * np.sqrt(
        variance * (1 + safe_divide(constants.FIRST_SALES, count))
    )
    return shift(np.exp(mean + np.minimum(room, np.log(constants.NEVER_REAL_RATIO))), 1)


class _SeriesJudge:
    """Walks through one series in order of time, and writes into its row of the verdicts.
    `net` and `excused` hold a value per period."""

    def __init__(
        self, verdicts: Verdicts, row: int, *, net: Array, excused: Array, calendar: Calendar
    ) -> None:
        self._verdicts = verdicts
        self._row = row
        self._net = net
        self._excused = excused
        self._calendar = calendar
        # This is a view of the verdicts, so it shows each repair as soon as it is made.
        self._units = verdicts.final[row]
        self._sale_periods = np.flatnonzero(net > 0)
        # The periods that are held to be outliers so far.
        self._outliers: list[int] = []

    def judge(self) -> None:
        period = self._next_suspect(self._judge_first_sales())
        while period is not None:
            if self._net[period] < 0:
                self._match_reversal(period)
            elif not self._confirm_peak(period):
                self._outliers.append(period)
                self._repair_at_once(period, self._usual_sale(period), TOO_LARGE)
            period = self._next_suspect(period + 1)

    def _repair_at_once(self, period: int, units: float, reason: str) -> None:
        """Make a repair that needs no later period, so that every origin sees it."""
        self._verdicts.first_seen[self._row, period] = units
        self._verdicts.revise(self._row, period, units=units, revised_in=0, reason=reason)

    def _usual_sale(self, period: int) -> float:
        """The median of the latest sales before the period."""
        count = self._calendar.weeks(constants.USUAL_SALE_WEEKS, least=3)
        latest = self._sale_periods[self._sale_periods < period][-count:]
        return float(np.median(self._units[latest])) if len(latest) else 0.0

    def _judge_first_sales(self) -> int:
        """Judge the first few sales against each other, as each one arrives. Returns the period
        from which the series has a past to be judged by."""
        first = self._sale_periods[: constants.FIRST_SALES]
        for count in range(2, len(first) + 1):
            so_far = first[:count]
            now = int(so_far[-1])
            *_, second, largest = so_far[np.argsort(self._units[so_far], kind="stable")].tolist()
            ratio = constants.FIRST_SALES_RATIO
            if count <= constants.VERY_FIRST_SALES:
                ratio = constants.VERY_FIRST_SALES_RATIO
            if self._units[largest] > ratio * self._units[second] + constants.OUTLIER_SLACK:
                usual = float(np.median(self._units[so_far[so_far != largest]]))
                self._outliers.append(largest)
                self._verdicts.revise(
                    self._row, largest, units=usual, revised_in=now, reason=TOO_LARGE
                )
                if largest == now:
                    self._repair_at_once(largest, usual, TOO_LARGE)
        return int(first[-1]) + 1 if len(first) else len(self._net)

    def _next_suspect(self, start: int) -> int | None:
        """The first period from `start` on that is negative or above its threshold."""
        units = fill_nan(self._units)
        half_life = constants.PEAK_HALF_LIFE_YEARS * self._calendar.year
        decay = 0.5 ** (np.arange(len(units)) / half_life).clip(0, 500)

        def earlier_best(values: Array) -> Array:
            return shift(np.maximum.accumulate(values / decay) * decay, 1)

        best = earlier_best(units)
        best_unexcused = earlier_best(units * ~self._excused)
        reference = np.where(best_unexcused > 0, best_unexcused, best)
        smallest = np.minimum(np.fmin.accumulate(np.where(units > 0, units, np.nan)), 1)
        threshold = constants.OUTLIER_RATIO * reference + constants.OUTLIER_SLACK * smallest
        threshold = np.fmax(threshold, _largest_ordinary_sale(units))
        if_excused = np.maximum(constants.EXCUSED_RATIO * threshold, constants.OUTLIER_RATIO * best)
        threshold = np.where(self._excused, if_excused, threshold)
        suspects = np.flatnonzero(((units > threshold) | (self._net < 0))[start:])
        return start + int(suspects[0]) if len(suspects) else None

    def _confirm_peak(self, period: int) -> bool:
        """Whether earlier outliers of its size show that a peak is real. If so, restore them."""
        net = self._net
        calendar = self._calendar
        if net[period] > constants.NEVER_REAL_RATIO * self._usual_sale(period):
            return False
        ratio = constants.SIMILAR_PEAK_RATIO
        similar = [each for each in self._outliers if 1 / ratio < net[each] / net[period] < ratio]
        leeway = constants.ANNIVERSARY_PERIODS[calendar.frequency]
        year_before = [each for each in similar if abs(period - each - calendar.year) <= leeway]
        window = max(constants.LASTING_PERIODS, calendar.weeks(constants.LASTING_WEEKS))
        recent = [each for each in similar if period - each <= window]
        if not year_before and len(recent) + 1 < constants.LASTING_PERIODS:
            return False
        for earlier in year_before or recent:
            self._outliers.remove(earlier)
            self._verdicts.revise(
                self._row, earlier, units=net[earlier], revised_in=period, reason=None
            )
        return True

    def _match_reversal(self, period: int) -> None:
        """If a negative quantity cancels a recent excess, give both periods their usual sales."""
        earliest = period - self._calendar.weeks(constants.REVERSAL_WEEKS, least=3)
        recent = self._sale_periods[
            (self._sale_periods < period) & (self._sale_periods >= earliest)
        ]
        for booked in recent[::-1].tolist():
            usual = self._usual_sale(booked)
            # Each of the two periods also holds its ordinary sales.
            excess = self._net[booked] - usual
            returned = usual - self._net[period]
            matches = abs(excess - returned) <= constants.REVERSAL_TOLERANCE * returned + usual
            if excess > usual > 0 and matches:
                revised_in = 0 if booked in self._outliers else period
                self._verdicts.revise(
                    self._row, booked, units=usual, revised_in=revised_in, reason=BOOKED
                )
                self._repair_at_once(period, usual, REVERSED)
                return
