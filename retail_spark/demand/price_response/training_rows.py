"""One category's periods on the shelf as rows for the ensemble, split three ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, group_sum, label_codes, nan_mean, safe_divide
from retail_spark.panel.attributes import Attribute
from retail_spark.panel.calendar import months_of
from retail_spark.series.view import View

TRAIN, CHECK, TEST = range(3)
# The paper's 60, 15 and 25 per cent.
SPLITS = (0.6, 0.75)
MOST_LEVELS = 12


@dataclass(frozen=True)
class PriceRows:
    # Column 0 is the log price against the series' mean; the others are standardised.
    x: Array
    y: Array
    item: Array
    part: Array

    def of(self, part: int) -> tuple[Array, Array]:
        return self.x[self.part == part], self.y[self.part == part]


def price_rows(
    view: View, attributes: list[Attribute], by_time: bool, most: int, rng: np.random.Generator
) -> PriceRows:
    """`attributes` have a value for each series."""
    series, period = np.nonzero(~np.isnan(view.y))
    chosen = rng.permutation(len(series))[:most]
    series = series[chosen]
    period = period[chosen]
    position = period if by_time else np.arange(len(period))
    part = np.searchsorted(np.quantile(position, SPLITS), position)
    y = view.y[series, period]
    train = part == TRAIN
    item = label_codes(view.item)[series]
    log_price = np.log(view.price[series, period])
    usual = nan_mean(np.where(np.isnan(view.y), np.nan, np.log(view.price[:, : view.past])))[series]
    folds = rng.integers(5, size=len(y))
    columns = [
        usual,
        *(_mean_of(v, g, train, folds) for v in (y, (y == 0) * 1.0) for g in (series, item)),
        *view.drivers[series, :, period].T,
        *_dates(view, period, by_time),
        *(column for attribute in attributes for column in _columns(attribute, series)),
    ]
    others = np.column_stack(columns)
    others = fill_nan(others - nan_mean(others[train], 0))
    spread = others[train].std(0)
    x = np.c_[fill_nan(log_price - usual), others[:, spread > 1e-9] / spread[spread > 1e-9]]
    return PriceRows(x, y, item, part)


def _mean_of(values: Array, groups: Array, train: Array, folds: Array) -> Array:
    """Each group's mean over the training rows, in place of thousands of dummies. A training row's
    own fold is left out, or the column would give its answer away."""
    cells = groups * 5 + folds
    size = 5 * (int(groups.max()) + 1)
    parts = []
    for summed in (values * train, train * 1.0):
        by_fold = group_sum(summed, cells, size)
        parts.append(by_fold.reshape(-1, 5).sum(1)[groups] - by_fold[cells] * train)
    return safe_divide(parts[0] + values[train].mean(), parts[1] + 1)


def _dates(view: View, period: Array, by_time: bool) -> list[Array]:
    days = view.calendar.days(view.context.start + period)
    context = view.context
    # A year that only the test has seen could get no coefficient.
    kinds = [months_of(days) % 12, *([] if by_time else [months_of(days) // 12])]
    kinds += [days % 7] if view.calendar.frequency == "day" else []
    columns = [
        column
        for kind in kinds
        for column in pd.get_dummies(kind, drop_first=True).to_numpy(float).T
    ]
    if context.dates is not None and "days to holiday" in context.date_names:
        until = context.dates[list(context.date_names).index("days to holiday")][period]
        columns.append((until < (1 if view.calendar.frequency == "day" else 7)) * 1.0)
    return columns


def _columns(attribute: Attribute, series: Array) -> list[Array]:
    values = attribute.values[series]
    if attribute.metric:
        return [values]
    commonest = pd.Series(values).value_counts().index[1:MOST_LEVELS]
    return [(values == level) * 1.0 for level in commonest]
