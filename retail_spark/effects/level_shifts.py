"""Find the series whose level has moved for good, so that their history can start afresh there.

An exponentially weighted mean takes months to forget a level five times the present one. A shift is
sought in weekly sums with the lift taken out, so a promotion, a holiday or a known season is none.
Nor is a blip, which does not last, or a stock-out, which sells nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.compiled import compiled
from retail_spark.effects import constants
from retail_spark.panel.calendar import Calendar
from retail_spark.series.view import View


@dataclass(frozen=True)
class LevelShifts:
    """Each series' latest shift. Both arrays have a value per series."""

    # The calendar's number for the first period at the new level, or 0 if there was no shift.
    start: Array
    # The new level over the old one, or 1.
    ratio: Array

    def restart(self, view: View) -> View:
        """The view without the sales from before each shift."""
        if not self.start.any():
            return view
        is_before = view.periods[: view.past] < self.start[:, None]
        return replace(view, y=np.where(is_before, np.nan, view.y))

    def among(self, rows: Array, count: int) -> "LevelShifts":
        """These series as the given `rows` among `count`, of which no other has shifted."""
        shifts = LevelShifts(np.zeros(count, dtype=int), np.ones(count))
        shifts.start[rows] = self.start
        shifts.ratio[rows] = self.ratio
        return shifts


def periods_to_find(calendar: Calendar) -> int:
    """The fewest periods for which a new level must have held."""
    return calendar.weeks(1) * constants.SHIFT_MIN_BLOCKS[calendar.frequency]


def find_level_shifts(view: View) -> LevelShifts:
    """From a view with its `lift`."""
    calendar = view.calendar
    block_periods = calendar.weeks(1)
    longest = max(calendar.year // block_periods, constants.SHIFT_MIN_BLOCKS_BEFORE)
    recent = view.recent(2 * longest * block_periods)
    y = np.ascontiguousarray(recent.y, dtype=float)
    lift = np.ascontiguousarray(recent.lift[:, : recent.past], dtype=float)
    age, ratio = _latest_shifts(
        y,
        lift,
        block_periods,
        constants.SHIFT_MIN_BLOCKS[calendar.frequency],
        longest,
        constants.SHIFT_MIN_BLOCKS_BEFORE,
        constants.SHIFT_MIN_RATIO,
        constants.SHIFT_MIN_Z,
        constants.SHIFT_MAX_STRAY_SHARE,
    )
    # A block can hold both levels, so the day is found among those around its edge.
    for row in np.flatnonzero(age) if block_periods > 1 else ():
        age[row] = _exact_age(y[row, ::-1], lift[row, ::-1], age[row], ratio[row], block_periods)
    origin = view.context.start + view.past
    return LevelShifts(np.where(age > 0, origin - age, 0), ratio)


def _exact_age(sold: Array, lift: Array, age: int, ratio: float, block_periods: int) -> int:
    """The likeliest number of periods at the new level. The arrays run back from the origin."""
    exposure = lift * ~np.isnan(sold)
    new_level = safe_divide(np.nansum(sold[:age]), exposure[:age].sum())
    gain = np.nancumsum(sold * np.log(ratio) - exposure * new_level * (1 - 1 / ratio))
    first = age - block_periods
    return int(first + np.argmax(gain[first : age + block_periods])) + 1


@compiled
def _latest_shifts(
    y: Array,
    lift: Array,
    block_periods: int,
    least_after: int,
    most_after: int,
    least_before: int,
    min_ratio: float,
    min_z: float,
    max_stray_share: float,
) -> tuple[Array, Array]:
    """For each series, the periods since its shift or 0, and the ratio of the two levels.

    `y` and `lift` are series x past. Blocks of periods are counted back from the origin. Square
    roots give counts an even variance, and the likeliest split of those is the candidate.
    """
    series_count, past = y.shape
    ages = np.zeros(series_count, dtype=np.int64)
    ratios = np.ones(series_count)
    rates = np.empty(past // block_periods)
    ends = np.empty(past // block_periods, dtype=np.int64)
    for row in range(series_count):
        count = 0
        for block in range(past // block_periods):
            sold = 0.0
            exposure = 0.0
            known = 0
            for period in range(past - (block + 1) * block_periods, past - block * block_periods):
                if not np.isnan(y[row, period]):
                    sold += y[row, period]
                    exposure += lift[row, period]
                    known += 1
            if 2 * known > block_periods:
                rates[count] = sold / exposure
                ends[count] = (block + 1) * block_periods
                count += 1
        if count < least_after + least_before:
            continue
        roots = np.sqrt(rates[:count])
        sums = np.cumsum(roots)
        # A split that is too recent may still be the likeliest. Then nothing is known yet.
        after = 0
        best = 0.0
        for split in range(1, min(most_after, count - least_before) + 1):
            earlier = min(count - split, most_after)
            gap = sums[split - 1] / split - (sums[split + earlier - 1] - sums[split - 1]) / earlier
            explained = gap * gap * split * earlier / (split + earlier)
            if explained > best:
                best = explained
                after = split
        if after < least_after:
            continue
        end = min(count, after + most_after)
        new_level = rates[:after].mean()
        old_level = rates[after:end].mean()
        ratio = new_level / old_level
        if not (min_ratio <= ratio < np.inf or 0 < ratio <= 1 / min_ratio):
            continue
        noise = after * roots[:after].var() + (end - after) * roots[after:end].var()
        if best < min_z**2 * noise / (end - 2):
            continue
        # A trend is no shift: it has moved little between the periods on the two sides of a split.
        jump = roots[max(after - 4, 0) : after].mean() - roots[after : after + 4].mean()
        if jump / (np.sqrt(new_level) - np.sqrt(old_level)) < 0.5:
            continue
        midway = (np.sqrt(new_level) + np.sqrt(old_level)) / 2
        is_new = (roots[:end] > midway) == (ratio > 1)
        # An empty block is a stock-out or a stop, which the life cycle deals with.
        is_new &= roots[:end] > 0
        lasts = is_new[0] and 1 - is_new[:after].mean() <= max_stray_share
        # Spells at this level have come and gone before, unless this one has far outlasted them.
        seen_before = is_new[after:].sum()
        if lasts and seen_before <= max_stray_share * (end - after) and 3 * seen_before <= after:
            ages[row] = ends[after - 1]
            ratios[row] = ratio
    return ages, ratios
