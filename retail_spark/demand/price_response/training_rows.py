"""One category's periods on the shelf as rows for the ensemble, split three ways."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, group_sum, label_codes, nan_mean, safe_divide
from retail_spark.demand import constants
from retail_spark.panel.attributes import Attribute
from retail_spark.panel.calendar import months_of
from retail_spark.series.view import View

# The three splits.
TRAIN = 0
VALIDATION = 1
TEST = 2


@dataclass(frozen=True)
class PriceRows:
    """A sample of periods on the shelf, with one row for each pair of a series and a period."""

    # Rows x features. Column 0 is the log price less the series' mean. The rest are standardised.
    x: Array
    # For each row: the units sold, the item's number, and the split.
    y: Array
    item: Array
    split: Array

    def of(self, split: int) -> tuple[Array, Array]:
        """`x` and `y` for the rows of one split."""
        return self.x[self.split == split], self.y[self.split == split]


def price_rows(
    view: View,
    attributes: list[Attribute],
    *,
    by_time: bool,
    max_rows: int,
    rng: np.random.Generator,
) -> PriceRows:
    """Sample the rows, and split them at random or by time. `attributes` have a value per
    series."""
    series, period = np.nonzero(~np.isnan(view.y))
    chosen = rng.permutation(len(series))[:max_rows]
    series = series[chosen]
    period = period[chosen]
    position = period if by_time else np.arange(len(period))
    split = np.searchsorted(np.quantile(position, constants.SPLIT_QUANTILES), position)
    y = view.y[series, period]
    train = split == TRAIN
    item = label_codes(view.item)[series]
    log_price_on_shelf = np.where(np.isnan(view.y), np.nan, np.log(view.price[:, : view.past]))
    mean_log_price = nan_mean(log_price_on_shelf)[series]
    folds = rng.integers(constants.ENCODING_FOLDS, size=len(y))

    columns = [mean_log_price]
    for target in (y, (y == 0) * 1.0):
        for groups in (series, item):
            columns.append(_target_encoding(target, groups, train, folds))
    columns.extend(view.drivers[series, :, period].T)
    columns += _date_columns(view, period, by_time=by_time)
    for attribute in attributes:
        columns += _attribute_columns(attribute, series)

    controls = np.column_stack(columns)
    controls = fill_nan(controls - nan_mean(controls[train], axis=0))
    sd = controls[train].std(0)
    varies = sd > 1e-9
    price = fill_nan(np.log(view.price[series, period]) - mean_log_price)
    return PriceRows(x=np.c_[price, controls[:, varies] / sd[varies]], y=y, item=item, split=split)


def _target_encoding(target: Array, groups: Array, train: Array, folds: Array) -> Array:
    """Each row's group's mean target over the training rows, in place of thousands of dummies.

    Every array holds one value per row. A training row's own fold is left out, or the column would
    give its answer away. One pseudo-row at the overall mean steadies a small group.
    """
    fold_count = constants.ENCODING_FOLDS
    cells = groups * fold_count + folds
    cell_count = fold_count * (int(groups.max()) + 1)

    def out_of_fold_sum(values: Array) -> Array:
        by_cell = group_sum(values, cells, cell_count)
        by_group = by_cell.reshape(-1, fold_count).sum(1)
        return np.asarray(by_group[groups] - by_cell[cells] * train)

    total = out_of_fold_sum(target * train)
    return safe_divide(total + target[train].mean(), out_of_fold_sum(train * 1.0) + 1)


def _date_columns(view: View, period: Array, *, by_time: bool) -> list[Array]:
    """Dummies for the month, year, weekday and holidays. Like `period`, each has a value per
    row."""
    context = view.context
    daily = view.calendar.frequency == "day"
    days = view.calendar.days(context.start + period)
    factors = [months_of(days) % 12]
    # In a split by time, a year that only the test rows have could get no coefficient.
    if not by_time:
        factors.append(months_of(days) // 12)
    if daily:
        factors.append(days % 7)
    columns: list[Array] = []
    for factor in factors:
        columns.extend(pd.get_dummies(factor, drop_first=True).to_numpy(float).T)
    if context.dates is not None and "days to holiday" in context.date_names:
        days_to_holiday = context.dates[list(context.date_names).index("days to holiday")][period]
        columns.append((days_to_holiday < (1 if daily else 7)) * 1.0)
    return columns


def _attribute_columns(attribute: Attribute, series: Array) -> list[Array]:
    """A measure as it is, or dummies for a nominal attribute. `series` holds each row's series."""
    values = attribute.values[series]
    if attribute.metric:
        return [values]
    # The commonest level is the reference, and gets no dummy.
    levels = pd.Series(values).value_counts().index[1 : constants.MAX_LEVELS]
    return [(values == level) * 1.0 for level in levels]
