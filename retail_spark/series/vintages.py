"""One view that serves several origins, so that a model passes over the history only once.

From one origin to the next, a series mostly just gains periods. Now and then its past is revised,
as when a run of zeros turns out to be time off the shelf. The revised *vintage* then gets a row of
its own, and the earlier origins keep reading the old row.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.series.examples import Examples
from retail_spark.series.view import View


def across_origins(views: Sequence[View]) -> tuple[View, Examples]:
    """The combined view, and its examples in the order of an array of origins x series x steps.

    The views must be in order of origin, and share their first period, horizon and profile.
    """
    last = views[-1]
    count = len(views[0])
    # Each period's sales as the first origin to know that period saw them.
    first_vintage = np.empty((count, last.past))
    first_vintage[:, : views[0].past] = views[0].y
    rows_by_origin = [np.arange(count)]
    revised_series: list[int] = []
    revised_histories: list[Array] = []
    for previous, view in itertools.pairwise(views):
        first_vintage[:, previous.past : view.past] = view.y[:, previous.past :]
        changed = _changed_rows(previous.y, view.y[:, : previous.past])
        rows = rows_by_origin[-1].copy()
        rows[changed] = count + len(revised_series) + np.arange(len(changed))
        rows_by_origin.append(rows)
        revised_series += changed.tolist()
        revised_histories.append(view.y[changed])

    series = np.r_[np.arange(count), revised_series].astype(int)
    y = first_vintage[series]
    next_row = count
    for history in revised_histories:
        y[next_row : next_row + len(history), : history.shape[1]] = history
        next_row += len(history)
    context = replace(last.context, versions=revised_series)
    combined = replace(last.take(series), y=y, context=context)
    examples = Examples(
        series=np.repeat(rows_by_origin, last.horizon),
        origin=np.repeat([view.past - 1 for view in views], count * last.horizon),
        step=np.tile(np.arange(1, last.horizon + 1), count * len(views)),
    )
    return combined, examples


def _changed_rows(before: Array, after: Array) -> Array:
    """The numbers of the rows in which two arrays of series x periods differ. NaN equals NaN."""
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    return np.flatnonzero(differs.any(axis=1))
