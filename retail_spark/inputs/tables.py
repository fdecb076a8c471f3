"""The tables that `inputs` publishes, and those that it hands to later stages."""

from retail_spark.engine.schema import Column, Schema

OVERRIDES_APPLIED = Schema(
    name="overrides_applied",
    about=(
        "One row for each planner's override that falls on a forecast date. The jobs `forecast` "
        "and `run` write it when the config has `overrides`. It has no key, since several "
        "overrides may name the same node and dates."
    ),
    key=(),
    columns=(
        Column(
            "labels",
            "string",
            'The overridden node as a JSON object, such as `{"store": "Harbour"}`. '
            "The total is `{}`.",
        ),
        Column("date", "date", "The first date that the override covers, as it was given."),
        Column(
            "until", "date", "The last date that it covers. It equals `date` if none was given."
        ),
        Column(
            "units",
            "double",
            "The units to which the node's forecast is set in each period. It is null if the "
            "override gives a factor.",
        ),
        Column(
            "factor",
            "double",
            "The multiplier of the node's forecast, so that 0.8 lowers it by a fifth. It is null "
            "if the override gives units.",
        ),
        Column("reason", "string", "The planner's own explanation, or null if there is none."),
    ),
)

DELIVERIES = Schema(
    name="deliveries",
    about="Internal. One row for each store and item that has open orders.",
    key=("store", "item"),
    columns=(
        Column("store", "string", "The store's id, spelt as in the sales."),
        Column("item", "string", "The item's id, spelt as in the sales."),
        Column(
            "deliveries",
            "array<double>",
            "Shape (deliveries, 2), flattened. Each pair is the step in which a delivery arrives "
            "and its units. Step 0 is the first period after the history.",
        ),
    ),
)

EXTERNAL_SERIES = Schema(
    name="external_series",
    about="Internal. One row for each node and model in another tool's forecasts or fitted values.",
    key=("key", "model"),
    columns=(
        Column("key", "string", "The node's key in the hierarchy."),
        Column("model", "string", "The name of the input column that held the forecasts."),
        Column("value", "array<double>", "Shape (dates,). The forecast or fitted units."),
        Column("actual", "array<double>", "Shape (dates,). The actual units, for fitted values."),
        Column("errors", "array<double>", "Shape (dates,). The actual less the fitted units."),
    ),
)

PUBLISHED = (OVERRIDES_APPLIED,)
