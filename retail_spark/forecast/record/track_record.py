"""A track record: each node's forecasts from every origin, beside what then happened.

Its out-of-sample errors set everything that is calibrated: the blend, the reconciliation, the
quantiles and the safety stock.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.sample import hash_below
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast import constants
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.uncertainty.error_history import ErrorHistory
from retail_spark.series.hierarchy import Hierarchy

SHIFTS = ("shift_start", "shift_ratio")


@dataclass(frozen=True)
class TrackRecord:
    # TRACK: one row for each node and model.
    rows: Dataset
    schedule: Schedule
    hierarchy: Hierarchy
    models: list[str]
    nodes_by_level: dict[str, int]
    # IMPORTANCE.
    importance: Dataset
    # SERIES_STATE, of the published model. It is empty in a backtest.
    series_state: Dataset
    # Gives the pooled states as text, for an update to reuse. Most runs never ask.
    save_states: Callable[[], Sequence[Sequence[str]]] = list
    # SIGNAL_USES, or None if there are no signals.
    signal_uses: Dataset | None = None
    # BLEND_WEIGHTS, or None if no model is a blend.
    weights: Dataset | None = None
    # The blend's weights at the last origin, by level.
    last_weights: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @property
    def nodes(self) -> int:
        return sum(self.nodes_by_level.values())

    @property
    def cells(self) -> int:
        """The number of forecast values that it holds."""
        return self.nodes * len(self.models) * self.schedule.targets.size

    def only(self, *models: str) -> "TrackRecord":
        return replace(self, rows=self.rows.where_in("model", models), models=list(models))

    def bottom(self) -> "TrackRecord":
        level = self.hierarchy.bottom_name
        rows = self.rows.where_in("level", [level])
        return replace(self, rows=rows, nodes_by_level={level: self.nodes_by_level[level]})

    def without(self, *columns: str) -> "TrackRecord":
        return replace(self, rows=self.rows.drop(*columns))

    def sampled(self, rows: Dataset, nodes: int) -> Dataset:
        """About so many `nodes` of each level, chosen by hash so that every run takes the same."""
        limits = [
            (level, hash_below(nodes / count)) for level, count in self.nodes_by_level.items()
        ]
        below = rows.engine.rows(limits, "level string, below string")
        return rows.join(below, ["level"]).where("md5(`key`) < below").drop("below")

    def collect_sample(self) -> pd.DataFrame:
        """The forecasts and outcomes of a bounded sample of nodes, for calibration on the
        driver."""
        nodes = constants.SAMPLE_CELLS // self.schedule.targets.size
        rows = self.rows.select("key", "level", "model", "base", "active", "outcome", *SHIFTS)
        sample = self.sampled(rows, max(nodes, constants.MIN_SAMPLE_NODES))
        return sample.collect().sort_values("key")


def outcomes_of(rows: pd.DataFrame, schedule: Schedule) -> Array:
    """nodes x points. It is NaN where the node was not being sold at the origin."""
    active = stack(rows["active"])[:, schedule.origin_index] > 0
    return np.where(active, schedule.at_targets(stack(rows["outcome"])), np.nan)


def error_history_of(rows: pd.DataFrame, schedule: Schedule) -> ErrorHistory:
    return ErrorHistory(
        forecast=stack(rows["base"]),
        outcome=outcomes_of(rows, schedule),
        schedule=schedule,
        demand=stack(rows["outcome"]),
        shift_start=stack(rows["shift_start"]),
        shift_ratio=stack(rows["shift_ratio"]),
    )


def latest_errors(forecast: Array, outcome: Array, schedule: Schedule) -> Array:
    """nodes x kept periods: the error of the last forecast made for each. Both arguments are
    nodes x points."""
    kept = schedule.calendar.length - schedule.start
    errors = np.full((len(forecast), kept + max(schedule.steps)), np.nan, dtype=np.float32)
    # Of points with the same target, NumPy leaves the last.
    errors[:, schedule.targets - schedule.start] = outcome - forecast
    return errors[:, :kept]


def with_errors(rows: pd.DataFrame, base: Array, schedule: Schedule) -> pd.DataFrame:
    """Set the column `errors` from the base forecasts, which are nodes x points."""
    errors = latest_errors(base, outcomes_of(rows, schedule), schedule)
    return rows.assign(errors=unstack(errors))
