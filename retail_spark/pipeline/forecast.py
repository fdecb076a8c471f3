"""The jobs `forecast` and `backtest`."""

import math

from retail_spark.engine.dataset import Dataset, Tables, union
from retail_spark.errors import list_first
from retail_spark.forecast.flow import Forecast, run_backtest, run_forecast
from retail_spark.forecast.life_cycle_stage import life_cycle_tables
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.inputs.overrides import overrides_applied_rows
from retail_spark.inputs.tables import OVERRIDES_APPLIED
from retail_spark.pipeline import routine
from retail_spark.pipeline.forecast_inputs import plan_backtest, plan_forecast
from retail_spark.pipeline.run import Run
from retail_spark.pipeline.updates import fits_to_store
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.series.hierarchy import Hierarchy


def forecast_job(run: Run) -> Tables:
    spec, inputs = plan_forecast(run)
    result = run_forecast(spec, inputs, run.log, run.progress)
    return merge_tables(
        forecast_tables(run, result, inputs.overrides),
        life_cycle_tables(result.adjusted),
        fits_to_store(run, result.adjusted.track),
    )


def backtest(run: Run) -> Tables:
    spec, inputs = plan_backtest(run)
    tables = run_backtest(spec, inputs, run.log, run.progress)
    summarise_accuracy(run, tables["accuracy"], spec.hierarchy)
    _summarise_signals(run, tables)
    return tables


def forecast_tables(run: Run, result: Forecast, overrides: Overrides | None) -> Tables:
    """The forecast's own tables, with the archive, the overrides and what the models learnt."""
    track = result.adjusted.track.only(run.config.forecast.model)
    forecasts = result.tables["forecasts"]
    _summarise(run, forecasts, track.hierarchy, track.nodes)
    tables = result.tables | {"forecasts": forecasts.drop("moving_average")}
    tables |= routine.archive_tables(run, forecasts, track)
    if overrides:
        run.summary.append(f"Overrides: {len(overrides.rows):,} were applied.")
    if run.config.overrides:
        tables["overrides_applied"] = run.engine.rows(
            overrides_applied_rows(overrides) if overrides else [], OVERRIDES_APPLIED
        )
    if not routine.stored_fits(run):
        tables |= accuracy_stage.model_tables(track)
        _summarise_signals(run, tables)
    return tables


def merge_tables(*stages: Tables) -> Tables:
    """All the stages' tables. Several of them find some of the exceptions."""
    tables = {name: rows for stage in stages for name, rows in stage.items()}
    tables["exceptions"] = union(stage["exceptions"] for stage in stages if "exceptions" in stage)
    return tables


def _summarise(run: Run, forecasts: Dataset, hierarchy: Hierarchy, nodes: int) -> None:
    options = run.config.forecast
    narrow = forecasts.select("level", "reconcile", "forecast")
    bottom = narrow.where_in("level", [hierarchy.bottom_name])
    by_method = bottom.group("reconcile", units="sum(forecast)").records()
    units = sum(row["units"] for row in by_method)
    methods = ", ".join(sorted(row["reconcile"] for row in by_method))
    run.summary.append(
        f"Forecast: {units:,.0f} units over the next {options.horizon} "
        f"{run.panel.shape.calendar.name}(s). The model {options.model} forecast {nodes:,} series "
        f"(totals included), and the reconciliation method was {methods}."
    )
    run.vitals["forecast"] = float(units)


def _summarise_signals(run: Run, tables: Tables) -> None:
    if "kept_signals" not in tables:
        return
    by_pair = tables["kept_signals"].group("signal", "lag", most="max(series)")
    kept = [
        f"{row['signal']} at a lag of {row['lag']}"
        for row in by_pair.order_by("most desc", "signal", "lag").records()
    ]
    found = list_first(kept) if kept else "none, as none was seen to lead sales"
    run.summary.append(f"Signals kept: {found}.")


def summarise_accuracy(run: Run, accuracy: Dataset, hierarchy: Hierarchy) -> None:
    rows = accuracy.where_in("level", [hierarchy.bottom_name]).where("wape is not null")
    scores = [
        f"{row['model']} {_figure(row['rmsse'])} (WAPE {row['wape']:.3f}, bias {row['bias']:+.1%})"
        for row in rows.order_by("rmsse", "wape").records()
    ]
    if scores:
        # Where most periods sell nothing, WAPE favours whatever runs lowest, so it is not first.
        run.summary.append(
            "Error of past forecasts by store and item (RMSSE, on which 1 is a typical change from "
            f"one period to the next): {', '.join(scores)}."
        )


def _figure(value: float | None) -> str:
    return "unknown" if value is None or math.isnan(value) else f"{value:.3f}"
