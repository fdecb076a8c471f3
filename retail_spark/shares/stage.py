"""Share networks trained per category on executors, their accuracy, and future shares."""

import pickle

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
from retail_spark.shares import selection
from retail_spark.shares.markets import Markets, fit_effects, future_markets
from retail_spark.shares.trial import run_trial

_KEYS = "category string, horizon int"
_TRAINED = {
    "errors": f"{_KEYS}, model string, error double, actual double",
    "share_dependence": f"{_KEYS}, model string, covariate string, value double, weight double",
    "share_contraction": (
        f"{_KEYS}, model string, tau double, tau_s double, rho double, holds boolean"
    ),
    "states": f"{_KEYS}, model string, state binary",
}
_SHARES = "store string, item string, category string, date date, share double, model string"


def share_tables(panel: SalesPanel, options: SharesOptions, log: Log) -> Tables:
    shape = panel.shape
    horizons = options.horizons
    length = shape.calendar.length
    tested = options.test_periods or max(min(shape.calendar.year, length // 4), 1)
    if length < tested + 2 * horizons[-1] + 4:
        raise InputError(
            f"Shares need {tested + 2 * horizons[-1] + 4} periods for this horizon and test, and "
            f"the sales have {length}. Lower shares.test_periods or shares.horizon."
        )
    context = make_context(shape, horizons[-1], costs=panel.catalogue.costs)

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        category = rows["category"].iloc[0]
        horizon = int(rows["horizon"].iloc[0])
        view = latest_view(to_block(rows, shape), context)
        results = run_trial(view, horizon, length - tested, options, notes)
        return {
            name: pd.DataFrame(table).assign(category=category, horizon=horizon)
            for name, table in results.items()
        }

    sample = sample_whole(panel.series, ["category"], "store", selection.MOST_PLACES // length)
    copies = sample.join(sample.engine.rows(([h] for h in horizons), "horizon int"), [], "cross")
    task = Task("shares", ["category", "horizon"], work, _TRAINED, ["store", "item"], no_result)
    tables = run_each(
        copies,
        task,
        log,
        len(horizons) * panel.catalogue.items["category"].nunique(),
        HEAVY * panel.cells,
    )
    states = {
        row["category"]: (row["model"], bytes(row["state"]))
        for row in tables.pop("states").records()
    }
    errors = tables.pop("errors")
    if set(states) != {"all"}:
        errors = errors.append(errors.assign(category="'all'"))
    # A collapsed network has no error to add, and must not look good for it.
    wape = (
        f"case when count(`error`) = count(*) then {sql_divide('sum(`error`)', 'sum(actual)')} end"
    )
    accuracy = errors.group("category", "model", "horizon", wape=wape)
    return {"shares": _future(panel, context, states, log), "share_accuracy": accuracy, **tables}


def _future(
    panel: SalesPanel, context: Context, states: dict[str, tuple[str, bytes]], log: Log
) -> Dataset:
    shape = panel.shape

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        frames = []
        for category, rows in batch.groupby("category"):
            block = to_block(rows, shape)
            view = latest_view(block, context)
            listed = fill_nan(block.listing(context.horizon), view.active[:, None]) > 0
            name, markets, shares = _predict(view, listed, states.get(category))
            market, place = np.nonzero(markets.listed)
            series = markets.series[market, place]
            days = shape.calendar.days(markets.period[market])
            frames.append(
                rows.iloc[series][["store", "item", "category"]].assign(
                    date=days, share=shares[market, place], model=name
                )
            )
        return {"shares": pd.concat(frames)}

    task = Task("shares", ["category", "store"], work, {"shares": _SHARES}, ["item"], no_result)
    return run_batched(panel.series, task, log, panel.cells)["shares"]


def _predict(
    view: View, listed: Array, state: tuple[str, bytes] | None
) -> tuple[str, Markets, Array]:
    if state:
        model, effects = pickle.loads(state[1])
        markets = future_markets(view, effects, listed)
        return state[0], markets, model.predict(markets)
    markets = future_markets(view, fit_effects(view, view.past), listed)
    return (
        "moving_average",
        markets,
        selection.rescaled(selection.moving_average(view, 26))(markets),
    )
