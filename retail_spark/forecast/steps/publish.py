"""From a track record and its final forecasts to the tables that users read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.uncertainty.quantile_stage import quantile_name

KEYS = ["level", "node", "store", "item"]
HISTORY_NODES = 12
_KEYS = ", ".join(f"{name} string" for name in KEYS)


def _quantile_names(levels: Sequence[float]) -> list[str]:
    return [quantile_name(level) for level in sorted(set(levels))]


def _long(rows: pd.DataFrame, schedule: Schedule, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each node, published origin and step."""
    points = schedule.published_points
    count = len(rows)
    days = schedule.calendar.days
    targets = schedule.targets[points]
    methods = np.array(rows["method"].to_list(), dtype=object)[:, -len(schedule.published) :]
    return rows.loc[rows.index.repeat(len(points)), [*KEYS, "model"]].assign(
        origin=np.tile(days(targets - schedule.step[points] - 1), count),
        date=np.tile(days(targets), count),
        base=stack(rows["forecast"])[:, points].ravel(),
        forecast=stack(rows["final"])[:, points].ravel(),
        reconcile=np.repeat(methods.ravel(), schedule.horizon),
        **{name: stack(rows[name]).ravel() for name in _quantile_names(levels)},
    )


def forecasts_table(
    track: TrackRecord, rows: Dataset, horizon: int, levels: Sequence[float]
) -> Dataset:
    """The rows' `beside` has what would undo the overrides at each step, then the moving
    average."""
    schedule = track.schedule
    last = schedule.calendar.days(schedule.published[0] + horizon - 1)

    def work(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        batch["model"] = batch["used"].where(stack(batch["fell_back"])[:, -1] == 0, FALLBACK)
        beside = stack(batch["beside"])
        long = _long(batch, schedule, levels)
        long["unadjusted"] = long["forecast"] + beside[:, :-1].ravel()
        long["moving_average"] = np.repeat(beside[:, -1], horizon)
        return long[long["date"] <= last]

    quantiles = "".join(f"{name} double, " for name in _quantile_names(levels))
    schema = (
        f"{_KEYS}, date date, base double, forecast double, model string, "
        f"{quantiles}reconcile string, unadjusted double, moving_average double"
    )
    return rows.map(work, schema).checkpoint()


def backtest_table(track: TrackRecord, rows: Dataset, levels: Sequence[float]) -> Dataset:
    schedule = track.schedule

    def work(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        actual, demand = (
            schedule.at_targets(stack(batch[name]))[:, schedule.published_points].ravel()
            for name in ("sold", "demand")
        )
        censored = pd.arrays.BooleanArray(demand > actual + 1e-9, np.isnan(demand - actual))
        return _long(batch, schedule, levels).assign(
            actual=actual, demand=demand, censored=censored
        )

    quantiles = "".join(f"{name} double, " for name in _quantile_names(levels))
    schema = (
        f"{_KEYS}, model string, origin date, date date, actual double, forecast double, "
        f"base double, {quantiles}censored boolean, demand double, reconcile string"
    )
    return rows.map(work, schema)


def history_table(track: TrackRecord) -> Dataset:
    """Recent sales of each level's largest nodes, for the report to draw."""
    schedule = track.schedule

    def largest(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        rows["size"] = fill_nan(stack(rows["sold"])).sum(1)
        ranked = rows.sort_values(["size", "key"], ascending=[False, True])
        return ranked.groupby("level").head(HISTORY_NODES)

    rows = track.only(track.models[0]).rows.select(*KEYS, "key", "sold")
    rows = rows.engine.rows(largest(rows.map(largest, rows.fields).arrow()), rows.fields)
    days = schedule.calendar.days(range(schedule.start, schedule.calendar.length))
    long = rows.explode(KEYS, ["sold"]).by_position("date", "date", days)
    return long.select(*KEYS, "date", actual="sold")
