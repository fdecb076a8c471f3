"""The path of a forecast, from histories to published tables.

Each step has a file in `steps/`, and the tables that pass between them are declared in `tables.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.spec import ForecastInputs, ForecastSpec
from retail_spark.forecast.steps.adjust import AdjustedForecast, adjust
from retail_spark.forecast.steps.aggregate import aggregate, at_published_points
from retail_spark.forecast.steps.blend import blend
from retail_spark.forecast.steps.fit import fit
from retail_spark.forecast.steps.predict import predict
from retail_spark.forecast.steps.prepare import prepare
from retail_spark.forecast.steps.publish import SCORING_ONLY, publish, publish_backtest
from retail_spark.forecast.steps.quantiles import add_quantiles
from retail_spark.forecast.steps.reconcile import reconcile
from retail_spark.progress import Progress


@dataclass(frozen=True)
class Forecast:
    adjusted: AdjustedForecast
    # The tables that users read, by name.
    tables: Tables


def run_forecast(
    spec: ForecastSpec,
    inputs: ForecastInputs,
    log: Log,
    progress: Progress,
    *,
    on_blended: Callable[[TrackRecord], None] = lambda track: None,
    on_adjusted: Callable[[AdjustedForecast], None] = lambda adjusted: None,
    bottom_only: bool = False,
) -> Forecast:
    """Forecast every node from the end of the history.

    The two callbacks let a caller start other work as soon as what it needs exists: the job `run`
    scores the track record, and works out orders, while the later steps go on. Orders need no more
    than the adjusted bottom series, so `bottom_only` stops there and publishes nothing.
    """
    with progress.step("Forecasting"):
        nodes = prepare(spec, inputs, log)
        fits = fit(spec, nodes, inputs.stored, log)
        predictions = predict(spec, nodes, fits, log)
        track = blend(spec, predictions, inputs.stored)
    on_blended(track)

    chosen = track.only(spec.options.model)
    with progress.step("Reconciling"):
        reconciled = reconcile(chosen, spec.options, log)
    adjusted = adjust(spec, track, reconciled, inputs)
    on_adjusted(adjusted)
    if bottom_only:
        return Forecast(adjusted, tables={})

    # An override of an upper node can hold only if the levels add up.
    coherent = spec.options.reconcile != "none" or inputs.overrides is not None
    with progress.step("Calibrating quantiles"):
        all_nodes = aggregate(chosen, adjusted.to_aggregate(), log, coherent=coherent)
        with_quantiles = add_quantiles(
            chosen.without(*SCORING_ONLY), all_nodes, spec.options.quantiles, log
        )
        tables = publish(chosen, adjusted, with_quantiles, spec.options)
    return Forecast(adjusted, tables)


def run_backtest(
    spec: ForecastSpec, inputs: ForecastInputs, log: Log, progress: Progress
) -> Tables:
    """The same steps from past origins, for every variant. Nothing is adjusted, since overrides
    and planned range changes concern the future."""
    with progress.step("Forecasting"):
        nodes = prepare(spec, inputs, log)
        fits = fit(spec, nodes, stored=None, log=log)
        predictions = predict(spec, nodes, fits, log)
        track = blend(spec, predictions, stored=None)
    with progress.step("Reconciling"):
        reconciled = reconcile(track, spec.options, log)
    with progress.step("Scoring"):
        bottom = at_published_points(reconciled, track)
        all_nodes = aggregate(track, bottom, log, coherent=spec.options.reconcile != "none")
        with_quantiles = add_quantiles(track, all_nodes, spec.options.quantiles, log)
        return publish_backtest(track, with_quantiles.checkpoint(), spec.options)
