"""The tables that go into reconciliation and come out of it.

A point is one column of forecasts: a date, or a pair of an origin and a step ahead.
"""

from retail_spark.engine.schema import Column, Schema

NODE = [
    Column("key", "string", "The level and the labels, joined by a character that no id holds."),
    Column("level", "string", "The name of the level."),
    Column("node", "string", "The name of the node within its level."),
    Column("store", "string", "The store, if the level has one."),
    Column("item", "string", "The item, if the level has one."),
    Column("labels", "array<string>", "A value for each column of the hierarchy, or null for all."),
]
_MODEL = Column("model", "string", "The model. Each model's forecasts are reconciled apart.")

BASE_FORECASTS = Schema(
    name="base forecasts",
    about="One model's forecasts for one node, with the past errors that weigh them.",
    key=["key", "model"],
    columns=[
        *NODE,
        _MODEL,
        Column("base", "array<double>", "Points. The forecast before reconciliation."),
        Column("active", "array<boolean>", "Origins. A series that is not being sold never moves."),
        Column("history", "array<double>", "Past periods. What happened; NaN in a gap."),
        Column("errors", "array<double>", "Past periods. What happened, less its forecast."),
        Column("is_newcomer", "boolean", "Whether it is missing from the upper nodes' forecasts."),
    ],
)
RECONCILED = Schema(
    name="reconciled",
    about="One model's reconciled forecasts for one bottom series.",
    key=["key", "model"],
    columns=[
        *NODE,
        _MODEL,
        Column("forecast", "array<double>", "Points. The forecast after reconciliation."),
        Column("reconcile", "array<string>", "Solves. The method that each one used."),
    ],
)
NODE_SUMS = Schema(
    name="node sums",
    about="The sums of some columns over one upper node's series, or over those in one batch.",
    key=[],
    columns=[
        Column(
            "node", "int", "The node's place among the upper nodes, in the order of their keys."
        ),
        Column("sums", "array<double>", "One sum for each column."),
    ],
)
BATCH_STATISTICS = Schema(
    name="batch statistics",
    about="What one batch of bottom series sends to the driver, as the bytes of NumPy arrays.",
    key=[],
    columns=[
        Column("hashes", "binary", "Series. The hash of each key, by which series are ordered."),
        Column("by_series", "binary", "Series by a few columns."),
        Column("type", "string", "NumPy's name for the type of `by_series`."),
        Column("overall", "binary", "Doubles that are added up over the batches."),
    ],
)
