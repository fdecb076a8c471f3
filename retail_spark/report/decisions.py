"""The rows behind the decisions with which the report opens."""

from collections.abc import Mapping, Sequence
from typing import Any

from retail_spark.engine.dataset import count_where, sql_divide, sums
from retail_spark.report.stored import ROWS, Facts, Stored, top, top_each

# What the guard held comes first, whatever it is worth.
WORST_FIRST = "kind like '%held' desc", "`value` desc", "store", "item", "kind"


def orders(tables: Stored) -> Facts:
    rows = tables.open("orders")
    placed = rows.where("`order` > 0")
    totals = rows.aggregate(
        units="sum(`order`)",
        lines=count_where("`order` > 0"),
        date="min(`date`)",
        stocked="sum(on_hand + on_order) > 0",
    )
    return {**totals, "top": top(placed, ROWS, "`order` desc", "store", "item")}


def recommendations(tables: Stored) -> Facts:
    """Only each store's first choice: later ones assume that the earlier have gone."""
    rows = tables.open("recommendations").where("rank = 1")
    totals = rows.aggregate(count="count(*)", **sums("loss", "value"), objective="min(objective)")
    walkoff = sql_divide("sum(walkoff * units)", "sum(units)")
    by_item = rows.group(
        "category", "item", stores="count(*)", **sums("value", "loss"), walkoff=walkoff
    )
    return {**totals, "top": top(by_item, ROWS, "`stores` desc", "loss", "item")}


def lost_sales(tables: Stored) -> Facts:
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


def accuracy(tables: Stored) -> Facts:
    rows = top(tables.open("accuracy").where("wape is not null"), 400, "points", "level", "wape")
    bottom = rows[rows["level"] == "store/item"].sort_values("wape")
    simple = bottom["model"].str.match("(naive|seasonal_naive|moving_average)(:|$)")
    ours, baseline = (
        next(iter(part.to_dict("records")), None) for part in (bottom[~simple], bottom[simple])
    )
    table = rows.pivot_table("wape", "level", "model", sort=False)
    return {
        "model": ours or baseline,
        "baseline": ours and baseline,
        "by_level": table,
        "bottom": bottom,
    }


def problems(tables: Stored) -> Facts:
    rows = tables.open("problems")
    totals = rows.aggregate(count="count(*)", warnings=count_where("severity = 'warning'"))
    # A few from each table, so that one flood does not hide the rest.
    varied = top_each(rows, "table", 6, "`severity` desc", "`key`")
    return {**totals, "top": top(varied, 2 * ROWS, "`severity` desc", "_rank", "`table`")}


def exceptions(tables: Stored) -> Facts:
    rows = tables.open("exceptions").assign(held="kind like '%held'")
    totals = rows.aggregate(count="count(*)", held=count_where("held"))
    return {**totals, "top": top(rows, ROWS, *WORST_FIRST)}


def live_accuracy(tables: Stored) -> Facts:
    rows = tables.open("live_accuracy").where("level in ('store/item', 'total') and step <= 4")
    found = top(rows, 100, "`level`", "step")
    own = found[found["model"] == "published"].set_index(["level", "step"])[["bias", "coverage"]]
    wape = found.pivot(index=["level", "step"], columns="model", values="wape")
    return {"rows": own.join(wape).reset_index()}


def changes(vitals: Sequence[Mapping[str, Any]]) -> Facts:
    """Between the last two runs."""
    names = {
        "stores": "Stores selling",
        "selling": "Series selling",
        "forecast": "Units forecast",
        "orders": "Units to order",
    }
    before, now = vitals[-2:]
    rows = [(label, before[n], now[n]) for n, label in names.items() if n in before and n in now]
    return {"before": before["origin"], "now": now["origin"], "rows": rows}


READERS = (exceptions, live_accuracy, orders, recommendations, lost_sales, accuracy, problems)
