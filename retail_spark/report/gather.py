"""The few rows of each output table that the report shows: the largest, and the exceptions."""

import pandas as pd

from retail_spark.report import decisions, details
from retail_spark.report.stored import Facts, OutputTables


def gather(tables: OutputTables) -> dict[str, Facts]:
    """Facts for the tables that have rows. Each reader is named after its table."""
    readers = (*decisions.READERS, *details.READERS)
    return {read.__name__: read(tables) for read in readers if tables.has(read.__name__)}


def item_names(tables: OutputTables, facts: dict[str, Facts]) -> dict[str, str]:
    """The names of the items that the report mentions."""
    if not tables.has("item_names"):
        return {}
    mentioned: set[str] = set()
    for section in facts.values():
        for value in section.values():
            if isinstance(value, pd.DataFrame):
                mentioned |= _items_in(value)
    named = tables.open("item_names").where_in("item", sorted(mentioned)).where("name is not null")
    return {row["item"]: row["name"] for row in named.records()}


def _items_in(frame: pd.DataFrame) -> set[str]:
    items = set()
    for column in ("item", "to_item", "members"):
        if column in frame:
            items.update(frame[column].explode().dropna())
    return items
