"""Train the share networks per category on executors, score them, and forecast future shares."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import HEAVY, run_batched, run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.errors import InputError
from retail_spark.options.shares import SharesOptions
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.series.nodes import latest_view, make_context
from retail_spark.series.view import Context, View
from retail_spark.shares import baselines, selection, tables
from retail_spark.shares.constants import FALLBACK_WINDOW_WEEKS, MIN_TRAINING_PERIODS
from retail_spark.shares.markets import Markets, fit_effects, future_markets
from retail_spark.shares.trial import run_trial


@dataclass(frozen=True)
class _BestNetwork:
    """A category's row of `STATES`. It stays pickled until an executor needs it."""

    name: str
    state: bytes


def share_tables(panel: SalesPanel, options: SharesOptions, log: Log) -> Tables:
    """All the tables that the job `shares` publishes."""
    test_start = _test_start(panel, options)
    context = make_context(panel.shape, options.horizons[-1], costs=panel.catalogue.costs)
    trials = _run_trials(panel, context, test_start=test_start, options=options, log=log)
    networks = {
        row["category"]: _BestNetwork(row["model"], bytes(row["state"]))
        for row in trials["states"].records()
    }
    errors = trials["errors"]
    # With no categories given, the only one is already called "all".
    if set(networks) != {"all"}:
        errors = errors.append(errors.assign(category="'all'"))
    # A collapsed network has no error to add, and must not look good for it.
    ratio = sql_divide("sum(`error`)", "sum(actual)")
    wape = f"case when count(`error`) = count(*) then {ratio} end"
    accuracy = errors.group(*tables.SHARE_ACCURACY.key, wape=wape)
    return {
        "shares": _future_shares(panel, context, networks, options, log),
        "share_accuracy": accuracy.select(*tables.SHARE_ACCURACY),
        "share_dependence": trials["share_dependence"],
        "share_contraction": trials["share_contraction"],
    }


def _test_start(panel: SalesPanel, options: SharesOptions) -> int:
    """The first test period. By default the test is a year, and at most a quarter of history."""
    calendar = panel.shape.calendar
    test_periods = options.test_periods or max(min(calendar.year, calendar.length // 4), 1)
    needed = test_periods + 2 * options.horizons[-1] + MIN_TRAINING_PERIODS
    if calendar.length < needed:
        raise InputError(
            f"Shares need {needed} periods for this horizon and test, and "
            f"the sales have {calendar.length}. Lower shares.test_periods or shares.horizon."
        )
    return calendar.length - test_periods


def _run_trials(
    panel: SalesPanel, context: Context, test_start: int, options: SharesOptions, log: Log
) -> Tables:
    """Run one trial for each category and horizon, on a bounded sample of whole stores."""
    shape = panel.shape

    def train_and_test(rows: pd.DataFrame, notes: Notes) -> Results:
        category = rows["category"].iloc[0]
        horizon = int(rows["horizon"].iloc[0])
        view = latest_view(to_block(rows, shape), context)
        results = run_trial(view, horizon, test_start, options=options, notes=notes)
        return {
            name: pd.DataFrame(records).assign(category=category, horizon=horizon)
            for name, records in results.items()
        }

    outputs = (tables.TEST_ERRORS, tables.SHARE_DEPENDENCE, tables.SHARE_CONTRACTION, tables.STATES)
    task = Task(
        name="shares",
        keys=["category", "horizon"],
        work=train_and_test,
        schemas={table.name: table for table in outputs},
        order=["store", "item"],
        fallback=no_result,
    )
    max_series = selection.MOST_PLACES // shape.calendar.length
    sample = sample_whole(panel.series, ["category"], "store", max_series)
    horizons = sample.engine.rows([[horizon] for horizon in options.horizons], tables.HORIZONS)
    trial_count = len(options.horizons) * panel.catalogue.items["category"].nunique()
    for_each_horizon = sample.join(horizons, [], "cross")
    return run_each(for_each_horizon, task, log, groups=trial_count, cells=HEAVY * panel.cells)


def _future_shares(
    panel: SalesPanel,
    context: Context,
    networks: dict[str, _BestNetwork],
    options: SharesOptions,
    log: Log,
) -> Dataset:
    """The table `SHARES`, for every store, whether or not it was in the sample."""
    shape = panel.shape

    def predict_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        frames = []
        for category, rows in batch.groupby("category"):
            block = to_block(rows, shape)
            view = latest_view(block, context)
            listed = fill_nan(block.listing(context.horizon), view.active[:, None]) > 0
            name, markets, shares = _predict(view, listed, networks.get(category), options)
            market, slot = np.nonzero(markets.listed)
            keys = rows.iloc[markets.series[market, slot]][["store", "item", "category"]]
            days = shape.calendar.days(markets.period[market])
            frames.append(keys.assign(date=days, share=shares[market, slot], model=name))
        return {"shares": pd.concat(frames)}

    task = Task(
        name="shares",
        keys=["category", "store"],
        work=predict_batch,
        schemas={"shares": tables.SHARES},
        order=["item"],
        fallback=no_result,
    )
    return run_batched(panel.series, task, log, panel.cells)["shares"]


def _predict(
    view: View, listed: Array, network: _BestNetwork | None, options: SharesOptions
) -> tuple[str, Markets, Array]:
    """The model's name, the future markets, and their shares of shape (market, slot).

    `listed` has shape (series, step). With no network, a moving average stands in.
    """
    if network is not None:
        model, effects = pickle.loads(network.state)
        markets = future_markets(view, effects, listed)
        # The longest horizon's network serves every step, each under its own scale.
        scales = np.array([options.scale_at(step) for step in markets.period - view.past + 1])
        return network.name, markets, model.predict(markets) * (scales / model.scale)[:, None]
    markets = future_markets(view, fit_effects(view, view.past), listed)
    fallback = baselines.normalised(baselines.moving_average(view, FALLBACK_WINDOW_WEEKS))
    return "moving_average", markets, fallback(markets)
