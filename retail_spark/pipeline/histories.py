"""The panels that stages learn from: repaired sales, and the histories that forecasts use."""

from retail_spark.demand.history_stage import history_panel
from retail_spark.demand.repair.stage import Repaired, repair_panel
from retail_spark.panel.panel import SalesPanel
from retail_spark.pipeline.run import Run, once


@once("Looking for wrong values")
def repaired(run: Run) -> Repaired:
    panel = run.panel
    known = run.periods_known(panel.shape.calendar)
    return repair_panel(panel, panel.keep_outliers, run.config.forecast.holidays, run.log, known)


@once("Preparing histories")
def histories(run: Run) -> SalesPanel:
    return history_panel(repaired(run).panel, run.log)
