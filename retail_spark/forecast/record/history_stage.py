"""The tables `history` and `series`: the recent past, for the report and workbench to draw."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack
from retail_spark.forecast.published_tables import HISTORY, NODE_NAMES, SERIES
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.series.hierarchy import labels_text

# The largest nodes of each level that `history` holds.
HISTORY_NODES = 12
_NAMES = [column.name for column in NODE_NAMES]


def history_table(track: TrackRecord) -> Dataset:
    """`track` is of one model."""
    schedule = track.schedule
    rows = track.rows.select(*_NAMES, "key", "actual")
    # Each batch offers its own largest, and the driver chooses among those.
    candidates = rows.map(_largest, rows.fields).arrow()
    largest = rows.engine.rows(_largest(candidates), rows.fields)
    days = schedule.calendar.days(range(schedule.start, schedule.calendar.length))
    return largest.explode(_NAMES, ["actual"]).by_position("date", "date", days).select(*HISTORY)


def _largest(table: pa.Table) -> pd.DataFrame:
    rows = table.to_pandas()
    rows["size"] = fill_nan(stack(rows["actual"])).sum(1)
    ranked = rows.sort_values(["size", "key"], ascending=[False, True])
    return ranked.groupby("level").head(HISTORY_NODES)


def series_table(track: TrackRecord) -> Dataset:
    """`track` is of one model. Sales are listed as text, so that a CSV file can hold them."""
    columns = track.hierarchy.columns

    def as_json(labels: list[str | None]) -> str:
        pairs = zip(columns, labels, strict=True)
        return labels_text({name: value for name, value in pairs if value is not None})

    def describe(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        actual = stack(rows["actual"])
        return rows.assign(
            labels=[as_json(labels) for labels in rows["labels"]],
            units=fill_nan(actual).sum(1),
            sales=_comma_separated(actual),
        )

    rows = track.rows.select("key", *_NAMES, "labels", "actual")
    marks = track.series_state.select("key", "marks")
    return rows.join(marks, ["key"], "left").map(describe, SERIES)


def _comma_separated(values: Array) -> Array:
    """From nodes x periods to one text for each node, in which NaN is an empty cell."""
    # Adding zero turns -0 into 0.
    cells = pa.array(np.round(values.ravel(), 3) + 0.0, from_pandas=True).cast(pa.string())
    offsets = np.arange(0, values.size + 1, values.shape[1])
    lists = pa.ListArray.from_arrays(offsets, cells.fill_null(""))
    return np.asarray(pc.binary_join(lists, ",").to_numpy(zero_copy_only=False))
