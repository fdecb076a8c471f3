"""Holidays and the user's own events, as slots that recur: an event, and a distance from it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.errors import InputError
from retail_spark.panel.calendar import Calendar, to_date, to_day

# The periods before and after an event that get an effect of their own.
REACH = {"day": (7, 3), "week": (2, 1), "month": (0, 0), "quarter": (0, 0)}
EASTER = "Easter"


@dataclass(frozen=True)
class Event:
    name: str
    first: int
    last: int
    # None for all.
    stores: frozenset[str] | None = None
    items: frozenset[str] | None = None
    # Whether models must learn nothing from its periods.
    ignore: bool = False

    @property
    def is_general(self) -> bool:
        return self.stores is None and self.items is None

    def covers(self, store: Array, item: Array) -> Array:
        """A node that spans stores or items is covered by none of an event for some."""
        rows = np.ones(len(store), dtype=bool)
        for own, wanted in ((store, self.stores), (item, self.items)):
            rows &= True if wanted is None else pd.Index(own).isin(wanted)
        return rows


def holiday_days(region: str, first: int, last: int) -> dict[int, str]:
    """Holidays by day, for a country such as US or a part of one such as US-TX."""
    import holidays

    country, _, part = region.upper().partition("-")
    years = range(to_date(first).year, to_date(last).year + 1)
    try:
        found = holidays.country_holidays(country, subdiv=part or None, years=years)
    except NotImplementedError:
        raise InputError(
            f"forecast.holidays: no calendar is known for '{region}'. Give an ISO code such as "
            "US, or US-TX."
        ) from None
    return {to_day(date): name for date, name in sorted(found.items())}


def holiday_events(region: str | None, calendar: Calendar, periods: int) -> list[Event]:
    """Easter is always tried, since it moves sales in countries that have no holiday for it. Like
    any event, it has no effect unless the sales show one."""
    from dateutil.easter import easter

    first = calendar.first - 40
    last = int(calendar.days(periods)) + 40
    sundays = [to_day(easter(year)) for year in range(to_date(first).year, to_date(last).year + 1)]
    # Shopping for it ends on the Saturday.
    events = [Event(EASTER, day - 1, day - 1) for day in sundays]
    for day, name in (holiday_days(region, first, last) if region else {}).items():
        if "observed" not in name and not any(-3 <= day - sunday <= 2 for sunday in sundays):
            events.append(Event(name.split(";")[0].removesuffix(" (estimated)"), day, day))
    if calendar.frequency in ("day", "week"):
        return events
    # A holiday that keeps its month is part of that month's season.
    places = defaultdict(set)
    for event in events:
        places[event.name].add(int(calendar.periods(event.first)) % calendar.year)
    return [event for event in events if len(places[event.name]) > 1]


def _periods(event: Event, calendar: Calendar) -> tuple[int, int]:
    first, last = calendar.periods([event.first, event.last])
    return int(first), int(last)


def event_mask(
    events: Iterable[Event], calendar: Calendar, store: Array, item: Array, length: int
) -> Array:
    """series x period: whether one of these events falls in it."""
    mask = np.zeros((len(store), length), dtype=bool)
    for event in events:
        first, last = _periods(event, calendar)
        mask[event.covers(store, item), max(first, 0) : max(last + 1, 0)] = True
    return mask


def event_slots(
    events: Sequence[Event], calendar: Calendar, store: Array, item: Array, length: int
) -> Array:
    """series x period: a slot from 0, or -1. A period has one slot, that of the nearest event, or
    two events on one weekend would each be given the effect of both. Ties go to the first
    listed."""
    before, after = REACH[calendar.frequency]
    events = [event for event in events if not event.ignore]
    names = {name: number for number, name in enumerate(dict.fromkeys(e.name for e in events))}
    rows = 1 if all(event.is_general for event in events) else len(store)
    slots = np.full((rows, length), -1, dtype=np.int32)
    spans = [
        (*_periods(event, calendar), names[event.name], event.covers(store[:rows], item[:rows]))
        for event in reversed(events)
    ]
    for offset in sorted(range(-before, after + 1), key=lambda each: (-abs(each), -each)):
        for first, last, name, covered in spans:
            start = (first if offset <= 0 else last) + offset
            end = (first if offset < 0 else last) + offset
            slots[covered, max(start, 0) : max(end + 1, 0)] = (
                name * (before + after + 1) + before + offset
            )
    return np.broadcast_to(slots, (len(store), length))
