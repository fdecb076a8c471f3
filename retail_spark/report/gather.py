"""The few rows of each output table that the report shows: the largest, and the exceptions."""

import pandas as pd

from retail_spark.report import decisions, details
from retail_spark.report.stored import Facts, Stored


def gather(tables: Stored) -> dict[str, Facts]:
    """Facts for the tables that have rows. Each reader is named after its table."""
    readers = (*decisions.READERS, *details.READERS)
    return {read.__name__: read(tables) for read in readers if tables.has(read.__name__)}


def item_names(tables: Stored, facts: dict[str, Facts]) -> dict[str, str]:
    """The names of the items that the report mentions."""
    if not tables.has("item_names"):
        return {}
    frames = [
        value
        for section in facts.values()
        for value in section.values()
        if isinstance(value, pd.DataFrame)
    ]
    columns = (
        frame[name].explode()
        for frame in frames
        for name in ("item", "to_item", "members")
        if name in frame
    )
    wanted = sorted({item for column in columns for item in column.dropna()})
    named = tables.open("item_names").where_in("item", wanted).where("name is not null")
    return {row["item"]: row["name"] for row in named.records()}
