"""The job `check`: how each input was understood, and which stages it allows."""

import importlib.util

from retail_spark.engine.dataset import Tables, count_where
from retail_spark.errors import InputError, list_first
from retail_spark.inputs.sales.clean import Sales
from retail_spark.panel.panel import SalesPanel
from retail_spark.panel.stage import panel_rows
from retail_spark.pipeline import forecast_inputs, gravity, inventory, reconcile, transference
from retail_spark.pipeline.cost import estimate_run
from retail_spark.pipeline.run import Run, read_inputs


def check(run: Run) -> Tables:
    config = run.config
    if not (config.sales or config.gravity or config.reconcile.base):
        raise InputError("Nothing to check: give sales.path, gravity or reconcile.base.")
    details = _describe_sales(run, *read_inputs(run)) if config.sales else []
    stages = _sales_stages(run) if config.sales else {}
    if config.gravity:
        gravity.read_histories(run, config.gravity, gravity.read_territory(run, config.gravity)[0])
    stages["gravity"] = "yes" if config.gravity else "no: the section gravity is not given"
    stages["reconcile"] = (
        f"yes, {reconcile.read_base(run).count:,} nodes"
        if config.reconcile.base
        else "no: reconcile.base is not given"
    )
    for table in run.inputs:
        run.summary += [f"{table.section}: {table.label}", f"  form: {table.form}"]
        run.summary.append(f"  columns: {list_first(table.names, 30)}")
        if table.section == "sales":
            run.summary += details
    run.summary += [
        "stages that these inputs allow:",
        *(f"  {name}: {verdict}" for name, verdict in stages.items()),
    ]
    if config.sales:
        run.summary += _describe_cost(*read_inputs(run))
    if run.log.rows:
        run.summary.append("repaired, set aside or assumed:")
        run.summary += [
            f"  {p.severity}: {p.table}, {p.key}: {p.message}" for p in run.log.rows[:40]
        ]
    return {}


def _describe_cost(panel: SalesPanel, sales: Sales) -> list[str]:
    cost = estimate_run(series=panel.count, rows=sales.count)
    return [
        "a rough estimate for the job run, on default settings:",
        f"  size: {panel.count:,} series and {panel.cells:,} cells (series times periods)",
        f"  work: {cost.core_hours:,.1f} core-hours",
        f"  memory: {cost.driver_gb:,.1f} GB for the driver's Python, and "
        f"{cost.executor_gb_per_core:,.1f} GB for each core of an executor",
    ]


def _sales_stages(run: Run) -> dict[str, str]:
    """Reads the remaining inputs, so that their faults show now."""
    config = run.config
    panel = run.panel
    shape = panel.shape
    items = panel.catalogue.items
    inventory.replay_needs(run)
    transference.check_limits(run)
    changes = transference.read_scenario(run)
    forecast_inputs.read_overrides(run, config.forecast.horizon)
    signals = f", {len(forecast_inputs.signals(run).names):,} signals" if config.signals else ""
    plan = f"a plan for {shape.planned} period(s)" if shape.planned else "no plan"
    rivals = items.loc[items["sold"], "category"].duplicated().any()
    attributes = "yes" if panel.catalogue.attributes else "yes, but with no item attributes"
    torch = importlib.util.find_spec("torch") is not None
    return {
        "demand": "yes" if shape.has_stock else "flags only: no in_stock or days_available",
        "transference": attributes if rivals else "no: no category has two items",
        "scenario": f"yes, {len(changes[0]):,} changes" if changes else "proposed delistings only",
        "forecast and backtest": f"yes, with {plan}{signals}",
        "inventory": "yes" if config.inventory.stock else "yes, assuming no stock",
        "price-response": "yes" if shape.has_price else "no: the sales have no prices",
        "shares": "yes" if torch else "no: the extra neural is not installed",
    }


def _describe_sales(run: Run, panel: SalesPanel, sales: Sales) -> list[str]:
    calendar = panel.shape.calendar
    items = panel.catalogue.items
    sold = items[items["sold"]]
    figures = {"periods": "count(*)", "zeros": count_where("units = 0"), "units": "sum(units)"}
    periods, zeros, units = panel_rows(panel).aggregate(**figures).values()
    summed = f", summed from {sales.native}s" if sales.native != calendar.frequency else ""
    return [
        "  roles: " + ", ".join(f"{role} = {name}" for role, name in sales.columns.items()),
        f"  dates: {', '.join(sales.date_forms)}",
        f"  frequency: {calendar.name}{summed}",
        f"  span: {calendar.date(0)} to {calendar.date(calendar.length - 1)}, "
        f"{calendar.length:,} periods",
        f"  series: {panel.count:,}, of {len(sales.stores):,} stores, {len(sold):,} items and "
        f"{sold['category'].nunique():,} categories",
        f"  rows: {sales.count:,} used, with {units:,.2f} units",
        f"  gaps: {zeros:,} periods on the shelf with no sale, "
        f"{panel.count * calendar.length - periods:,} off the shelf or unknown",
    ]
