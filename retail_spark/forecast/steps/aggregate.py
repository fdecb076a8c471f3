"""Step 7: sum the bottom forecasts up to every node."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import stack, unstack
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.reconcile.sum_stage import sum_up


def aggregate(track: TrackRecord, bottom: Dataset, log: Log, *, coherent: bool) -> Dataset:
    """From SUMMED for the bottom series to the same for every node.

    Unless the result must be `coherent`, each node keeps its own base forecast, and takes on only
    what the adjustments changed in the series below it.
    """
    if coherent:
        return sum_up(bottom, track.hierarchy, log)
    changes = _combine_with_base(bottom, track, lambda forecast, base: forecast - base)
    changes = sum_up(changes, track.hierarchy, log)
    return _combine_with_base(changes, track, lambda change, base: np.maximum(base + change, 0))


def at_published_points(reconciled: Dataset, track: TrackRecord) -> Dataset:
    """From RECONCILED to what `aggregate` takes, for a backtest, which adjusts nothing."""
    points = track.schedule.published_points

    def cut(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return rows.assign(forecast=unstack(stack(rows["forecast"])[:, points]))

    return reconciled.map(cut, reconciled.fields).checkpoint()


def _combine_with_base(
    rows: Dataset, track: TrackRecord, combine: Callable[[Array, Array], Array]
) -> Dataset:
    """Replace `forecast` by `combine(forecast, base)`, all of which are nodes x published
    points."""
    points = track.schedule.published_points

    def combine_batch(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        combined = combine(stack(batch["forecast"]), stack(batch["base"])[:, points])
        return batch.assign(forecast=unstack(combined))

    base = track.rows.select("key", "model", "base")
    return rows.join(base, ["key", "model"]).map(combine_batch, rows.fields)
