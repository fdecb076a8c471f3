"""The job `run`: every stage that the inputs allow."""

from contextlib import ExitStack
from dataclasses import replace

from retail_spark.engine.dataset import Tables
from retail_spark.forecast.flow import run_forecast
from retail_spark.forecast.models.registry import FALLBACK
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.scoring import accuracy_stage
from retail_spark.forecast.steps.adjust import AdjustedForecast
from retail_spark.pipeline import demand, forecast, inventory, routine, transference
from retail_spark.pipeline.alongside import alongside
from retail_spark.pipeline.forecast_inputs import check_hierarchy, plan_forecast
from retail_spark.pipeline.histories import repaired
from retail_spark.pipeline.run import Run


def full_run(run: Run) -> Tables:
    # A fault in the config, the stock or the scenario should show before the long work, not
    # after it.
    check_hierarchy(run)
    replay = inventory.replay_needs(run)
    transference.read_scenario(run)
    transference.check_limits(run)
    routine.check_input(run)
    repaired(run)

    results: list[Tables] = []
    with ExitStack() as background:
        results.append(background.enter_context(alongside(run, demand.demand)))
        is_update = bool(routine.stored_fits(run))
        has_rivals = not is_update and transference.possible(run)
        rates = None
        if has_rivals:
            transference.check_advice(run)
            rates = transference.fitted(run).rates
        else:
            run.progress.completion.leave_out("Fitting transference", "Choosing ranges")

        def start_analyses(track: TrackRecord) -> None:
            def analyse(branch: Run) -> Tables:
                return _range_tables(branch) if has_rivals else {}

            results.append(background.enter_context(alongside(run, analyse)))

        def start_orders(adjusted: AdjustedForecast) -> None:
            def order(branch: Run) -> Tables:
                return inventory.order_tables(branch, adjusted, rates)

            results.append(background.enter_context(alongside(run, order, last=True)))

        others = [*run.config.inventory.compare.models, FALLBACK]
        spec, inputs = plan_forecast(run, others, replay)
        result = run_forecast(
            spec, inputs, run.log, run.progress, on_blended=start_analyses, on_adjusted=start_orders
        )
        published = forecast.forecast_tables(run, result, inputs.overrides)
        if not is_update:
            published |= _accuracy_tables(run, result.adjusted)
    routine.check_orders(run)
    corrected, analyses, orders = results
    return forecast.merge_tables(corrected, analyses, published, orders)


def _range_tables(run: Run) -> Tables:
    tables = transference.transference(run)
    if run.config.scenario.given:
        return tables | transference.scenario(run)
    return tables | transference.proposed_delistings(run)


def _accuracy_tables(run: Run, adjusted: AdjustedForecast) -> Tables:
    """The bottom series are scored as published, wherever a replay had them reconciled."""
    track = adjusted.track
    with run.progress.step("Scoring past forecasts"):
        if track.schedule.reviews:
            upper = track.rows.where_in("level", [track.hierarchy.bottom_name], wanted=False)
            errors = accuracy_stage.score_reviews(track, adjusted.rows, run.config.forecast.model)
            errors = errors.append(accuracy_stage.score_track(replace(track, rows=upper)))
        else:
            errors = accuracy_stage.score_track(track)
        accuracy = accuracy_stage.accuracy_by_level(errors)
        forecast.summarise_accuracy(run, accuracy, track.hierarchy)
    return {"accuracy": accuracy}
