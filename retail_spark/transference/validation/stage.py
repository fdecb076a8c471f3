"""Test the methods on each category's own range changes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference.fit.community_stage import categories_of, sample_stores
from retail_spark.transference.model.shelves import to_shelves
from retail_spark.transference.validation.range_changes import METHODS, Windows, validate

_EVENTS = (
    "category string, store string, change string, community string, item string, "
    "method string, actual double, predicted double, date date, moved double"
)


def validation_tables(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> Tables:
    shape = panel.shape
    categories = categories_of(panel, options, new)

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        name = rows["category"].iloc[0]
        category = categories[name]
        shelves = to_shelves(to_block(rows, shape), category.items, periods=260)
        windows = _windows(shape.calendar, shelves.per_period)
        ends = shape.calendar.length - shelves.per_period * np.arange(shelves.units.shape[1], 0, -1)
        frames = [
            pd.DataFrame({"item": o.items, "actual": o.actual, "predicted": predicted}).assign(
                category=name,
                store=o.store,
                date=int(shape.calendar.days(ends[o.period])),
                change=o.change,
                community=o.items[0],
                method=method,
                moved=o.moved / len(o.items),
            )
            for o in validate(shelves, category.attributes, category.divide, windows, options)
            for method, predicted in o.predicted.items()
            if len(o.items)
        ]
        return {"events": pd.concat(frames)} if frames else {}

    task = Task("validation", ["category"], work, {"events": _EVENTS}, ["store", "item"], no_result)
    events = run_each(
        sample_stores(panel.series, "category", panel), task, log, len(categories), panel.cells
    )["events"]
    return {"validation_events": events.drop("community", "moved"), "validation": _errors(events)}


def _windows(calendar: Calendar, per_period: int) -> Windows:
    before, after, history = (calendar.weeks(weeks, least=2) // per_period for weeks in (13, 8, 26))
    return Windows(max(before, 1), max(after, 1), max(history, 2))


def _errors(events: Dataset) -> Dataset:
    """Per remaining item, and for their total in each change."""
    keys = ["category", "store", "date", "community"]
    figures = ["actual", "predicted", "moved"]
    totals = events.group("method", *keys, **sums(*figures)).assign(scope="'total'")
    both = events.select("method", *keys, *figures, scope="'item'").append(totals)
    change = "concat_ws('|', category, store, cast(`date` as string), community)"
    error = "predicted - actual"
    scores = both.group(
        "method",
        "scope",
        changes=f"count(distinct {change})",
        wape=sql_divide(f"sum(abs({error}))", "sum(actual)"),
        mape=f"avg({sql_divide(f'abs({error})', 'actual')})",
        bias=sql_divide(f"sum({error})", "sum(actual)"),
        signal=sql_divide("sum(moved)", "sum(actual)"),
    )
    return scores.join(_power(both), ["method", "scope"])


def _power(rows: Dataset) -> Dataset:
    """Each method's gain in WAPE on `nothing_transfers`, and the least gain that the test would
    find four times in five. A store's errors hang together, so each counts once."""
    missed = rows.group(
        "method", "scope", "store", missed="sum(abs(predicted - actual))", sold="sum(actual)"
    )
    plain = missed.where(f"method = '{METHODS[-1]}'").select("scope", "store", plain="missed")
    paired = missed.join(plain, ["scope", "store"])
    error = sql_divide("stddev(plain - missed) * sqrt(count(*))", "sum(sold)")
    found = paired.group(
        "method", "scope", gain=sql_divide("sum(plain - missed)", "sum(sold)"), error=error
    )
    return found.select(
        "method",
        "scope",
        "gain",
        detectable="2.8 * error",
        verdict=f"case when method = '{METHODS[-1]}' then null when gain > 2 * error then 'better' "
        "when gain < -2 * error then 'worse' else 'cannot tell' end",
    )
