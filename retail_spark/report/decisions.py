"""The rows behind the decisions with which the report opens."""

from pyspark.sql import functions as F

from retail_spark.engine.frames import over
from retail_spark.report.stored import ROWS, Facts, Stored, one, top, top_each


def orders(tables: Stored) -> Facts:
    rows = tables.open("orders")
    placed = rows.filter(F.col("order") > 0)
    totals = one(
        rows,
        units=F.sum("order"),
        lines=F.count_if(F.col("order") > 0),
        date=F.min("date"),
        stocked=F.sum(F.col("on_hand") + F.col("on_order")) > 0,
    )
    return {**totals, "top": top(placed, ROWS, F.desc("order"), "store", "item")}


def recommendations(tables: Stored) -> Facts:
    """Only each store's first choice: later ones assume that the earlier have gone."""
    rows = tables.open("recommendations").filter("rank = 1")
    totals = one(
        rows,
        count=F.count("*"),
        loss=F.sum("loss"),
        value=F.sum("value"),
        objective=F.min("objective"),
    )
    walkoff = over(F.sum(F.col("walkoff") * F.col("units")), F.sum("units")).alias("walkoff")
    by_item = rows.groupBy("category", "item").agg(
        F.count("*").alias("stores"),
        F.sum("value").alias("value"),
        F.sum("loss").alias("loss"),
        walkoff,
    )
    return {**totals, "top": top(by_item, ROWS, F.desc("stores"), "loss", "item")}


def lost_sales(tables: Stored) -> Facts:
    rows = tables.open("lost_sales")
    sums = {
        name: F.sum(name)
        for name in ("units", "lost_units", "lost_revenue", "stockout_periods", "suspected_periods")
    }
    worst = rows.filter("lost_units > 0 or suspected_periods > 0")
    order = (
        F.desc("lost_revenue"),
        F.desc("lost_units"),
        F.desc("suspected_periods"),
        "store",
        "item",
    )
    return {**one(rows, **sums), "top": top(worst, ROWS, *order)}


def accuracy(tables: Stored) -> Facts:
    rows = top(tables.open("accuracy").filter("wape is not null"), 400, "points", "level", "wape")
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
    totals = one(rows, count=F.count("*"), warnings=F.count_if(F.col("severity") == "warning"))
    # A few from each table, so that one flood does not hide the rest.
    varied = top_each(rows, "table", 6, F.desc("severity"), "key")
    return {**totals, "top": top(varied, 2 * ROWS, F.desc("severity"), "_rank", "table")}


READERS = (orders, recommendations, lost_sales, accuracy, problems)
