"""From a page's facts to HTML, with the report's look."""

import dataclasses
import json
import threading
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from retail_spark.report import charts, svg
from retail_spark.report.page import environment, item_label
from retail_spark.report.stored import Facts
from retail_spark.workbench.pages import PageRequest


def _labels_in_words(labels: str) -> str:
    """From JSON such as {"store": "Harbour"} to 'store Harbour'."""
    return ", ".join(f"{column} {value}" for column, value in json.loads(labels).items())


_TEMPLATES = environment("retail_spark.workbench")
_TEMPLATES.filters["labels"] = _labels_in_words
# matplotlib's settings are global, so only one thread may draw at a time.
_drawing_lock = threading.Lock()


def render_page(
    name: str, facts: Facts, request: PageRequest | None, *, token: str, nonce: str
) -> str:
    """Fill the template of this name. The error page has no `request`, as it needs no folder."""
    item_names = request.folder.item_names(_items_in(facts)) if request else {}
    query: Mapping[str, Any] = request.query if request else {}

    def url(path: str, **values: Any) -> str:
        given = {key: value for key, value in values.items() if value is not None}
        return f"/{path}?{urlencode({**given, 'token': token}, doseq=True)}"

    def here(**values: Any) -> str:
        """This page's address with these values changed, back at the first page of its list."""
        return url("" if name == "home" else name, **{**query, "page": None, **values})

    return _TEMPLATES.get_template(f"{name}.html").render(
        **facts,
        drawn=_node_charts(facts) if name == "node" else {},
        url=url,
        here=here,
        label=lambda item: item_label(item, item_names),
        page=name,
        query=query,
        token=token,
        nonce=nonce,
        period=request.folder.period if request else "",
        run=request.folder.manifest["run"] if request else "",
    )


def _items_in(value: Any) -> Iterator[str]:
    """The item ids in every table among the facts, however deeply it lies."""
    if isinstance(value, pd.DataFrame):
        for column in {"item", "to_item"} & set(value):
            yield from value[column].explode().dropna()
    elif isinstance(value, dict):
        for inner in value.values():
            yield from _items_in(inner)
    elif dataclasses.is_dataclass(value):
        yield from _items_in(vars(value))


def _node_charts(facts: Facts) -> dict[str, Any]:
    drawn = {}
    with _drawing_lock, svg.chart_style():
        if "forecasts" in facts:
            drawn["forecast"] = charts.forecast_chart(
                past=facts.get("past"),
                ahead=facts["forecasts"],
                archive=facts.get("forecast_archive"),
            )
        if "explanations" in facts:
            drawn["parts"] = charts.parts_chart(facts["explanations"])
        if "order_plan" in facts:
            drawn["stock"] = charts.stock_chart(facts["order_plan"])
    return drawn
