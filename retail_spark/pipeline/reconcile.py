"""The job `reconcile`."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Tables
from retail_spark.errors import InputError
from retail_spark.inputs import base_forecasts
from retail_spark.inputs.base_forecasts import Base
from retail_spark.inputs.overrides import ROLES, clean_overrides
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.panel.frequency import lay_out
from retail_spark.pipeline.run import Run, once
from retail_spark.reconcile.override_stage import Overrides, apply_overrides
from retail_spark.reconcile.stage import NodeArrays, Solve, reconcile_bottom, reconciled_table

_NEED_ERRORS = ("wls_var", "mint_shrink", "top_down_average", "top_down_last_year")


@once("Reading base forecasts")
def read_base(run: Run) -> Base:
    options = run.config.reconcile
    if options.base is None:
        raise InputError("The job reconcile needs the key 'reconcile.base.path'.")
    base = run.read(options.base, "reconcile.base", base_forecasts.EXPECTED)
    fitted = run.read_if_given(options.fitted, "reconcile.fitted", base_forecasts.EXPECTED)
    return base_forecasts.clean_base(
        base, fitted, run.config.hierarchy or [], options.id_columns, run.log
    )


def reconcile_job(run: Run) -> Tables:
    base = read_base(run)
    options = _settled(run, base)
    periods = len(base.past_days)
    year = (
        lay_out(dict.fromkeys(base.past_days, 1), "reconcile.fitted").calendar.year
        if options.method == "top_down_last_year"
        else 1
    )
    layout = NodeArrays([Solve(np.arange(len(base.days)), periods, 0)], 0, max(periods, 1), year)
    with run.progress.step("Reconciling"):
        bottom = reconcile_bottom(base.nodes, base.count, base.levels, layout, options, run.log)
    if overrides := _overrides(run, base):
        columns = base.levels.columns

        def labels(rows: pd.DataFrame) -> pd.DataFrame:
            return pd.DataFrame(rows["labels"].to_list(), columns=columns)

        bottom = apply_overrides(bottom, overrides, labels, np.arange(len(base.days)))
    table = reconciled_table(base.nodes, bottom, base.levels, base.days, run.log)
    methods = table.distinct("reconcile")
    run.summary.append(
        f"Reconciled {base.count:,} nodes over {len(base.days):,} dates, by {', '.join(methods)}."
    )
    return {"forecasts": table}


def _overrides(run: Run, base: Base) -> Overrides | None:
    """With no calendar to go by, an override covers the forecast dates from its date to its end."""
    if not (table := run.read_if_given(run.config.overrides, "overrides", ROLES)):
        return None

    def steps_of(first: Array, last: Array) -> tuple[Array, Array]:
        return np.searchsorted(base.days, first), np.searchsorted(base.days, last, "right") - 1

    labels = dict.fromkeys(base.levels.columns, ())
    return clean_overrides(table, labels, {}, steps_of, len(base.days), run.log)


def _settled(run: Run, base: Base) -> ReconcileOptions:
    options = run.config.reconcile
    if options.method == "none":
        raise InputError("reconcile.method is none, which leaves this job nothing to do. Try auto.")
    if not base.past_days and options.method in _NEED_ERRORS:
        raise InputError(
            f"{options.method} needs past actuals and fitted values in reconcile.fitted."
        )
    if not base.past_days and options.method == "auto":
        run.log.info(
            "reconcile", "auto", "With no reconcile.fitted to judge by, wls_struct is used."
        )
        return options.model_copy(update={"method": "wls_struct"})
    return options
