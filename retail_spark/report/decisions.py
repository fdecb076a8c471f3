"""The rows behind the decisions with which the report opens.

Each of READERS is named after the table that it reads, and its facts go to the templates under that
name.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retail_spark.engine.dataset import Dataset, count_where, sums
from retail_spark.report.stored import ROWS, Facts, OutputTables, top, top_each

# What the guard held comes first, whatever it is worth.
WORST_FIRST = "kind like '%held' desc", "`value` desc", "store", "item", "kind"
# Upper limits on the rows that are collected or shown.
MAX_ACCURACY_ROWS = 400
MAX_LIVE_ROWS = 100
MAX_LIVE_STEPS = 4
PROBLEMS_PER_TABLE = 6
_BASELINES = "(naive|seasonal_naive|moving_average)(:|$)"
_VITALS = {
    "stores": "Stores with recent sales",
    "selling": "Series with recent sales",
    "forecast": "Units forecast",
    "orders": "Units to order",
}


def orders(tables: OutputTables) -> Facts:
    rows = tables.open("orders")
    placed = rows.where("`order` > 0")
    totals = rows.aggregate(
        units="sum(`order`)",
        lines=count_where("`order` > 0"),
        date="min(`date`)",
        stocked="sum(on_hand + on_order) > 0",
    )
    return {**totals, "top": top(placed, ROWS, "`order` desc", "store", "item")}


def proposal_totals(proposals: Dataset, figure: str) -> dict[str, str]:
    """The aggregates over proposals whose `figure` is `loss` or `gain`.

    Earlier releases wrote fewer columns, and those are null here.
    """
    aggregates = sums("value", figure, f"{figure}_low", f"{figure}_high")
    aggregates |= {"substitutes": "max_by(substitutes, value)", "evidence": "min(evidence)"}
    for column in aggregates.keys() - set(proposals.columns):
        aggregates[column] = "min(cast(null as double))"
    return {"places": "count(*)", **aggregates}


def with_substitutes(proposals: pd.DataFrame) -> pd.DataFrame:
    """Add `to_item`, the list of ids that the text in `substitutes` holds."""
    return proposals.assign(to_item=proposals["substitutes"].fillna("[]").map(json.loads))


def recommendations(tables: OutputTables) -> Facts:
    """Only each store's first choice: later ones assume that the earlier have gone."""
    rows = tables.open("recommendations").where("rank = 1")
    aggregates = proposal_totals(rows, "loss")
    totals = rows.aggregate(count="count(*)", **aggregates, objective="min(objective)")
    by_item = rows.group("category", "item", **aggregates)
    return {**totals, "top": with_substitutes(top(by_item, ROWS, "places desc", "loss", "item"))}


def lost_sales(tables: OutputTables) -> Facts:
    rows = tables.open("lost_sales")
    totals = sums("units", "lost_units", "lost_revenue", "stockout_periods", "suspected_periods")
    worst = rows.where("lost_units > 0 or suspected_periods > 0")
    order = (
        "`lost_revenue` desc",
        "`lost_units` desc",
        "`suspected_periods` desc",
        "store",
        "item",
    )
    return {**rows.aggregate(**totals), "top": top(worst, ROWS, *order)}


def accuracy(tables: OutputTables) -> Facts:
    """The best model by store and item, and the best baseline to set beside it."""
    scored = tables.open("accuracy").where("wape is not null")
    rows = top(scored, MAX_ACCURACY_ROWS, "points", "level", "wape")
    bottom = rows[rows["level"] == "store/item"].sort_values("wape")
    is_baseline = bottom["model"].str.match(_BASELINES)
    model = _first_row(bottom[~is_baseline])
    baseline = _first_row(bottom[is_baseline])
    return {
        "model": model or baseline,
        "baseline": baseline if model else None,
        "by_level": rows.pivot_table(values="wape", index="level", columns="model", sort=False),
        "bottom": bottom,
    }


def _first_row(rows: pd.DataFrame) -> dict[str, Any] | None:
    return next(iter(rows.to_dict("records")), None)


def problems(tables: OutputTables) -> Facts:
    rows = tables.open("problems")
    totals = rows.aggregate(count="count(*)", warnings=count_where("severity = 'warning'"))
    # A few from each table, so that one flood does not hide the rest.
    varied = top_each(rows, "table", PROBLEMS_PER_TABLE, "`severity` desc", "`key`")
    return {**totals, "top": top(varied, 2 * ROWS, "`severity` desc", "_rank", "`table`")}


def exceptions(tables: OutputTables) -> Facts:
    rows = tables.open("exceptions").assign(held="kind like '%held'")
    totals = rows.aggregate(count="count(*)", held=count_where("held"))
    return {**totals, "top": top(rows, ROWS, *WORST_FIRST)}


def live_accuracy(tables: OutputTables) -> Facts:
    """A row for each level and step, with a column for each model's WAPE."""
    rows = tables.open("live_accuracy").where(
        f"level in ('store/item', 'total') and step <= {MAX_LIVE_STEPS}"
    )
    scores = top(rows, MAX_LIVE_ROWS, "`level`", "step")
    published = scores[scores["model"] == "published"].set_index(["level", "step"])
    wape = scores.pivot(index=["level", "step"], columns="model", values="wape")
    return {"rows": published[["bias", "coverage"]].join(wape).reset_index()}


def changes(vitals: Sequence[Mapping[str, Any]]) -> Facts:
    """The headline figures of the last two runs, from the manifest's `vitals`."""
    before, now = vitals[-2:]
    rows = [
        (label, before[name], now[name])
        for name, label in _VITALS.items()
        if name in before and name in now
    ]
    return {"before": before["origin"], "now": now["origin"], "rows": rows}


READERS = (exceptions, live_accuracy, orders, recommendations, lost_sales, accuracy, problems)
