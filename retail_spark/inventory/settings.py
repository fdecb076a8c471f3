"""Which settings are replayed, and which forecasts the forecaster must make for them."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.forecast.schedule import ReplayRequest, evidence_window
from retail_spark.inventory.constants import (
    MANY_SERIES,
    MIN_REPLAY_LOOKAHEADS,
    NEVER_EXPIRES,
    SHORT_REPLAY_PERIODS,
)
from retail_spark.inventory.terms import longest_cycle, lookahead
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar


@dataclass(frozen=True)
class Setting:
    """One way of ordering: the config's own, or one that `inventory.compare` sets beside it."""

    model: str
    policy: str
    review: int
    lead_time: int
    # Whether this is the setting by which real orders are placed.
    chosen: bool
    # Whether a series keeps the review period, lead time and order days that its terms give it.
    own_terms: bool


class _Timing(NamedTuple):
    """The terms that decide when a series orders, and how far ahead it looks."""

    review: int
    lead_time: int
    shelf_life: int = NEVER_EXPIRES
    order_days: int = 0

    @property
    def steps(self) -> int:
        cycle = longest_cycle(self.review, self.order_days)
        return int(lookahead(cycle, self.lead_time, self.shelf_life))


def settings_of(model: str, options: InventoryOptions) -> list[Setting]:
    """Every combination of the models, policies and cycles to compare, with the chosen first."""
    compare = options.compare
    own_cycle = (options.review, options.lead_time)
    combinations = itertools.product(
        dict.fromkeys([model, *compare.models]),
        dict.fromkeys([options.policy, *compare.policies]),
        dict.fromkeys([own_cycle, *compare.cycles]),
    )
    return [
        Setting(
            model=name,
            policy=policy,
            review=review,
            lead_time=lead_time,
            chosen=number == 0,
            own_terms=(review, lead_time) == own_cycle,
        )
        for number, (name, policy, (review, lead_time)) in enumerate(combinations)
    ]


def replay_request(
    calendar: Calendar, series: int, horizon: int, options: InventoryOptions, supply: Dataset | None
) -> ReplayRequest:
    """The past reviews at which forecasts are needed, and how far ahead they must reach."""
    timings = _timings(options, supply)
    steps = max(timing.steps for timing in timings)
    limits.HORIZON.check(steps, "inventory.review plus lead_time")
    if options.periods and options.periods >= calendar.length:
        raise InputError(
            f"inventory.periods is {options.periods}, and the sales have only {calendar.length}. "
            "Lower it: the first forecast needs some history."
        )
    periods = options.periods or _default_periods(calendar, series, steps)
    # Reviews are as far apart as they can be while still including every series' order dates.
    gap = math.gcd(*(1 if timing.order_days else timing.review for timing in timings))
    first = calendar.length - periods // gap * gap
    reviews = list(range(first, calendar.length, gap))
    # The plan's last order looks as far ahead as its first.
    return ReplayRequest(reviews=reviews, steps=steps, last_steps=horizon + steps - 1)


def _timings(options: InventoryOptions, supply: Dataset | None) -> set[_Timing]:
    """The distinct timings that any series has under any setting."""
    default = _Timing(options.review, options.lead_time)
    timings = {default}
    if supply is not None:
        filled = {
            name: f"cast(coalesce({name}, {value}) as int)"
            for name, value in default._asdict().items()
        }
        distinct = supply.select(**filled).group(*filled)
        timings |= {_Timing(**row) for row in distinct.records()}
    shelf_lives = {timing.shelf_life for timing in timings}
    for review, lead_time in options.compare.cycles:
        timings |= {_Timing(review, lead_time, shelf_life) for shelf_life in shelf_lives}
    return timings


def _default_periods(calendar: Calendar, series: int, steps: int) -> int:
    """The length of the replay. It leaves half of the history for the first forecast."""
    enough = evidence_window(calendar, horizon=1)
    if series >= MANY_SERIES:
        enough = SHORT_REPLAY_PERIODS.get(calendar.frequency, enough)
    return min(max(enough, MIN_REPLAY_LOOKAHEADS * steps), calendar.length // 2)
