"""The rows behind the report's later sections."""

from pyspark.sql import functions as F

from retail_spark.engine.frames import to_pandas
from retail_spark.report.stored import ROWS, Facts, Stored, one, top, top_each

NODES, ITEMS, FLOWS, REGIONS, COMMUNITIES, SCORES = 42, 40, 6, 1500, 30, 200


def forecasts(tables: Stored) -> Facts:
    rows, keys = tables.open("forecasts"), ["level", "node"]
    sizes = rows.groupBy(*keys).agg(F.sum("forecast").alias("size"), F.min("model").alias("model"))
    history = tables.open("history") if tables.same_run("history", "forecasts") else None
    drawn = sizes.join(history, keys, "left_semi") if history else sizes
    chosen = top(
        top_each(drawn, "level", ROWS, F.desc("size"), "node"),
        NODES,
        "_rank",
        F.desc("size"),
        "level",
    )
    ahead = to_pandas(rows.filter(F.col("node").isin(list(chosen["node"])))).merge(
        chosen[[*keys, "model"]]
    )
    past = to_pandas(history.filter(F.col("node").isin(list(chosen["node"])))) if history else None
    notes = tables.open("problems") if tables.same_run("problems", "forecasts") else None
    no_plan = notes.filter("`table` = 'forecast' and key = 'plan'").collect() if notes else []
    return {
        "assumed": no_plan[0]["message"] if no_plan else None,
        "count": sizes.count(),
        "nodes": chosen,
        "ahead": ahead,
        "past": past,
    }


def feature_importance(tables: Stored) -> Facts:
    rows = tables.open("feature_importance")
    model = one(rows, model=F.min("model"))["model"]
    return {
        "model": model,
        "top": top(rows.filter(F.col("model") == model), ROWS, F.desc("importance")),
    }


def chain_walkoff(tables: Stored) -> Facts:
    items = top(tables.open("chain_walkoff"), ITEMS, F.desc("units"), "item")
    flows = tables.open("chain_transference").filter(F.col("item").isin(list(items["item"])))
    largest = to_pandas(top_each(flows, "item", FLOWS, F.desc("rate"), "to_item")).sort_values(
        "_rank"
    )
    return {"count": tables.runs["chain_walkoff"]["rows"], "top": items, "flows": largest}


def communities(tables: Stored) -> Facts:
    members = F.slice(F.array_sort(F.collect_list("item")), 1, 20).alias("members")
    groups = (
        tables.open("communities")
        .groupBy("category", "community")
        .agg(F.count("*").alias("size"), members)
    )
    return {"count": groups.count(), "top": top(groups, COMMUNITIES, F.desc("size"), "community")}


def chain_scenario(tables: Stored) -> Facts:
    change = F.abs(F.col("units_after") - F.col("units_before"))
    totals = tables.open("chain_scenario_summary").collect()[0].asDict()
    return {**totals, "top": top(tables.open("chain_scenario"), ROWS, F.desc(change), "item")}


def inventory_summary(tables: Stored) -> Facts:
    rows = tables.open("inventory_summary").filter(
        "level = 'total' or (chosen and level = 'category')"
    )
    return {"top": top(rows, 2 * ROWS, F.desc("level"), F.desc("chosen"), F.desc("demand"))}


def price_response(tables: Stored) -> Facts:
    rows = tables.open("price_response").filter("model = 'ensemble'")
    return {"top": top(rows, 3 * ROWS, F.desc("rows"), "category", F.desc("form"))}


def elasticities(tables: Stored) -> Facts:
    rows = tables.open("elasticities").filter("evidence = 'own_prices'")
    return {"count": tables.runs["elasticities"]["rows"], "top": top(rows, ROWS, "elasticity")}


def share_dependence(tables: Stored) -> Facts:
    rows = tables.open("share_dependence")
    first = (
        rows.groupBy("category", "horizon")
        .count()
        .orderBy(F.desc("count"), "category", "horizon")
        .collect()[0]
    )
    own = rows.filter(
        (F.col("category") == first["category"]) & (F.col("horizon") == first["horizon"])
    )
    return {"category": first["category"], "points": top(own, 5000, "covariate", "value")}


def gravity_shares(tables: Stored) -> Facts:
    rows = top(tables.open("gravity_shares"), REGIONS, F.desc("share"), "region")
    return {"count": tables.runs["gravity_shares"]["rows"], "rows": rows, "top": rows.head(ROWS)}


def service_curve(tables: Stored) -> Facts:
    order = F.desc("chosen"), "model", "policy", "review", "lead_time", "target"
    return {"top": top(tables.open("service_curve"), SCORES, *order)}


def validation(tables: Stored) -> Facts:
    return {"top": top(tables.open("validation"), SCORES, "scope", "wape")}


def share_accuracy(tables: Stored) -> Facts:
    rows = tables.open("share_accuracy").filter("category = 'all' and wape is not null")
    return {"top": top(rows, SCORES, "horizon", "wape")}


def gravity_accuracy(tables: Stored) -> Facts:
    rows = tables.open("gravity_accuracy").filter("level = 'region'")
    return {"top": top(rows, SCORES, "share_error")}


READERS = (
    forecasts,
    feature_importance,
    chain_walkoff,
    communities,
    chain_scenario,
    inventory_summary,
    price_response,
    elasticities,
    share_dependence,
    gravity_shares,
    service_curve,
    validation,
    share_accuracy,
    gravity_accuracy,
)
