"""Lay gathered facts out as one HTML page that needs no network."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jinja2
import pandas as pd

from retail_spark.report import charts, svg
from retail_spark.report.order_sum import order_sum
from retail_spark.version import VERSION

# Users' text is cut at this many characters, so that one odd name cannot swamp a page.
LONGEST_TEXT = 400


def environment(*packages: str) -> jinja2.Environment:
    """A Jinja environment with the report's templates and filters, and these packages' too."""
    loaders = [jinja2.PackageLoader(each) for each in (*packages, "retail_spark.report")]
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "number": _number,
        "percent": _percent,
        "short": _short,
        "records": _records,
        "order_sum": order_sum,
        "level_name": _level_name,
    }
    templates.tests["quantile"] = charts.QUANTILE.fullmatch
    return templates


def item_label(item: str, names: Mapping[str, str]) -> str:
    return _short(f"{names[item]} ({item})" if item in names else item)


def render(
    facts: Mapping[str, dict[str, Any]], names: Mapping[str, str], runs: Mapping[str, Any]
) -> str:
    """`facts` are by section, `names` by item, and `runs` has each table's manifest entry."""
    templates = environment()
    templates.filters["item"] = templates.globals["item_label"] = partial(item_label, names=names)
    with svg.chart_style():
        drawn = _draw(facts, names)
    by_run: dict[tuple[str, str], list[str]] = {}
    for name, table in sorted(runs.items()):
        by_run.setdefault((table["run"], table["job"]), []).append(name)
    periods = {table["period"] for table in runs.values() if table.get("period")}
    templates.globals["period"] = periods.pop() if len(periods) == 1 else "period"
    return templates.get_template("report.html").render(
        **facts, drawn=drawn, runs=by_run, checked="problems" in runs, version=VERSION
    )


def _number(value: Any, digits: int | None = None) -> str:
    if pd.isna(value):
        return "\u2013"
    if digits is None:
        digits = _useful_digits(value)
    # Adding zero turns a negative zero into a plain one.
    return f"{round(value, digits) + 0:,.{digits}f}"


def _useful_digits(value: float) -> int:
    if abs(value) >= 100 or value == int(value):
        return 0
    return 1 if abs(value) >= 1 else 2


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as dicts, with None for NaN, which a template can test for."""
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _level_name(level: str) -> str:
    return level.replace("/", " and ")


def _percent(value: Any, digits: int = 0) -> str:
    return "\u2013" if pd.isna(value) else f"{value:.{digits}%}"


def _short(text: Any) -> str:
    return str(text) if len(str(text)) <= LONGEST_TEXT else f"{str(text)[:LONGEST_TEXT]}\u2026"


def _draw(facts: Mapping[str, dict[str, Any]], names: Mapping[str, str]) -> dict[str, Any]:
    drawn: dict[str, Any] = {}
    if "forecasts" in facts:
        drawn["nodes"] = _node_charts(facts["forecasts"], names)
    if "service_curve" in facts:
        drawn["service"] = charts.service_chart(facts["service_curve"]["top"])
    if "range_curve" in facts:
        drawn["ranges"] = charts.range_charts(facts["range_curve"]["points"])
    if "share_dependence" in facts:
        drawn["dependence"] = charts.dependence_charts(facts["share_dependence"]["points"])
    if "gravity_shares" in facts:
        drawn["map"] = charts.gravity_map(facts["gravity_shares"]["rows"])
    return drawn


def _node_charts(
    facts: dict[str, Any], names: Mapping[str, str]
) -> dict[str, list[dict[str, Any]]]:
    """Charts by level, the level with the largest node first."""
    levels: dict[str, list[dict[str, Any]]] = {}
    for level, node in facts["nodes"][["level", "node"]].itertuples(index=False):
        ahead = _rows_of_node(facts["ahead"], level, node)
        past = None if facts["past"] is None else _rows_of_node(facts["past"], level, node)
        first = ahead.iloc[0]
        label = f"{node} \u00b7 {names[first['item']]}" if first["item"] in names else node
        levels.setdefault(level, []).append(
            {
                "label": label,
                "model": first["model"],
                "units": ahead["forecast"].sum(),
                "periods": len(ahead),
                "chart": charts.forecast_chart(past, ahead),
            }
        )
    return levels


def _rows_of_node(rows: pd.DataFrame, level: str, node: str) -> pd.DataFrame:
    return rows[(rows["level"] == level) & (rows["node"] == node)]
