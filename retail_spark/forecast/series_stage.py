"""The table `series`: one row for each node, with what its page shows of its past."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.steps.publish import KEYS
from retail_spark.series.hierarchy import labels_text

_SCHEMA = ", ".join(
    [*(f"{n} string" for n in [*KEYS, "labels"]), "units double", "sales string", "marks string"]
)


def series_table(track: TrackRecord) -> Dataset:
    """`sales` lists the periods up to the origin, and is text so that CSV can hold it."""
    columns = track.levels.columns

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        sold = stack(rows["sold"])
        own = (zip(columns, each, strict=True) for each in rows["labels"])
        labels = [labels_text({n: v for n, v in each if v is not None}) for each in own]
        return rows.assign(labels=labels, units=fill_nan(sold).sum(1), sales=_listed(sold))

    rows = track.rows.select("key", *KEYS, "labels", "sold")
    return rows.join(track.series_state.select("key", "marks"), ["key"], "left").map(work, _SCHEMA)


def _listed(values: Array) -> Array:
    # Adding zero turns -0 into 0.
    flat = pa.array(np.round(values.ravel(), 3) + 0.0, from_pandas=True).cast(pa.string())
    lists = pa.ListArray.from_arrays(
        np.arange(0, values.size + 1, values.shape[1]), flat.fill_null("")
    )
    return np.asarray(pc.binary_join(lists, ",").to_numpy(zero_copy_only=False))
