"""The rows behind the report's later sections.

Each of READERS is named after the table that it reads, and its facts go to the templates under that
name.
"""

from retail_spark.report.decisions import proposal_totals, with_substitutes
from retail_spark.report.stored import ROWS, Facts, OutputTables, top, top_each

# Upper limits on what is shown, so that the report does not grow with the chain.
MAX_NODES = 42
MAX_ITEMS = 40
MAX_FLOWS_PER_ITEM = 6
MAX_REGIONS = 1500
MAX_COMMUNITIES = 30
MAX_MEMBERS = 20
MAX_SCORES = 200
MAX_RANGE_CURVES = 6
MAX_RANGE_POINTS = 240
MAX_DEPENDENCE_POINTS = 5000


def forecasts(tables: OutputTables) -> Facts:
    """The largest nodes, taken from each level in turn, with their history and forecasts."""
    rows = tables.open("forecasts")
    keys = ["level", "node"]
    sizes = rows.group(*keys, size="sum(forecast)", model="min(model)")
    history = tables.open("history") if tables.same_run("history", "forecasts") else None
    candidates = sizes.join(history, keys, "semi") if history else sizes
    largest = top_each(candidates, "level", ROWS, "`size` desc", "node")
    chosen = top(largest, MAX_NODES, "_rank", "`size` desc", "level")
    ahead = rows.where_in("node", chosen["node"]).collect().merge(chosen[[*keys, "model"]])
    past = history.where_in("node", chosen["node"]).collect() if history else None
    notes = tables.open("problems") if tables.same_run("problems", "forecasts") else None
    no_plan = notes.where("`table` = 'forecast' and `key` = 'plan'").records() if notes else []
    return {
        "assumed": no_plan[0]["message"] if no_plan else None,
        "count": sizes.count(),
        "nodes": chosen,
        "ahead": ahead,
        "past": past,
    }


def feature_importance(tables: OutputTables) -> Facts:
    rows = tables.open("feature_importance")
    model = rows.aggregate(model="min(model)")["model"]
    return {
        "model": model,
        "top": top(rows.where_in("model", [model]), ROWS, "`importance` desc"),
    }


def kept_signals(tables: OutputTables) -> Facts:
    """Nothing, if the table is left from an earlier run that had signals."""
    if not tables.same_run("kept_signals", "feature_importance"):
        return {}
    rows = tables.open("kept_signals")
    shown = top(rows, MAX_SCORES, "series desc", "model", "`signal`", "`lag`")
    return {"count": tables.runs["kept_signals"]["rows"], "top": shown}


def chain_walkoff(tables: OutputTables) -> Facts:
    items = top(tables.open("chain_walkoff"), MAX_ITEMS, "`units` desc", "item")
    flows = tables.open("chain_transference").where_in("item", items["item"])
    flows = top_each(flows, "item", MAX_FLOWS_PER_ITEM, "rate desc", "to_item")
    largest = flows.collect().sort_values("_rank")
    return {"count": tables.runs["chain_walkoff"]["rows"], "top": items, "flows": largest}


def measured_walkoff(tables: OutputTables) -> Facts:
    rows = tables.open("measured_walkoff")
    measured = rows.where("walkoff is not null")
    return {
        "count": measured.count(),
        "unmeasured": rows.where("walkoff is null").count(),
        "top": top(measured, ROWS, "events desc", "community", "source"),
    }


def range_curve(tables: OutputTables) -> Facts:
    """For the largest categories, the curve of the cluster of stores in which each sells most."""
    rows = tables.open("range_curve").drop("range")
    keys = ["category", "cluster"]
    sizes = rows.group(*keys, size="max(value)", points="count(*)").where("points > 2")
    largest = top_each(sizes, "category", 1, "size desc", "cluster")
    points = rows.join(largest.order_by("size desc", limit=MAX_RANGE_CURVES), keys)
    return {"points": top(points, MAX_RANGE_POINTS, "size desc", "category", "items")}


def proposed_listings(tables: OutputTables) -> Facts:
    rows = tables.open("proposed_listings")
    by_item = rows.group("item", **proposal_totals(rows, "gain"))
    objective = rows.aggregate(name="min(objective)")["name"]
    return {
        "objective": objective,
        "top": with_substitutes(top(by_item, ROWS, "gain_low desc", "gain desc", "item")),
    }


def communities(tables: OutputTables) -> Facts:
    rows = tables.open("communities")
    groups = rows.group("category", "community", size="count(*)")
    largest = top(groups, MAX_COMMUNITIES, "size desc", "community")
    shown = rows.where_in("community", largest["community"])
    items = top_each(shown, "community", MAX_MEMBERS, "item").collect()
    members = items.sort_values("item").groupby("community")["item"].agg(list)
    return {
        "count": groups.count(),
        "top": largest.assign(members=largest["community"].map(members)),
    }


def chain_scenario(tables: OutputTables) -> Facts:
    change = "abs(units_after - units_before) desc"
    totals = tables.open("chain_scenario_summary").records()[0]
    return {**totals, "top": top(tables.open("chain_scenario"), ROWS, change, "item")}


def inventory_summary(tables: OutputTables) -> Facts:
    rows = tables.open("inventory_summary").where(
        "level = 'total' or (chosen and level = 'category')"
    )
    return {"top": top(rows, 2 * ROWS, "`level` desc", "`chosen` desc", "`demand` desc")}


def price_response(tables: OutputTables) -> Facts:
    rows = tables.open("price_response").where("model = 'ensemble'")
    return {"top": top(rows, 3 * ROWS, "`rows` desc", "category", "`form` desc")}


def elasticities(tables: OutputTables) -> Facts:
    rows = tables.open("elasticities").where("evidence = 'own_prices'")
    return {"count": tables.runs["elasticities"]["rows"], "top": top(rows, ROWS, "elasticity")}


def share_dependence(tables: OutputTables) -> Facts:
    rows = tables.open("share_dependence")
    sizes = rows.group("category", "horizon", size="count(*)")
    first = sizes.order_by("size desc", "category", "horizon", limit=1).records()[0]
    rows = rows.where_in("category", [first["category"]]).where(f"horizon = {first['horizon']}")
    points = top(rows, MAX_DEPENDENCE_POINTS, "covariate", "value")
    return {"category": first["category"], "points": points}


def gravity_shares(tables: OutputTables) -> Facts:
    rows = top(tables.open("gravity_shares"), MAX_REGIONS, "`share` desc", "region")
    return {"count": tables.runs["gravity_shares"]["rows"], "rows": rows, "top": rows.head(ROWS)}


def service_curve(tables: OutputTables) -> Facts:
    order = "`chosen` desc", "model", "policy", "review", "lead_time", "target"
    return {"top": top(tables.open("service_curve"), MAX_SCORES, *order)}


def validation(tables: OutputTables) -> Facts:
    return {"top": top(tables.open("validation"), MAX_SCORES, "scope", "wape")}


def share_accuracy(tables: OutputTables) -> Facts:
    rows = tables.open("share_accuracy").where("category = 'all' and wape is not null")
    return {"top": top(rows, MAX_SCORES, "horizon", "wape")}


def gravity_accuracy(tables: OutputTables) -> Facts:
    rows = tables.open("gravity_accuracy").where("level = 'region'")
    return {"top": top(rows, MAX_SCORES, "share_error")}


READERS = (
    forecasts,
    feature_importance,
    kept_signals,
    chain_walkoff,
    measured_walkoff,
    range_curve,
    proposed_listings,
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
