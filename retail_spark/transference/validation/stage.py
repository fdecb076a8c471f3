"""Test the methods on each category's own range changes."""

from collections.abc import Collection

import pandas as pd

from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference import constants
from retail_spark.transference.fit.community_stage import category_rows, read_category
from retail_spark.transference.model.listings import to_listings
from retail_spark.transference.tables import SCORED_CHANGES, VALIDATION, VALIDATION_EVENTS
from retail_spark.transference.validation.range_changes import (
    NOTHING_TRANSFERS,
    Outcome,
    Windows,
    validate,
)


def validation_tables(
    panel: SalesPanel, options: TransferenceOptions, new: Collection[str], log: Log
) -> Tables:
    """`VALIDATION_EVENTS` and `VALIDATION`. `new` are the unsold items that the plan adds."""
    shape = panel.shape
    calendar = shape.calendar

    def validate_category(rows: pd.DataFrame, notes: Notes) -> Results:
        category, series = read_category(rows)
        if series.empty:
            return {}
        name = category.name
        listings = to_listings(to_block(series, shape), periods=constants.VALIDATION_PERIODS)
        shelves = listings.to_shelves(category.items)
        windows = _windows(calendar, shelves.periods_summed)
        outcomes = validate(shelves, category, windows, options)
        results = []
        for outcome in outcomes:
            if not len(outcome.items):
                continue
            periods_back = shelves.periods_summed * (shelves.units.shape[1] - outcome.period)
            date = int(calendar.days(calendar.length - periods_back))
            results.append({"events": _outcome_rows(outcome).assign(category=name, date=date)})
        return merge(results)

    task = Task(
        name="validation",
        keys=["category"],
        work=validate_category,
        schemas={"events": SCORED_CHANGES},
        order=["store", "item"],
        fallback=no_result,
    )
    sample, count = category_rows(panel, options, new)
    events = run_each(sample, task, log, groups=count, cells=panel.cells)["events"]
    return {"validation_events": events.select(*VALIDATION_EVENTS), "validation": _scores(events)}


def _windows(calendar: Calendar, periods_summed: int) -> Windows:
    def periods_in(weeks: int) -> int:
        return calendar.weeks(weeks, least=2) // periods_summed

    return Windows(
        before=max(periods_in(constants.BASELINE_WEEKS), 1),
        after=max(periods_in(constants.SCORED_WEEKS), 1),
        history=max(periods_in(constants.MIN_FIT_WEEKS), 2),
    )


def _outcome_rows(outcome: Outcome) -> pd.DataFrame:
    columns = {
        "store": outcome.store,
        "change": outcome.change,
        "community": outcome.items[0],
        "item": outcome.items,
        "actual": outcome.actual,
        "moved": outcome.moved / len(outcome.items),
    }
    return pd.concat(
        pd.DataFrame({**columns, "method": method, "predicted": predicted})
        for method, predicted in outcome.predicted.items()
    )


def _scores(events: Dataset) -> Dataset:
    """The table `VALIDATION`: errors per remaining item, and for their total in each change."""
    keys = ["category", "store", "date", "community"]
    figures = ["actual", "predicted", "moved"]
    totals = events.group("method", *keys, **sums(*figures)).assign(scope="'total'")
    both_scopes = events.select("method", *keys, *figures, scope="'item'").append(totals)
    change_id = "concat_ws('|', category, store, cast(`date` as string), community)"
    error = "predicted - actual"
    scores = both_scopes.group(
        "method",
        "scope",
        changes=f"count(distinct {change_id})",
        wape=sql_divide(f"sum(abs({error}))", "sum(actual)"),
        mape=f"avg({sql_divide(f'abs({error})', 'actual')})",
        bias=sql_divide(f"sum({error})", "sum(actual)"),
        signal=sql_divide("sum(moved)", "sum(actual)"),
    )
    return scores.join(_paired_test(both_scopes), ["method", "scope"]).select(*VALIDATION)


def _paired_test(rows: Dataset) -> Dataset:
    """Test each method's gain in WAPE over `nothing_transfers`, and give the test's power.

    A store's errors are correlated, so each store counts as one observation.
    """
    by_store = rows.group(
        "method", "scope", "store", missed="sum(abs(predicted - actual))", sold="sum(actual)"
    )
    is_baseline = f"method = '{NOTHING_TRANSFERS}'"
    baseline = by_store.where(is_baseline).select("scope", "store", baseline="missed")
    gains = by_store.join(baseline, ["scope", "store"]).group(
        "method",
        "scope",
        gain=sql_divide("sum(baseline - missed)", "sum(sold)"),
        std_error=sql_divide("stddev(baseline - missed) * sqrt(count(*))", "sum(sold)"),
    )
    return gains.select(
        "method",
        "scope",
        "gain",
        detectable=f"{constants.DETECTABLE_Z} * std_error",
        verdict=f"case when {is_baseline} then null "
        f"when gain > {constants.VERDICT_Z} * std_error then 'better' "
        f"when gain < -{constants.VERDICT_Z} * std_error then 'worse' else 'cannot tell' end",
    )
