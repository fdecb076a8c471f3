"""The panel's internal tables. This package publishes none.

`past` is the number of periods of history, and `planned` is the number that the plan covers after
them. An array with two axes is stored flat, row after row. `panel.to_block` restores the shapes.
"""

from retail_spark.engine.schema import Column, Schema

SERIES_KEY = (
    Column("store", "string", "The store's id."),
    Column("item", "string", "The item's id."),
)

PANEL = Schema(
    name="panel",
    about="One row holds the whole history of an item in a store. It is `SalesPanel.series`.",
    key=("store", "item"),
    columns=(
        *SERIES_KEY,
        Column("category", "string", "The item's category."),
        Column(
            "units",
            "array<double>",
            "Shape: past. The units sold net of returns, which may be negative. It is null where "
            "the input had no row.",
        ),
        Column(
            "in_stock",
            "array<double>",
            "Shape: past, or empty without stock data. The share of the period in stock, or null "
            "where that was not stated.",
        ),
        Column(
            "price",
            "array<double>",
            "Shape: past + planned, or empty without prices. The unit price, with gaps filled by "
            "the regular price.",
        ),
        Column(
            "drivers",
            "array<double>",
            "Shape: drivers x (past + planned). The covariates that are known in advance, with "
            "gaps filled.",
        ),
        Column(
            "observed",
            "array<double>",
            "Shape: observed x past. The covariates that are known only afterwards. They are null "
            "where the input had no row.",
        ),
        Column(
            "listed",
            "array<double>",
            "Shape: planned. It is 1 or 0 from the period in which the plan first lists or delists "
            "the series, and null before.",
        ),
    ),
)

PACKING_COUNTS = Schema(
    name="packing_counts",
    about="One row is a count from one batch of packing. The driver adds them up for its messages.",
    key=(),
    columns=(
        Column("what", "string", "The name of the count, from `pack.py`, or `series`."),
        Column("amount", "double", "A number of rows, units or series."),
    ),
)

STORE_TOTALS = Schema(
    name="store_totals",
    about="One row sums the series of one store within one batch of packing.",
    key=(),
    columns=(
        Column("store", "string", "The store's id."),
        Column(
            "totals",
            "binary",
            "Shape: 3 x past, as the bytes of doubles. The sums of `silence.store_contributions`. "
            "Every batch has most of the stores, and Spark copies bytes far quicker than arrays.",
        ),
    ),
)

STORE_PERIODS = Schema(
    name="store_periods",
    about="One row lists the periods that stand out for one store. The driver collects these.",
    key=("store",),
    columns=(
        Column("store", "string", "The store's id."),
        Column("silent", "array<int>", "The numbers of the periods in which it reported nothing."),
        Column(
            "surging",
            "array<int>",
            "The numbers of the periods in which much of its range sold far more than usual.",
        ),
    ),
)

PUBLISHED: tuple[Schema, ...] = ()
