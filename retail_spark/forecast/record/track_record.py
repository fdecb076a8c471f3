"""A track record: each node's forecasts from every origin, beside what then happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.sample import hash_below
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.series.hierarchy import NODE_SCHEMA, Hierarchy

# Per point: forecast. Per origin: active, fell_back, change, squared_change.
# Per period from the schedule's start: `outcome` as models saw it, where that tests a forecast,
# and `served`, the same everywhere; real `demand` and `sold`; and the errors of the latest
# forecast. A newcomer that is `apart` is in no node's history yet.
TRACK = (
    f"{NODE_SCHEMA}, model string, used string, apart boolean, forecast array<float>, "
    "active array<boolean>, fell_back array<boolean>, change array<float>, "
    "squared_change array<float>, outcome array<double>, demand array<double>, "
    "served array<float>, sold array<double>, errors array<float>"
)
# What is known of each bottom series at the last origin. Per step: `ceiling`, and `parts`, which
# has the level and each effect in turn. `held` is what the guard took off the base forecast, `idle`
# the periods since its last sale, and `average` its moving average.
PRESENT = (
    "key string, store string, item string, category string, state string, since date, "
    "reason string, steady boolean, rate double, price double, whole_units boolean, held double, "
    "idle int, average double, marks string, ceiling array<float>, parts array<float>"
)
SAMPLE_CELLS = 400_000


@dataclass(frozen=True)
class TrackRecord:
    # One row per node and model.
    rows: Dataset
    schedule: Schedule
    levels: Hierarchy
    models: list[str]
    nodes_by_level: dict[str, int]
    # model, feature, gain.
    importance: Dataset
    # For the first model; empty in a backtest.
    series_state: Dataset
    # model, level, origin, member, weight; None if no model is a blend.
    weights: Dataset | None = None
    # What an update reuses: the blend's weights by level, and the pooled states that can be saved.
    last_weights: Mapping[str, Sequence[float]] = field(default_factory=dict)
    states: Sequence[Sequence[str]] = ()

    @property
    def nodes(self) -> int:
        return sum(self.nodes_by_level.values())

    @property
    def cells(self) -> int:
        return self.nodes * len(self.models) * self.schedule.targets.size

    def only(self, *models: str) -> "TrackRecord":
        return replace(self, rows=self.rows.where_in("model", models), models=list(models))

    def bottom(self) -> "TrackRecord":
        name = self.levels.bottom_name
        own = self.rows.where_in("level", [name])
        return replace(self, rows=own, nodes_by_level={name: self.nodes_by_level[name]})

    def sampled(self, rows: Dataset, most: int = 0) -> Dataset:
        """A bounded, fixed sample of each level's rows: the evidence for calibration."""
        most = most or max(SAMPLE_CELLS // self.schedule.targets.size, 500)
        shares = ((level, hash_below(most / count)) for level, count in self.nodes_by_level.items())
        limit = rows.engine.rows(shares, "level string, below string")
        return rows.join(limit, ["level"]).where("md5(`key`) < below").drop("below")

    def sample(self, rows: Dataset) -> pd.DataFrame:
        columns = rows.select("key", "level", "model", "forecast", "active", "outcome")
        return self.sampled(columns).collect().sort_values("key")


def outcomes_of(rows: pd.DataFrame, schedule: Schedule) -> Array:
    """nodes x points; NaN where the node was out of range at the origin."""
    active = stack(rows["active"])[:, schedule.origin_index] > 0
    return np.where(active, schedule.at_targets(stack(rows["outcome"])), np.nan)


def latest_errors(forecast: Array, outcome: Array, schedule: Schedule) -> Array:
    """For each kept period, the error of the last forecast made for it."""
    kept = schedule.calendar.length - schedule.start
    errors = np.full((len(forecast), kept + max(schedule.steps)), np.nan, dtype=np.float32)
    # Of points with the same target, NumPy leaves the last.
    errors[:, schedule.targets - schedule.start] = outcome - forecast
    return errors[:, :kept]


def with_errors(rows: pd.DataFrame, forecast: Array, schedule: Schedule) -> pd.DataFrame:
    return rows.assign(
        errors=unstack(latest_errors(forecast, outcomes_of(rows, schedule), schedule))
    )
