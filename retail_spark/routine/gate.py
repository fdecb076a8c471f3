"""The gate: whether a run looks enough like the last ones to be published."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import fill_nan
from retail_spark.engine.schema import stack
from retail_spark.options.routine import GateOptions
from retail_spark.panel.calendar import DAYS, to_date
from retail_spark.panel.panel import SalesPanel
from retail_spark.routine.constants import MIN_STALE_DAYS, RUNS_KEPT

# One run's figures, as the manifest keeps them under `vitals`:
#   origin    the last day of the sales          day       the day of the run
#   period    the sales' frequency               rows      the series-periods that have a value
#   stores    stores that sold in the last week  selling   series that sold in the last week
#   forecast  total units forecast               orders    total units ordered
Vitals = Mapping[str, Any]


@dataclass(frozen=True)
class Objection:
    cause: str
    # The config key that would let the run through.
    key: str


def input_metrics(panel: SalesPanel, today: datetime.date) -> dict[str, Any]:
    """The `Vitals` that are known as soon as the sales have been read."""
    calendar = panel.shape.calendar
    week = calendar.weeks(1)

    def count(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        units = stack(rows["units"])
        selling = (fill_nan(units[:, -week:]) > 0).any(axis=1)
        return rows.assign(rows=(~np.isnan(units)).sum(1), selling=selling * 1)

    counts = panel.series.select("store", "units").map(
        count, "store string, rows long, selling long"
    )
    totals = counts.aggregate(
        stores="count(distinct case when selling > 0 then store end)",
        rows="sum(`rows`)",
        selling="sum(selling)",
    )
    end = to_date(calendar.span(calendar.length - 1)[1])
    return {"origin": str(end), "day": str(today), "period": calendar.frequency, **totals}


def input_objections(
    now: Vitals, earlier: Sequence[Vitals], options: GateOptions
) -> Iterator[Objection]:
    """Whether the sales are stale, or far smaller than last time. `earlier` is oldest first."""
    yield from _stale(now, earlier, options)
    if not earlier or earlier[-1]["period"] != now["period"]:
        return
    checks = (
        ("stores", "stores with recent sales", "max_lost_stores"),
        ("rows", "rows", "max_lost_rows"),
        ("selling", "series with recent sales", "max_lost_rows"),
    )
    for figure, description, key in checks:
        before = earlier[-1][figure]
        if now[figure] < (1 - getattr(options, key)) * before:
            cause = (
                f"The sales have {now[figure]:,} {description}, and the last run's had {before:,}."
            )
            yield Objection(cause, f"gate.{key}")


def _stale(now: Vitals, earlier: Sequence[Vitals], options: GateOptions) -> Iterator[Objection]:
    def days_since(date: str) -> int:
        return (datetime.date.fromisoformat(now["day"]) - datetime.date.fromisoformat(date)).days

    ends = f"The input is stale: the sales end on {now['origin']}"
    key = "gate.max_age_days"
    if options.max_age_days:
        if days_since(now["origin"]) > options.max_age_days:
            yield Objection(f"{ends}, {days_since(now['origin']):,} days ago.", key)
    elif earlier and now["origin"] < earlier[-1]["origin"]:
        yield Objection(f"{ends}, and the last run's ended on {earlier[-1]['origin']}.", key)
    elif earlier and now["origin"] == earlier[-1]["origin"]:
        # A rerun is no fault until another period has had time to end.
        since = earlier[-1]["day"]
        if days_since(since) >= max(DAYS[now["period"]], MIN_STALE_DAYS):
            yield Objection(f"{ends}, as they did on {since}.", key)


def order_objections(
    now: Vitals, earlier: Sequence[Vitals], options: GateOptions
) -> Iterator[Objection]:
    """Whether total orders lie far outside the range of the earlier runs'."""
    past = [run["orders"] for run in earlier if "orders" in run]
    if not any(past) or "orders" not in now:
        return
    factor = options.max_order_change
    if not min(past) / factor <= now["orders"] <= max(past) * factor:
        cause = f"Orders total {now['orders']:,.0f} units, and the last run's {past[-1]:,.0f}."
        yield Objection(cause, "gate.max_order_change")


def metrics_to_keep(now: Vitals, earlier: Sequence[Vitals]) -> list[Vitals]:
    """The vitals for the new manifest.

    A rerun replaces its origin's figures, but keeps the day on which that origin was first seen.
    """
    if earlier and earlier[-1]["origin"] == now["origin"]:
        return [*earlier[:-1], {**earlier[-1], **now, "day": earlier[-1]["day"]}]
    return [*earlier, now][-RUNS_KEPT:]
