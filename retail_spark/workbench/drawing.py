"""From a page's facts to HTML, with the report's look."""

import json
import threading
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from retail_spark.report import charts
from retail_spark.report.page import environment, item_label
from retail_spark.report.stored import Facts
from retail_spark.workbench.pages import Visit

_TEMPLATES = environment("retail_spark.workbench")
_TEMPLATES.filters["labels"] = lambda text: ", ".join(map(" ".join, json.loads(text).items()))
# matplotlib's settings are global.
_one_at_a_time = threading.Lock()


def html(name: str, facts: Facts, visit: Visit | None, token: str, nonce: str) -> str:
    names = visit.folder.item_names(_items(facts)) if visit else {}
    query: Mapping[str, Any] = visit.query if visit else {}

    def url(path: str, **values: Any) -> str:
        given = {key: value for key, value in values.items() if value is not None}
        return f"/{path}?{urlencode({**given, 'token': token}, doseq=True)}"

    return _TEMPLATES.get_template(f"{name}.html").render(
        **facts,
        drawn=_charts(facts) if name == "node" else {},
        url=url,
        here=lambda **values: url(name.replace("home", ""), **{**query, "page": None, **values}),
        label=lambda item: item_label(item, names),
        page=name,
        query=query,
        token=token,
        nonce=nonce,
        period=visit.folder.period if visit else "",
        run=visit.folder.manifest["run"] if visit else "",
    )


def _items(value: Any) -> Iterator[str]:
    if isinstance(value, pd.DataFrame):
        yield from value["item"].dropna() if "item" in value else ()
    elif isinstance(value, dict) or hasattr(value, "__dataclass_fields__"):
        for inner in (value if isinstance(value, dict) else vars(value)).values():
            yield from _items(inner)


def _charts(facts: Facts) -> dict[str, Any]:
    drawn = {}
    with _one_at_a_time, charts.drawing():
        if "forecasts" in facts:
            rows = facts.get("past"), facts["forecasts"], facts.get("forecast_archive")
            drawn["forecast"] = charts.forecast_chart(*rows)
        if "explanations" in facts:
            drawn["parts"] = charts.parts_chart(facts["explanations"])
        if "order_plan" in facts:
            drawn["stock"] = charts.stock_chart(facts["order_plan"])
    return drawn
