"""A track record: each node's forecasts from every origin, beside what then happened."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.sample import hash_below
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.hierarchy.levels import NODE_SCHEMA, Levels

# Per origin and step: forecast. Per origin: active, fell_back, change, squared_change.
# Per period from the schedule's start: outcome, sold, and errors of the latest forecast.
SCHEMA = (
    f"{NODE_SCHEMA}, model string, used string, forecast array<float>, active array<boolean>, "
    "fell_back array<boolean>, change array<float>, squared_change array<float>, "
    "outcome array<double>, sold array<double>, errors array<float>"
)
SAMPLE_CELLS = 1_000_000


@dataclass(frozen=True)
class TrackRecord:
    # One row per node and model.
    frame: Dataset
    schedule: Schedule
    levels: Levels
    models: list[str]
    nodes_by_level: dict[str, int]
    # model, feature, gain.
    importance: Dataset
    # model, level, origin, member, weight; None if no model is a blend.
    weights: Dataset | None = None

    @property
    def nodes(self) -> int:
        return sum(self.nodes_by_level.values())

    @property
    def cells(self) -> int:
        return self.nodes * len(self.models) * self.schedule.targets.size

    def only(self, *models: str) -> "TrackRecord":
        return replace(self, frame=self.frame.among("model", models), models=list(models))

    def bottom(self) -> "TrackRecord":
        name = self.levels.bottom_name
        own = self.frame.among("level", [name])
        return replace(self, frame=own, nodes_by_level={name: self.nodes_by_level[name]})

    def sample(self, frame: Dataset) -> pd.DataFrame:
        """A bounded, fixed sample of each level's rows: the evidence for calibration."""
        most = max(SAMPLE_CELLS // self.schedule.targets.size, 200)
        shares = ((level, hash_below(most / count)) for level, count in self.nodes_by_level.items())
        limit = frame.engine.rows(shares, "level string, below string")
        chosen = frame.join(limit, ["level"]).where("md5(`key`) < below")
        columns = chosen.select("key", "level", "model", "forecast", "active", "outcome")
        return columns.collect().sort_values("key")


def forecasts_of(rows: pd.DataFrame, schedule: Schedule) -> Array:
    return stack(rows["forecast"], *schedule.targets.shape)


def outcomes_of(rows: pd.DataFrame, schedule: Schedule) -> Array:
    """nodes x origins x horizon; NaN where the node was out of range at the origin."""
    active = stack(rows["active"]) > 0
    return np.where(active[..., None], schedule.at_targets(stack(rows["outcome"])), np.nan)


def latest_errors(forecast: Array, outcome: Array, schedule: Schedule) -> Array:
    """For each kept period, the error of the last forecast made for it."""
    kept = schedule.calendar.length - schedule.start
    errors = np.full((len(forecast), kept + schedule.horizon), np.nan, dtype=np.float32)
    for number, targets in enumerate(schedule.targets - schedule.start):
        errors[:, targets] = outcome[:, number] - forecast[:, number]
    return errors[:, :kept]


def with_errors(rows: pd.DataFrame, forecast: Array, schedule: Schedule) -> pd.DataFrame:
    return rows.assign(
        errors=unstack(latest_errors(forecast, outcomes_of(rows, schedule), schedule))
    )
