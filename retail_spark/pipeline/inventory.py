"""The job `inventory`."""

from retail_spark.engine.dataset import Dataset, Tables, count_where
from retail_spark.forecast.flow import run_forecast
from retail_spark.forecast.life_cycle_stage import life_cycle_tables
from retail_spark.forecast.schedule import ReplayRequest
from retail_spark.forecast.steps.adjust import AdjustedForecast
from retail_spark.forecast.steps.reconcile import reconcile
from retail_spark.inventory import stage
from retail_spark.inventory.settings import replay_request, settings_of
from retail_spark.options.inventory import Comparison
from retail_spark.pipeline import routine, transference
from retail_spark.pipeline.forecast import merge_tables
from retail_spark.pipeline.forecast_inputs import plan_forecast
from retail_spark.pipeline.run import Run, once
from retail_spark.pipeline.supply import supply
from retail_spark.pipeline.updates import fits_to_store


def inventory(run: Run) -> Tables:
    adjusted = forecast_for_orders(run)
    may_substitute = run.config.inventory.substitution and not routine.stored_fits(run)
    has_rivals = may_substitute and transference.possible(run)
    tables = order_tables(run, adjusted, transference.fitted(run).rates if has_rivals else None)
    routine.check_orders(run)
    return tables


def forecast_for_orders(run: Run) -> AdjustedForecast:
    spec, inputs = plan_forecast(run, run.config.inventory.compare.models, replay_needs(run))
    return run_forecast(spec, inputs, run.log, run.progress, bottom_only=True).adjusted


@once()
def replay_needs(run: Run) -> ReplayRequest:
    panel = run.panel
    config = run.config
    return replay_request(
        panel.shape.calendar,
        series=panel.count,
        horizon=config.forecast.horizon,
        options=config.inventory,
        supply=supply(run),
    )


def order_tables(run: Run, adjusted: AdjustedForecast, rates: Dataset | None) -> Tables:
    """`rates` say where a sold-out item's demand goes in the replay."""
    options = run.config.inventory
    chosen = run.config.forecast.model
    stored = routine.stored_fits(run)
    if stored:
        options = options.model_copy(update={"compare": Comparison()})
    forecasts = adjusted.rows.select("key", "model", "forecast")
    if others := [model for model in options.compare.models if model != chosen]:
        with run.progress.step("Reconciling"):
            compared = reconcile(adjusted.track.only(*others), run.config.forecast, run.log)
        forecasts = forecasts.append(compared.select("key", "model", "forecast"))
    with run.progress.step("Ordering and replaying"):
        tables, shifts = stage.inventory_tables(
            adjusted.track,
            forecasts,
            settings=settings_of(chosen, options),
            options=options,
            guard=run.config.forecast.guard,
            stock_unknown=not (options.stock or options.deliveries),
            supply=supply(run),
            rates=rates if options.substitution else None,
            log=run.log,
            stored_shifts=stored["shifts"] if stored else None,
        )
    _summarise_orders(run, tables["orders"])
    if not stored:
        _summarise_replay(run, tables["inventory_summary"])
    return merge_tables(
        life_cycle_tables(adjusted), tables, fits_to_store(run, adjusted.track, shifts)
    )


def _summarise_orders(run: Run, orders: Dataset) -> None:
    totals = orders.aggregate(lines=count_where("`order` > 0"), units="sum(`order`)")
    units = float(totals["units"] or 0)
    run.summary.append(f"Orders: {units:,.0f} units on {totals['lines']:,} lines.")
    run.vitals["orders"] = units
    if not run.config.inventory.stock:
        message = "With no inventory.stock file, orders assume that nothing is on hand or on order."
        run.log.info("orders", "stock", message)
        run.summary.append(message)


def _summarise_replay(run: Run, summary: Dataset) -> None:
    totals = summary.where("chosen and level = 'total' and cycle_service is not null").records()
    if not totals:
        run.skip("replay", "the history is too short for a whole order cycle.")
        return
    chain = totals[0]
    run.summary.append(
        f"Replay: on past demand, the same rule had no stock-out in {chain['cycle_service']:.1%} "
        f"of order cycles (cycle service), served {chain['fill_rate']:.1%} of demand (fill rate), "
        f"and held {chain['average_on_hand']:,.0f} units on average."
    )
