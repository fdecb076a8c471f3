"""One function per stage, Spark DataFrames in and out.

Keyword options are the keys of the stage's section of the config. Each function returns its tables
by name, `problems` among them. They are the same tables that the job of that name writes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from retail_spark.config import validate
from retail_spark.engine.frames import Tables
from retail_spark.engine.log import Log
from retail_spark.panel import panel
from retail_spark.panel.stage import panel_rows
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.needs import optional_modules
from retail_spark.pipeline.run import Run

Section = Mapping[str, Any] | None


@dataclass(frozen=True)
class Panel:
    """Sales, lookups and plan, cleaned once for any number of stages. `build_panel` makes it."""

    _packed: panel.SalesPanel
    _hierarchy: Sequence[Sequence[str]] | None
    problems: DataFrame

    def rows(self) -> DataFrame:
        """store, item, date, units and price, for the periods on the shelf."""
        return panel_rows(self._packed, Log())


def _start(
    job: str,
    settings: Mapping[str, Any],
    frames: Mapping[str, DataFrame | None],
    sales: Panel | None = None,
) -> Run:
    """`frames` stand in for the files of the config's sections."""
    given = {section: frame for section, frame in frames.items() if frame is not None}
    marks = {f"{section}.table": section for section in given}
    config = validate({"output": "", **settings}, "Options", marks)
    optional_modules(job, config)
    spark = (sales.problems if sales else next(iter(given.values()))).sparkSession
    return Run(spark, config, job, frames=given, panel=sales._packed if sales else None)


def _finish(run: Run) -> Tables:
    return {**JOBS[run.job].load()(run), "problems": run.log.table(run.spark)}


def _on_sales(
    job: str,
    sales: Panel | DataFrame,
    settings: Mapping[str, Any],
    frames: Mapping[str, DataFrame | None] | None = None,
) -> Tables:
    built = sales if isinstance(sales, Panel) else build_panel(sales)
    run = _start(job, {**settings, "hierarchy": built._hierarchy}, frames or {}, built)
    run.log.frames.append(built.problems)
    return _finish(run)


def build_panel(
    sales: DataFrame,
    items: DataFrame | None = None,
    stores: DataFrame | None = None,
    plan: DataFrame | None = None,
    *,
    attributes: Sequence[str] = (),
    labels: Sequence[str] = (),
    hierarchy: Sequence[Sequence[str]] | None = None,
    item_columns: Section = None,
    store_columns: Section = None,
    **options: Any,
) -> Panel:
    """`options` are those of `sales`, such as `columns` and `drivers`. `attributes` describe items;
    `labels` are other columns that a stage will name, such as one of communities."""
    settings = {
        "sales": options,
        "items": {"attributes": attributes, "columns": item_columns or {}},
        "stores": {"attributes": labels, "columns": store_columns or {}},
        "hierarchy": hierarchy,
    }
    run = _start(
        "check", settings, {"sales": sales, "items": items, "stores": stores, "plan": plan}
    )
    return Panel(run.panel, hierarchy, run.log.table(run.spark))


def correct_demand(sales: Panel | DataFrame) -> Tables:
    """The job `demand`. Here and below, plain sales with the default column names will also do."""
    return _on_sales("demand", sales, {})


def estimate_transference(sales: Panel | DataFrame, **options: Any) -> Tables:
    """The job `transference`."""
    return _on_sales("transference", sales, {"transference": options})


def play_scenario(
    sales: Panel | DataFrame,
    changes: DataFrame | None = None,
    *,
    transference: Section = None,
    **options: Any,
) -> Tables:
    """The job `scenario`."""
    return _on_sales(
        "scenario",
        sales,
        {"scenario": options, "transference": transference},
        {"scenario": changes},
    )


def forecast_demand(
    sales: Panel | DataFrame,
    signals: DataFrame | None = None,
    *,
    signal_options: Section = None,
    transference: Section = None,
    **options: Any,
) -> Tables:
    """The job `forecast`."""
    settings = {"forecast": options, "signals": signal_options, "transference": transference}
    return _on_sales("forecast", sales, settings, {"signals": signals})


def backtest_models(
    sales: Panel | DataFrame,
    signals: DataFrame | None = None,
    *,
    signal_options: Section = None,
    forecast: Section = None,
    **options: Any,
) -> Tables:
    """The job `backtest`."""
    settings = {"backtest": options, "signals": signal_options, "forecast": forecast}
    return _on_sales("backtest", sales, settings, {"signals": signals})


def plan_orders(
    sales: Panel | DataFrame,
    stock: DataFrame | None = None,
    terms: DataFrame | None = None,
    *,
    forecast: Section = None,
    transference: Section = None,
    **options: Any,
) -> Tables:
    """The job `inventory`."""
    settings = {"inventory": options, "forecast": forecast, "transference": transference}
    return _on_sales(
        "inventory", sales, settings, {"inventory.stock": stock, "inventory.terms": terms}
    )


def estimate_price_response(sales: Panel | DataFrame, **options: Any) -> Tables:
    """The job `price-response`."""
    return _on_sales("price-response", sales, {"price_response": options})


def forecast_shares(sales: Panel | DataFrame, **options: Any) -> Tables:
    """The job `shares`."""
    return _on_sales("shares", sales, {"shares": options})


def reconcile_forecasts(
    base: DataFrame,
    fitted: DataFrame | None = None,
    *,
    hierarchy: Sequence[Sequence[str]] | None = None,
    **options: Any,
) -> Tables:
    """The job `reconcile`."""
    frames = {"reconcile.base": base, "reconcile.fitted": fitted}
    return _finish(_start("reconcile", {"reconcile": options, "hierarchy": hierarchy}, frames))


def split_by_gravity(
    regions: DataFrame,
    pois: DataFrame,
    *,
    travel_times: DataFrame | None = None,
    totals: DataFrame | None = None,
    sales: DataFrame | None = None,
    **options: Any,
) -> Tables:
    """The job `gravity`."""
    frames = {
        "regions": regions,
        "pois": pois,
        "travel_times": travel_times,
        "totals": totals,
        "sales": sales,
    }
    return _finish(
        _start("gravity", {"gravity": options}, {f"gravity.{n}": f for n, f in frames.items()})
    )
