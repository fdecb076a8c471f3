"""Step 6: adjust the bottom forecasts from the last origin for planned range changes, the guard
and planners' overrides, in that order, and record what each changed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.base.series_state import STRUCTURAL_PARTS
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.schedule import Schedule
from retail_spark.forecast.spec import ForecastInputs, ForecastSpec
from retail_spark.forecast.tables import ADJUSTED, SUMMED
from retail_spark.panel.catalogue import Catalogue
from retail_spark.reconcile.override_stage import Overrides, apply_overrides

PART_NAMES = (
    *STRUCTURAL_PARTS,
    "learnt correction",
    "reconciliation",
    "range change",
    "guard",
    "override",
)


@dataclass(frozen=True)
class AdjustedForecast:
    """All that ordering needs."""

    # Of every variant, the chosen model's included.
    track: TrackRecord
    # ADJUSTED, of the chosen model.
    rows: Dataset

    def to_aggregate(self) -> Dataset:
        return self.rows.assign(forecast="published").select(*SUMMED)


def adjust(
    spec: ForecastSpec, track: TrackRecord, reconciled: Dataset, inputs: ForecastInputs
) -> AdjustedForecast:
    schedule = track.schedule
    points = schedule.points(schedule.origins[-1])
    has_changes = inputs.range_changes is not None
    guard = spec.options.guard

    def adjust_batch(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        forecast = stack(rows["forecast"])
        structural = stack(rows["parts"], len(STRUCTURAL_PARTS), len(points))
        base = stack(rows["base"])[:, points]
        coherent = forecast[:, points]
        moved = _after_range_changes(coherent, rows) if has_changes else coherent
        guarded = np.minimum(moved, stack(rows["ceiling"])) if guard else moved
        forecast[:, points] = guarded
        # Each later part is the difference between two stages. No override has been applied yet.
        stages = [structural.sum(1), base, coherent, moved, guarded, guarded]
        parts = np.concatenate([structural, np.diff(stages, axis=0).swapaxes(0, 1)], axis=1)
        # The base forecast had already been held once, which is no correction of the model's.
        held = stack(rows["held"])
        parts[:, PART_NAMES.index("learnt correction")] += held
        parts[:, PART_NAMES.index("guard")] -= held
        return rows.assign(
            forecast=unstack(forecast),
            published=unstack(guarded[:, : schedule.horizon]),
            parts=unstack(parts),
            held=(held + moved - guarded).sum(1),
            override_effect=unstack(np.zeros((len(rows), schedule.horizon))),
        )

    base = track.only(spec.options.model).rows.select("key", "base")
    state = track.series_state.select(
        "key", "parts", "ceiling", "held", "price", "category", "moving_average"
    )
    rows = reconciled.join(base, ["key"]).join(state, ["key"])
    if inputs.range_changes is not None:
        rows = rows.join(inputs.range_changes, ["store", "item"], "left")
    rows = rows.map(adjust_batch, ADJUSTED).checkpoint()
    if inputs.overrides is not None:
        rows = _overridden(rows, inputs.overrides, spec.reader.catalogue, schedule)
    return AdjustedForecast(track, rows)


def _after_range_changes(forecast: Array, rows: pd.DataFrame) -> Array:
    """series x steps. A series is scaled by its `factor`, or takes `start` if it has no
    forecast."""
    changed = rows["factor"].notna().to_numpy()
    moved = forecast.copy()
    if changed.any():
        factor = stack(rows.loc[changed, "factor"])
        start = stack(rows.loc[changed, "start"])
        has_forecast = forecast[changed].any(axis=1, keepdims=True)
        moved[changed] = np.where(has_forecast, forecast[changed] * factor, start)
    return moved


def _overridden(
    adjusted: Dataset, overrides: Overrides, catalogue: Catalogue, schedule: Schedule
) -> Dataset:
    points = schedule.points(schedule.origins[-1])
    columns = list(overrides.labels)

    def labels(rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: catalogue.label(name, rows) for name in columns}, rows.index)

    def record_effect(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        effect = (stack(rows["forecast"]) - stack(rows["unadjusted"]))[:, points]
        parts = stack(rows["parts"], len(PART_NAMES), len(points))
        parts[:, PART_NAMES.index("override")] = effect
        return rows.assign(
            parts=unstack(parts),
            published=unstack(stack(rows["forecast"])[:, schedule.published_points]),
            override_effect=unstack(effect[:, : schedule.horizon]),
        )

    rows = apply_overrides(adjusted, overrides, labels, points)
    return rows.map(record_effect, ADJUSTED).checkpoint()
