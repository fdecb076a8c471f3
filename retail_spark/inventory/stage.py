"""From forecasts to the order proposal, its plan, and the replay of its rule over history."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched, run_here
from retail_spark.engine.sample import hash_below
from retail_spark.engine.schema import stack
from retail_spark.engine.task import Task
from retail_spark.forecast.record.track_record import SHIFTS, TrackRecord, error_history_of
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
REPLAYED_ON_DRIVER = 1_000_000
# The sample is cut into shards of about this many series, which can be replayed side by side.
_SERIES_PER_SHARD = 625
# For sizing tasks: the work of a forecast value here, against that of a plain value; and the work
# of the pass over the sample, which replays many rules, against that of the pass that orders.
_WORK_PER_VALUE = 2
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
    rows = _order_inputs(bottom, forecasts, supply, rates)
    engine = rows.engine
    curves = engine.rows([], CURVES)
    if schedule.reviews:
        rows = rows.checkpoint()
        sampled = _replay_sample(rows, ordering, bottom, log)
        ordering = replace(ordering, shifts=_calibrate(sampled["trials"], options.target))
        curves = engine.rows(sampled["curves"].collect().sort_values("shard"), CURVES)
    results = _run(rows, _ordering_task(ordering), log, bottom.cells)

    tables = publish.order_tables(results, schedule)
    if stored_shifts is None:
        calendar = schedule.calendar
        tables |= publish.replay_tables(results["replays"], calendar, compared=len(settings) > 1)
        tables["service_curve"] = publish.service_curve(curves, bottom.nodes, calendar)
    return tables, ordering.shifts.get(0, np.empty(0))[-1:].tolist()


def _order_inputs(
    bottom: TrackRecord, forecasts: Dataset, supply: Dataset | None, rates: Dataset | None
) -> Dataset:
    """ORDER_INPUTS, with `supply` and `rates`. Only here are the forecaster's columns named."""
    # The replay serves demand as the models saw it, without the bulk orders.
    history = bottom.rows.select(
        "key",
        "level",
        "model",
        "base",
        "active",
        "outcome",
        "errors",
        *SHIFTS,
        demand="cleaned_demand",
    )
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
    # The narrow tables are joined first, so that the long arrays are shuffled only once.
    if supply is not None:
        state = state.join(supply, ["store", "item"], "left")
    if rates is not None:
        rates = rates.select("store", "item", "to_item", "rate", "gain")
        state = state.join(rates, ["store", "item"], "left")
    forecasts = forecasts.select("key", "forecast", forecast_model="model")
    rows = history.join(forecasts, ["key"]).where("model = forecast_model").join(state, ["key"])
    return rows.select(*dict.fromkeys([*ORDER_INPUTS, *state.columns]))


def _replay_sample(rows: Dataset, ordering: Ordering, bottom: TrackRecord, log: Log) -> Tables:
    """TRIALS and CURVES, from a sample of `rows` of ORDER_INPUTS."""
    series = min(bottom.nodes, SAMPLE_SERIES)
    shards = math.ceil(series / _SERIES_PER_SHARD)
    # The sample itself is chosen by the hash of the bare key.
    digest = "md5(concat('shard', `key`))"
    cases = (f"when {digest} < '{hash_below((n + 1) / shards)}' then {n}" for n in range(shards))
    sample = bottom.sampled(rows, SAMPLE_SERIES).assign(shard=f"case {' '.join(cases)} end")
    task = Task(
        name="inventory",
        keys=["shard"],
        work=ordering.replay_sample,
        schemas={schema.name: schema for schema in (TRIALS, CURVES)},
        order=["model", "key"],
        numbered=("shard", shards),
    )
    return _run(sample, task, log, _WORK_OF_SAMPLE_PASS * bottom.cells * series // bottom.nodes)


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
    for number, shards in trials.collect().sort_values("shard").groupby("setting"):
        tallies = stack(shards["tallies"]).sum(0)
        tallies = tallies.reshape(len(TRIAL_SHIFTS), len(TALLIES), -1, CLASS_COUNT)
        shifts[number] = choose_shifts(tallies, target)
    return shifts


def _ordering_task(ordering: Ordering) -> Task:
    """A store's category stays in one batch, because shoppers switch between its items."""
    return Task(
        name="inventory",
        keys=["store", "category"],
        work=ordering.order_and_replay,
        schemas={schema.name: schema for schema in (PROPOSALS, ALERTS, PLANS, REPLAYS)},
        order=["model", "item"],
    )


def _run(rows: Dataset, task: Task, log: Log, forecast_values: int) -> Tables:
    if forecast_values <= REPLAYED_ON_DRIVER:
        return run_here(rows, task, log)
    return run_batched(rows, task, log, _WORK_PER_VALUE * forecast_values)
