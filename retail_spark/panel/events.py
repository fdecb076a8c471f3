"""Public holidays and the user's own events, and the periods that they affect."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.panel.calendar import Calendar, to_date, to_day
from retail_spark.panel.constants import EASTER_DAYS, EVENT_WINDOW

EASTER = "Easter"


@dataclass(frozen=True)
class Event:
    name: str
    # Its first and last day, counted from 1970.
    first: int
    last: int
    # The stores and the items that it applies to. None stands for all.
    stores: frozenset[str] | None = None
    items: frozenset[str] | None = None
    # Whether models must learn nothing from its periods.
    ignore: bool = False

    @property
    def is_general(self) -> bool:
        return self.stores is None and self.items is None

    def covers(self, store: Array, item: Array) -> Array:
        """For each series, given its store and item, whether the event applies. An event for
        some stores or items does not apply to a node that spans several."""
        rows = np.ones(len(store), dtype=bool)
        if self.stores is not None:
            rows &= pd.Index(store).isin(self.stores)
        if self.items is not None:
            rows &= pd.Index(item).isin(self.items)
        return rows


def holiday_days(region: str, first: int, last: int) -> dict[int, str]:
    """Holidays by day, for a country such as US or a part of one such as US-TX."""
    return dict(_holidays(region.upper(), to_date(first).year, to_date(last).year))


@functools.cache
def _holidays(region: str, first_year: int, last_year: int) -> list[tuple[int, str]]:
    """A whole country also has the days that most of its parts keep, as Canada has Thanksgiving."""
    import holidays

    country, _, subdivision = region.partition("-")
    try:
        whole = holidays.country_holidays(country, subdiv=subdivision or None)
    except NotImplementedError:
        raise InputError(
            f"forecast.holidays: no calendar is known for '{region}'. Give an ISO code such as "
            "US, or US-TX."
        ) from None
    # The names would otherwise follow the machine's locale, and they say what a day is.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language

    def days_of(part: str | None) -> dict[int, str]:
        years = range(first_year, last_year + 1)
        found = holidays.country_holidays(country, subdiv=part, years=years, language=language)
        return {to_day(date): name for date, name in found.items()}

    days = days_of(subdivision or None)
    parts = [] if subdivision else [days_of(part) for part in whole.subdivisions]
    keeping = Counter(day for part in parts for day in part)
    for day, count in keeping.items():
        if day not in days and 2 * count > len(parts):
            [(days[day], _)] = Counter(part[day] for part in parts if day in part).most_common(1)
    return sorted(days.items())


def _real_names(days: dict[int, str]) -> dict[int, str]:
    """One plain name for each holiday, without the days off in lieu of one.

    Shopping follows a holiday's real date. Both those days and holidays that the law itself moves,
    as in Colombia, are marked "observed", but the latter have no other date.
    """
    plain = {day: re.sub(r" \(.*\)$", "", name.split(";")[0]) for day, name in days.items()}

    def is_in_lieu(day: int) -> bool:
        nearby = (days.get(day + gap, "") for gap in range(-6, 7) if gap)
        return "observed" in days[day].split(";")[0] and any(plain[day] in each for each in nearby)

    return {day: name for day, name in plain.items() if not is_in_lieu(day)}


def holiday_events(region: str | None, calendar: Calendar, periods: int) -> list[Event]:
    """The region's public holidays over the first `periods` periods, as events.

    Easter is always included, since it moves sales even in countries that have no holiday for it.
    Like any event, it has no effect unless the sales show one.
    """
    from dateutil.easter import easter

    first = calendar.first - 40
    last = int(calendar.days(periods)) + 40
    sundays = [to_day(easter(year)) for year in range(to_date(first).year, to_date(last).year + 1)]
    # Shopping for it ends on the Saturday.
    events = [Event(EASTER, day - 1, day - 1) for day in sundays]
    public_holidays = _real_names(holiday_days(region, first, last)) if region else {}
    before, after = EASTER_DAYS
    for day, name in public_holidays.items():
        part_of_easter = any(-before <= day - sunday <= after for sunday in sundays)
        if not part_of_easter:
            events.append(Event(name, day, day))
    if calendar.frequency in ("day", "week"):
        return events
    # A holiday that keeps its month is part of that month's season.
    periods_of_year = defaultdict(set)
    for event in events:
        periods_of_year[event.name].add(int(calendar.periods(event.first)) % calendar.year)
    return [event for event in events if len(periods_of_year[event.name]) > 1]


def _periods(event: Event, calendar: Calendar) -> tuple[int, int]:
    first, last = calendar.periods([event.first, event.last])
    return int(first), int(last)


def event_mask(
    events: Iterable[Event], calendar: Calendar, *, store: Array, item: Array, length: int
) -> Array:
    """Series x `length`, given each series' store and item: whether one of the events falls
    there."""
    mask = np.zeros((len(store), length), dtype=bool)
    for event in events:
        first, last = _periods(event, calendar)
        mask[event.covers(store, item), max(first, 0) : max(last + 1, 0)] = True
    return mask


def event_slots(
    events: Sequence[Event], calendar: Calendar, *, store: Array, item: Array, length: int
) -> Array:
    """Series x `length`: a slot from 0 for each pair of an event's name and a distance from it, or
    -1.

    A period takes only the slot of its nearest event. Otherwise two events on one weekend would
    each be credited with the effect of both. A tie goes to the coming event, and then to the first
    listed.
    """
    before, after = EVENT_WINDOW[calendar.frequency]
    slots_per_event = before + after + 1
    events = [event for event in events if not event.ignore]
    names = dict.fromkeys(event.name for event in events)
    numbers = {name: number for number, name in enumerate(names)}
    # If every event applies to all series, one row serves them all.
    rows = 1 if all(event.is_general for event in events) else len(store)
    slots = np.full((rows, length), -1, dtype=np.int32)
    # Later writes win, so the furthest offsets and the last events are written first.
    spans = []
    for event in reversed(events):
        first, last = _periods(event, calendar)
        spans.append((first, last, numbers[event.name], event.covers(store[:rows], item[:rows])))
    for offset in sorted(range(-before, after + 1), key=lambda each: (-abs(each), -each)):
        for first, last, number, covered in spans:
            start = (first if offset <= 0 else last) + offset
            end = (first if offset < 0 else last) + offset
            slot = number * slots_per_event + before + offset
            slots[covered, max(start, 0) : max(end + 1, 0)] = slot
    return np.broadcast_to(slots, (len(store), length))
