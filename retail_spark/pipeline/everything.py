"""The job `run`."""

from retail_spark.engine.dataset import Tables
from retail_spark.forecast.base.predict import FALLBACK
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.pipeline import assortment, demand, forecast, inventory, routine
from retail_spark.pipeline.run import Run


def run(run: Run) -> Tables:
    # A fault in the stock or scenario file should show before the long work, not after it.
    inventory.order_needs(run)
    assortment.read_scenario(run)
    routine.check_input(run)
    tables, rates, afresh = demand.demand(run), None, not routine.stored_fits(run)
    if afresh and assortment.possible(run):
        rates = assortment.fitted(run).rates
        tables |= assortment.transference(run)
        given = run.config.scenario.given
        tables |= assortment.scenario(run) if given else assortment.proposed_delistings(run)
    outlook = inventory.outlook_for_orders(run, [FALLBACK])
    tables |= forecast.forecast_tables(run, outlook)
    if afresh:
        with run.progress.step("Scoring past forecasts"):
            sums = accuracy_stage.score(outlook.track, outlook.track.frame)
            tables["accuracy"] = accuracy_stage.accuracy_by_level(sums)
            forecast.summarise_accuracy(run, tables["accuracy"], outlook.track)
    return forecast.together(tables, inventory.order_tables(run, outlook, rates))
