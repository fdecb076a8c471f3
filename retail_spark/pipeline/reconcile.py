"""The job `reconcile`."""

from functools import partial

from retail_spark.engine.dataset import Tables
from retail_spark.errors import InputError
from retail_spark.forecast.published_tables import FORECASTS, QUANTILES
from retail_spark.inputs import base_forecasts
from retail_spark.inputs.base_forecasts import BaseForecasts
from retail_spark.inputs.overrides import ROLES, clean_overrides
from retail_spark.pipeline.run import Run, once
from retail_spark.reconcile import external_stage, override_steps
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.reconcile.stage import reconcile_bottom


@once("Reading base forecasts")
def read_base(run: Run) -> BaseForecasts:
    options = run.config.reconcile
    if options.base is None:
        raise InputError("The job reconcile needs the key 'reconcile.base.path'.")
    base = run.read(options.base, "reconcile.base", base_forecasts.EXPECTED)
    fitted = run.read_if_given(options.fitted, "reconcile.fitted", base_forecasts.EXPECTED)
    return base_forecasts.clean_base_forecasts(
        base,
        fitted=fitted,
        hierarchy=run.config.hierarchy or [],
        id_columns=options.id_columns,
        notes=run.log,
    )


def reconcile_job(run: Run) -> Tables:
    base = read_base(run)
    has_past = bool(base.past_days)
    options = external_stage.usable_options(run.config.reconcile, run.log, has_past=has_past)
    with run.progress.step("Reconciling"):
        bottom = reconcile_bottom(
            base.nodes,
            count=base.count,
            hierarchy=base.levels,
            layout=external_stage.layout_of(base.days, base.past_days, options.method),
            options=options,
            log=run.log,
        )
    overrides = _read_overrides(run, base)
    bottom = external_stage.with_overrides(bottom, overrides, base.levels, len(base.days))
    table = external_stage.forecasts_table(
        bottom,
        base.nodes,
        hierarchy=base.levels,
        days=base.days,
        schema=FORECASTS.expand(QUANTILES, []),
        log=run.log,
    )
    methods = ", ".join(table.distinct("reconcile"))
    run.summary.append(
        f"Reconciled {base.count:,} nodes over {len(base.days):,} dates, by {methods}."
    )
    return {"forecasts": table}


def _read_overrides(run: Run, base: BaseForecasts) -> Overrides | None:
    table = run.read_if_given(run.config.overrides, "overrides", ROLES)
    if not table:
        return None
    labels = dict.fromkeys(base.levels.columns, ())
    steps_of = partial(override_steps.among_dates, base.days)
    return clean_overrides(
        table, labels=labels, columns={}, steps_of=steps_of, steps=len(base.days), notes=run.log
    )
