"""Reconcile forecasts that another tool made, which have dates but no calendar."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import Fields, stack
from retail_spark.errors import InputError
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.panel.frequency import infer_calendar
from retail_spark.problems import Notes
from retail_spark.reconcile.override_stage import Overrides, apply_overrides
from retail_spark.reconcile.problem import Layout, Solve
from retail_spark.reconcile.sum_stage import sum_up
from retail_spark.series.hierarchy import Hierarchy

_NEED_THE_PAST = ("wls_var", "mint_shrink", "top_down_average", "top_down_last_year")


def usable_options(options: ReconcileOptions, notes: Notes, *, has_past: bool) -> ReconcileOptions:
    """Refuse a method that the inputs cannot serve, and decide `auto` where nothing can judge
    it."""
    if options.method == "none":
        raise InputError("reconcile.method is none, which leaves this job nothing to do. Try auto.")
    if not has_past and options.method in _NEED_THE_PAST:
        raise InputError(
            f"{options.method} needs past actuals and fitted values in reconcile.fitted."
        )
    if not has_past and options.method == "auto":
        notes.info("reconcile", "auto", "With no reconcile.fitted to judge by, wls_struct is used.")
        return options.model_copy(update={"method": "wls_struct"})
    return options


def layout_of(days: Sequence[int], past_days: Sequence[int], method: str) -> Layout:
    """All dates are solved together, with all past errors."""
    year = 1
    if method == "top_down_last_year":
        year = infer_calendar(dict.fromkeys(past_days, 1), "reconcile.fitted").calendar.year
    solve = Solve(points=np.arange(len(days)), known_periods=len(past_days), origin_index=0)
    return Layout(solves=[solve], first_error=0, window=max(len(past_days), 1), year=year)


def with_overrides(
    bottom: Dataset, overrides: Overrides | None, hierarchy: Hierarchy, dates: int
) -> Dataset:
    """RECONCILED with `unadjusted` beside `forecast`."""
    if overrides is None:
        return bottom.assign(unadjusted="forecast")

    def labels(rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(rows["labels"].to_list(), columns=hierarchy.columns)

    return apply_overrides(bottom, overrides, labels, np.arange(dates))


def forecasts_table(
    bottom: Dataset,
    nodes: Dataset,
    *,
    hierarchy: Hierarchy,
    days: Sequence[int],
    schema: Fields,
    log: Log,
) -> Dataset:
    """A row for each node and date. A node that the other tool did not forecast has no base."""

    def to_long(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        missing = np.full(len(days), np.nan)
        return rows.loc[rows.index.repeat(len(days))].assign(
            date=np.tile(days, len(rows)),
            base=np.concatenate([missing if base is None else base for base in rows["base"]]),
            forecast=stack(rows["forecast"]).ravel(),
            unadjusted=stack(rows["unadjusted"]).ravel(),
            reconcile=np.repeat([methods[0] for methods in rows["reconcile"]], len(days)),
        )

    base = nodes.select("key", "model", "base")
    rows = sum_up(bottom, hierarchy, log).join(base, ["key", "model"], "left")
    return rows.map(to_long, schema).checkpoint()
