"""The job `run`."""

from functools import partial

from retail_spark.engine.dataset import Tables
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.pipeline import demand, forecast, inventory, routine, transference
from retail_spark.pipeline.alongside import alongside
from retail_spark.pipeline.histories import repaired
from retail_spark.pipeline.run import Run


def run(run: Run) -> Tables:
    # A fault in the stock or scenario file should show before the long work, not after it.
    inventory.order_needs(run)
    transference.read_scenario(run)
    routine.check_input(run)
    repaired(run)
    with alongside(run, demand.demand) as corrected:
        afresh = not routine.stored_fits(run)
        if ranges := afresh and transference.possible(run):
            transference.check_advice(run)
        rates = transference.fitted(run).rates if ranges else None
        track, overrides = inventory.track_for_orders(run, [FALLBACK])
    # Reconciling keeps the driver busy, so this is when executors have time for these.
    with alongside(run, partial(_analyses, ranges, track if afresh else None)) as analyses:
        outlook = forecast.outlook_of(run, track, overrides)
        with alongside(run, lambda own: forecast.forecast_tables(own, outlook)) as forecasts:
            orders = inventory.order_tables(run, outlook, rates)
    routine.check_orders(run)
    return forecast.together(corrected, analyses, forecasts, orders)


def _analyses(ranges: bool, track: TrackRecord | None, run: Run) -> Tables:
    tables: Tables = {}
    if ranges:
        tables |= transference.transference(run)
        given = run.config.scenario.given
        tables |= transference.scenario(run) if given else transference.proposed_delistings(run)
    if track:
        with run.progress.step("Scoring past forecasts"):
            sums = accuracy_stage.score(track, track.rows)
            tables["accuracy"] = accuracy_stage.accuracy_by_level(sums)
            forecast.summarise_accuracy(run, tables["accuracy"], track)
    return tables
