"""From forecasts to the order proposal, its plan, and the replay of its rule over history."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched, run_here
from retail_spark.engine.schema import Schema, stack
from retail_spark.engine.task import Task, Work
from retail_spark.forecast.record.track_record import TrackRecord, error_history_of
from retail_spark.forecast.uncertainty.error_model import ErrorModel, fit_error_models
from retail_spark.inventory import publish
from retail_spark.inventory.batch import Ordering
from retail_spark.inventory.calibration import TALLIES, choose_shifts
from retail_spark.inventory.constants import CLASS_COUNT, SAMPLE_SERIES, TRIAL_SHIFTS
from retail_spark.inventory.settings import Setting
from retail_spark.inventory.tables import (
    ALERTS,
    CURVES,
    ORDER_INPUTS,
    PLANS,
    PROPOSALS,
    REPLAYS,
    TRIALS,
)
from retail_spark.options.inventory import InventoryOptions

# Up to this many forecast values are replayed on the driver. Beyond it, executors run the code.
REPLAYED_ON_DRIVER = 300_000
# The series that one call holds in memory, with their paths of demand.
SERIES_AT_ONCE = 1_500
# For sizing tasks: the work of a forecast value here, against that of a plain value; and the work
# of a pass over the sample, which replays many rules, against that of the pass that orders.
_WORK_PER_VALUE = 8
_WORK_OF_SAMPLE_PASS = 4


def inventory_tables(
    track: TrackRecord,
    forecasts: Dataset,
    *,
    settings: Sequence[Setting],
    options: InventoryOptions,
    guard: bool,
    stock_unknown: bool,
    supply: Dataset | None,
    rates: Dataset | None,
    log: Log,
    stored_shifts: list[list[float]] | None = None,
) -> tuple[Tables, list[list[float]]]:
    """Calibrate on a sample, then order and replay for every series.

    `forecasts` has the reconciled forecasts of each key and model. `supply` has each series' stock,
    terms and deliveries, and `rates` its transference rates.

    Returns the tables, and today's calibration shifts: 1 x class, or empty if there are none. An
    update passes those back as `stored_shifts`, and then no replay is published.
    """
    schedule = track.schedule
    bottom = track.only(*dict.fromkeys(setting.model for setting in settings)).bottom()
    ordering = Ordering(
        schedule=schedule,
        error_models=_error_models(bottom),
        settings=settings,
        options=options,
        guard=guard,
        stock_unknown=stock_unknown,
        shifts={0: np.array(stored_shifts)} if stored_shifts else {},
    )
    rows = _order_inputs(bottom, forecasts, supply)
    sample = bottom.sampled(rows, SAMPLE_SERIES).checkpoint()
    sample_share = min(bottom.nodes, SAMPLE_SERIES) / bottom.nodes

    def run_on_sample(work: Work, schema: Schema) -> Dataset:
        task = Task(
            name="inventory",
            keys=["key"],
            work=work,
            schemas={schema.name: schema},
            order=["model"],
            at_once=SERIES_AT_ONCE,
        )
        values = int(bottom.cells * (_WORK_OF_SAMPLE_PASS * sample_share))
        return _run(sample, task, log, values)[schema.name]

    curves = bottom.rows.engine.rows([], CURVES)
    if schedule.reviews:
        trials = run_on_sample(ordering.try_shifts, TRIALS)
        ordering = replace(ordering, shifts=_calibrate(trials, options.target))
        if options.curve:
            curves = run_on_sample(ordering.trace_curves, CURVES)

    if rates is not None:
        rates = rates.select("store", "item", "to_item", "rate")
        rows = rows.join(rates, ["store", "item"], "left")
    results = _run(rows, _ordering_task(ordering, bottom), log, bottom.cells)

    tables = publish.order_tables(results, schedule)
    if stored_shifts is None:
        calendar = schedule.calendar
        scale = 1.0
        if sample_share < 1:
            scale = bottom.nodes * len(bottom.models) / max(sample.count(), 1)
        tables |= publish.replay_tables(results["replays"], calendar, compared=len(settings) > 1)
        tables["service_curve"] = publish.service_curve(curves, scale, calendar)
    return tables, ordering.shifts.get(0, np.empty(0))[-1:].tolist()


def _order_inputs(bottom: TrackRecord, forecasts: Dataset, supply: Dataset | None) -> Dataset:
    """ORDER_INPUTS, with the columns of `supply`. Only here are the forecaster's columns named."""
    # The replay serves demand as the models saw it, without the bulk orders.
    history = bottom.rows.select(
        "key", "level", "model", "base", "active", "outcome", "errors", demand="cleaned_demand"
    )
    forecasts = forecasts.select("key", "model", "forecast")
    state = bottom.series_state.select(
        "key",
        "store",
        "item",
        "category",
        "state",
        "price",
        "whole_units",
        "ceiling",
        usual_rate="rate",
        periods_since_sale="idle",
    )
    rows = history.join(forecasts, ["key", "model"]).join(state, ["key"]).select(*ORDER_INPUTS)
    if supply is not None:
        rows = rows.join(supply, ["store", "item"], "left")
    return rows.checkpoint()


def _error_models(bottom: TrackRecord) -> dict[str, dict[int, ErrorModel]]:
    """For each forecasting model, an error model at each past review and for today."""
    schedule = bottom.schedule
    origins = [*schedule.reviews, schedule.origins[-1]]
    return {
        model: fit_error_models(error_history_of(rows, schedule), origins)
        for model, rows in bottom.collect_sample().groupby("model")
    }


def _calibrate(trials: Dataset, target: str) -> dict[int, Array]:
    """From TRIALS to each setting's shifts, period x class."""
    shifts = {}
    for number, batches in trials.collect().groupby("setting"):
        tallies = stack(batches["tallies"]).sum(0)
        tallies = tallies.reshape(len(TRIAL_SHIFTS), len(TALLIES), -1, CLASS_COUNT)
        shifts[number] = choose_shifts(tallies, target)
    return shifts


def _ordering_task(ordering: Ordering, bottom: TrackRecord) -> Task:
    """A store's category stays in one batch, because shoppers switch between its items."""
    keys = ["store", "category"]
    groups = bottom.series_state.group(*keys).count()
    return Task(
        name="inventory",
        keys=keys,
        work=ordering.order_and_replay,
        schemas={schema.name: schema for schema in (PROPOSALS, ALERTS, PLANS, REPLAYS)},
        order=["model", "item"],
        at_once=max(SERIES_AT_ONCE * groups // bottom.nodes, 1),
    )


def _run(rows: Dataset, task: Task, log: Log, forecast_values: int) -> Tables:
    if forecast_values <= REPLAYED_ON_DRIVER:
        return run_here(rows, task, log)
    return run_batched(rows, task, log, _WORK_PER_VALUE * forecast_values)
