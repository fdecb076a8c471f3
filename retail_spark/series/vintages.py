"""One view that serves several origins, so that a model passes over the history only once.

From one origin to the next a series mostly just gains periods. Now and then its past is seen anew,
as when a run of zeros turns out to be time off the shelf. It then gets a further row, and the
earlier origins keep the old one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.series.examples import Examples
from retail_spark.series.view import View


def across_origins(views: Sequence[View]) -> tuple[View, Examples]:
    """The views start together, in order of origin, with one horizon and one profile. The examples
    are by origin, series and step."""
    last = views[-1]
    count = len(views[0])
    first = np.empty((count, last.past))
    first[:, : views[0].past] = views[0].y
    rows = [np.arange(count)]
    versions = list[int]()
    seen_anew: list[Array] = []
    for before, view in itertools.pairwise(views):
        first[:, before.past : view.past] = view.y[:, before.past :]
        changed = _changed(before.y, view.y[:, : before.past])
        rows.append(rows[-1].copy())
        rows[-1][changed] = count + len(versions) + np.arange(len(changed))
        versions += changed.tolist()
        seen_anew.append(view.y[changed])
    series = np.r_[rows[0], versions].astype(int)
    y = first[series]
    at = count
    for past in seen_anew:
        y[at : at + len(past), : past.shape[1]] = past
        at += len(past)
    whole = replace(last.take(series), y=y, context=replace(last.context, versions=versions))
    origins = np.repeat([view.past - 1 for view in views], count * last.horizon)
    steps = np.tile(np.arange(1, last.horizon + 1), count * len(views))
    return whole, Examples(np.repeat(rows, last.horizon), origins, steps)


def _changed(before: Array, now: Array) -> Array:
    return np.flatnonzero(((before != now) & ~(np.isnan(before) & np.isnan(now))).any(axis=1))
