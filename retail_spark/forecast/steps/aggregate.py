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
    """The columns of `bottom`, for every node.

    Unless the result must be `coherent`, each node keeps its own base forecast, and takes on only
    what the adjustments changed in the series below it.
    """
    if coherent:
        return sum_up(bottom, track.hierarchy, log)
    changes = _combine_with_base(bottom, track, lambda forecast, base: forecast - base)
    changes = sum_up(changes, track.hierarchy, log)
    return _combine_with_base(changes, track, lambda change, base: np.maximum(base + change, 0))


def _combine_with_base(
    rows: Dataset, track: TrackRecord, combine: Callable[[Array, Array], Array]
) -> Dataset:
    """Replace `forecast` by `combine(forecast, base)`, all of which are nodes x points."""

    def combine_batch(table: pa.Table) -> pd.DataFrame:
        batch = table.to_pandas()
        combined = combine(stack(batch["forecast"]), stack(batch["base"]))
        return batch.assign(forecast=unstack(combined))

    base = track.rows.select("key", "model", "base")
    return rows.join(base, ["key", "model"]).map(combine_batch, rows.fields)
