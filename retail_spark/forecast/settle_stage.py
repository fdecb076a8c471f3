"""From reconciled bottom forecasts to the published ones: range changes, the guard, and why."""

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.base.series_state import FIRST_PARTS
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.panel.life import STOPPED, STORE_CLOSED

PART_NAMES = (
    *FIRST_PARTS,
    "learnt correction",
    "reconciliation",
    "range change",
    "guard",
    "override",
)
HELD_FORECAST = "forecast_held"


def settle(track: TrackRecord, bottom: Dataset, moves: Dataset | None, guard: bool) -> Dataset:
    """The bottom rows with `final` settled at the last origin, and with `parts` and `held`.
    `moves` has each step's `factor` on a forecast, and `start` for a series that has none."""
    schedule = track.schedule
    points = schedule.points(schedule.origins[-1])

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        final = stack(rows["final"])
        first = stack(rows["parts"], len(FIRST_PARTS), len(points))
        stages = [
            first.sum(1),
            stack(rows["forecast"])[:, points],
            final[:, points],
            _moved(final[:, points], rows),
        ]
        stages.append(np.minimum(stages[-1], stack(rows["ceiling"])) if guard else stages[-1])
        final[:, points] = stages[-1]
        parts = np.concatenate([first, np.diff(stages, axis=0).swapaxes(0, 1)], axis=1)
        held = rows["held"] + (stages[-2] - stages[-1]).sum(1)
        return rows.assign(final=unstack(final), parts=unstack(parts), held=held)

    rows = bottom.join(track.rows.select("key", "forecast"), ["key"])
    rows = rows.join(
        track.series_state.select(
            "key", "parts", "ceiling", "held", "price", "category", "average"
        ),
        ["key"],
    )
    if moves is not None:
        rows = rows.join(moves, ["store", "item"], "left")
    return rows.map(
        work,
        {
            **bottom.fields,
            "parts": "array<double>",
            "held": "double",
            "price": "double",
            "category": "string",
            "average": "double",
        },
    ).checkpoint()


def with_override_part(settled: Dataset, points: Array) -> Dataset:
    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        change = (stack(rows["final"]) - stack(rows["unadjusted"]))[:, points]
        return rows.assign(parts=unstack(np.c_[stack(rows["parts"]), change]))

    return settled.map(work, settled.fields).checkpoint()


def _moved(final: Array, rows: pd.DataFrame) -> Array:
    moved = (
        rows["factor"].notna().to_numpy() if "factor" in rows else np.zeros(len(rows), dtype=bool)
    )
    final = final.copy()
    if moved.any():
        factor, start = (stack(rows.loc[moved, name]) for name in ("factor", "start"))
        final[moved] = np.where(
            final[moved].any(axis=1, keepdims=True), final[moved] * factor, start
        )
    return final


def explanations_table(settled: Dataset, schedule: Schedule, horizon: int) -> Dataset:
    """Parts that are nothing are left out, but for the base level."""
    steps = schedule.steps[-1]
    days = schedule.calendar.days(schedule.origins[-1] + np.arange(steps))
    places = [
        (n * steps + step, days[step], name)
        for n, name in enumerate(PART_NAMES)
        for step in range(horizon)
    ]
    names = settled.engine.rows(places, "position int, date date, part string")
    long = settled.explode(["store", "item"], ["parts"]).where(
        f"position < {steps} or abs(parts) > 1e-9"
    )
    return long.join(names, ["position"]).select("store", "item", "date", "part", units="parts")


def life_cycle_table(track: TrackRecord) -> Dataset:
    return track.series_state.select("store", "item", "state", "since", "reason")


def forecast_exceptions(track: TrackRecord, settled: Dataset) -> Dataset:
    """`value` is the money at stake, or the units where there are no prices."""
    held = settled.where("held > 1e-6").select(
        "store",
        "item",
        kind=f"'{HELD_FORECAST}'",
        units="held",
        value="held * coalesce(price, 1)",
        message="'The forecast was far beyond what its history and plan support, and was held.'",
    )
    calendar = track.schedule.calendar
    lately = f"since >= date '{calendar.date(max(calendar.length - calendar.year, 0))}'"
    stopped = track.series_state.where(
        f"steady and state in ('{STOPPED}', '{STORE_CLOSED}') and {lately}"
    )
    stopped = stopped.select(
        "store",
        "item",
        kind="state",
        units="rate",
        value="rate * coalesce(price, 1)",
        message="concat('Sold steadily, then nothing from ', cast(since as string), "
        f"', so it gets no order. Units and value are for one {calendar.name}.')",
    )
    return held.append(stopped)
