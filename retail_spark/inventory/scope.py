"""What ordering asks of the forecaster, and the settings that it replays."""

import itertools
import math

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.forecast.record.schedule import ReplayRequest, evidence_window
from retail_spark.inventory.batch import Setting
from retail_spark.inventory.terms import FOR_EVER, longest_cycle, reach
from retail_spark.options.inventory import InventoryOptions
from retail_spark.panel.calendar import Calendar

# With this many series, a replay of a few weeks holds all the evidence that calibration can use.
MANY_SERIES = 5_000
FEW_WEEKS = 4


def replay_request(
    calendar: Calendar, series: int, horizon: int, options: InventoryOptions, supply: Dataset | None
) -> ReplayRequest:
    kinds = {
        (review, lead, FOR_EVER, 0)
        for review, lead in [(options.review, options.lead_time), *options.compare.cycles]
    }
    if supply is not None:
        usual = {
            "review": options.review,
            "lead_time": options.lead_time,
            "shelf_life": FOR_EVER,
            "order_days": 0,
        }
        own = supply.select(
            **{name: f"cast(coalesce({name}, {value}) as int)" for name, value in usual.items()}
        )
        kinds |= {tuple(row.values()) for row in own.group(*usual).records()}
        kinds |= {
            (review, lead, life, 0)
            for review, lead in options.compare.cycles
            for _, _, life, _ in kinds
        }
    steps = max(
        int(reach(longest_cycle(review, days), lead, life)) for review, lead, life, days in kinds
    )
    limits.HORIZON.check(steps, "inventory.review plus lead_time")
    if options.periods and options.periods >= calendar.length:
        raise InputError(
            f"inventory.periods is {options.periods}, and the sales have only {calendar.length}. "
            "Lower it: the first forecast needs some history."
        )
    window = evidence_window(calendar, 1)
    enough = (
        calendar.weeks(FEW_WEEKS)
        if series >= MANY_SERIES and calendar.frequency == "day"
        else window
    )
    periods = options.periods or min(max(enough, 4 * steps), calendar.length // 2)
    step = math.gcd(*(1 if days else review for review, _, _, days in kinds))
    reviews = list(range(calendar.length - periods // step * step, calendar.length, step))
    # The plan's last order looks as far ahead as its first.
    return ReplayRequest(reviews, steps, horizon + steps - 1)


def settings_of(model: str, options: InventoryOptions) -> list[Setting]:
    compare = options.compare
    own = (options.review, options.lead_time)
    combinations = itertools.product(
        dict.fromkeys([model, *compare.models]),
        dict.fromkeys([options.policy, *compare.policies]),
        dict.fromkeys([own, *compare.cycles]),
    )
    return [
        Setting(m, p, cycle[0], cycle[1], n == 0, cycle == own)
        for n, (m, p, cycle) in enumerate(combinations)
    ]
