"""The tables that pass between the steps of a forecast, in the order in which they arise.

The arrays have these axes, which `schedule.py` defines:

- origins: the times from which forecasts are made.
- points: every pair of an origin and a step ahead, origin by origin.
- published points: those of the published origins, within the horizon.
- steps: the periods ahead of the last origin.
- kept periods: the history from `Schedule.start` to its end.

The published tables are declared in `published_tables.py`.
"""

from retail_spark.engine.schema import Column, Schema
from retail_spark.reconcile.tables import NODE, RECONCILED

_MODEL = Column("model", "string", "The name of the variant that made the forecast.")
_CATEGORY = Column("category", "string", "The category, if the node lies within one.")
_OUTCOMES = [
    Column("outcome", "array<double>", "Periods. Demand as the models saw it, after repairs."),
    Column("demand", "array<double>", "Periods. Recorded sales plus what stock-outs hid."),
    Column("actual", "array<double>", "Periods. Sales as they were recorded."),
]
_REVISIONS = Column(
    "revisions", "array<double>", "The values that later periods changed, as `Revisions` packs."
)

# prepare

PLACEMENT = Schema(
    name="placement",
    about="What `prepare` adds to every node. A bottom node's other columns are its history's.",
    key=["key"],
    columns=[
        Column("cohort", "int", "The group of nodes that learn their effects together."),
        Column("tier", "string", "`bottom` for a store and item, and `upper` for a sum."),
        Column("market", "string", "Nodes of one market are rivals, and are sampled together."),
    ],
)
PARTIAL_SUMS = Schema(
    name="partial sums",
    about="What one cohort's series add to an upper node. Means are still weighted sums here.",
    key=[],
    columns=[
        *NODE,
        _CATEGORY,
        Column("units", "array<double>", "Periods. The sum of demand."),
        Column("heard", "array<double>", "Periods. The number of series that reported."),
        Column("weight", "array<double>", "Periods and steps. The sum of the series' weights."),
        Column("price", "array<double>", "Periods and steps. Weighted relative prices."),
        Column("drivers", "array<double>", "Drivers by periods and steps, weighted."),
        Column("observed", "array<double>", "Observed columns by periods."),
        *_OUTCOMES,
        _REVISIONS,
    ],
)
UPPER_NODES = Schema(
    name="upper nodes",
    about="The history and plan of a node above the bottom, ready to be forecast.",
    key=["key"],
    columns=[
        *NODE,
        _CATEGORY,
        Column("units", "array<double>", "Periods. Demand; NaN where no series reported."),
        Column("price", "array<double>", "Periods and steps. Mean price over the regular one."),
        Column("drivers", "array<double>", "Drivers by periods and steps. Weighted means."),
        Column("observed", "array<double>", "Observed columns by periods. Sums."),
        *_OUTCOMES,
        _REVISIONS,
        *PLACEMENT.columns,
    ],
)

# fit

POOLED_STATES = Schema(
    name="pooled states",
    about="One fitted state of a pooled model.",
    key=["fit", "fit_group", "origin_index"],
    columns=[
        Column("fit", "int", "The place of the model, features and tier in the list of fits."),
        Column("fit_group", "string", "The pool or category that it was fitted on."),
        Column("origin_index", "int", "The number of periods that the fit saw."),
        Column("state", "binary", "The pickled state."),
    ],
)
IMPORTANCE = Schema(
    name="importance",
    about="What one feature gained in one fit.",
    key=[],
    columns=[
        _MODEL,
        Column("feature", "string", "The feature's name."),
        Column("gain", "double", "The reduction in loss that the model credits to it."),
    ],
)

# predict and blend

TRACK = Schema(
    name="track record",
    about="One variant's base forecasts for one node from every origin, and what then happened.",
    key=["key", "model"],
    columns=[
        *NODE,
        _MODEL,
        Column("model_used", "string", "The model that was really run for this node."),
        Column("is_newcomer", "boolean", "Whether it has yet to sell, so is in no upper history."),
        Column(
            "base",
            "array<float>",
            "Points. The forecast before reconciliation. Between `predict` and `blend`, `auto` "
            "has members by points.",
        ),
        Column("tilt", "array<float>", "Members. The node's factors on the blend's last weights."),
        Column(
            "distribution",
            "array<float>",
            "A pretrained model's forecast and then its quantiles, by published points; or empty.",
        ),
        Column("pretrained_share", "array<float>", "Published points. Its share in `base`."),
        Column("active", "array<boolean>", "Origins. Whether the node was being sold."),
        Column("fell_back", "array<boolean>", "Origins. Whether the fallback model stood in."),
        Column("mase_scale", "array<float>", "Origins. Mean absolute change between periods."),
        Column("rmsse_scale", "array<float>", "Origins. Mean squared change between periods."),
        Column("shift_start", "array<float>", "Origins. The first period of a new level, or 0."),
        Column("shift_ratio", "array<float>", "Origins. That level over the one before it."),
        Column(
            "outcome",
            "array<double>",
            "Kept periods. `cleaned_demand` where it tests a forecast: NaN when sold out, and "
            "during an event that is ignored.",
        ),
        Column("demand", "array<double>", "Kept periods. Sales plus what stock-outs hid."),
        Column("cleaned_demand", "array<float>", "Kept periods. Demand after repairs."),
        Column("actual", "array<double>", "Kept periods. Sales as they were recorded."),
        Column("errors", "array<float>", "Kept periods. Outcome less the last forecast for it."),
    ],
)
SERIES_STATE = Schema(
    name="series state",
    about="What is known of one bottom series at the last origin.",
    key=["key"],
    columns=[
        Column("key", "string", "The node's key."),
        Column("store", "string", "The store."),
        Column("item", "string", "The item."),
        _CATEGORY,
        Column("state", "string", "Its place in the life cycle."),
        Column("since", "date", "When that state began."),
        Column("reason", "string", "Why it has that state, for a planner."),
        Column("steady", "boolean", "Whether it sold steadily in the quarter to its last sale."),
        Column("rate", "double", "Its mean units a period in that quarter."),
        Column("price", "double", "Its regular price."),
        Column("whole_units", "boolean", "Whether it has only ever sold in whole units."),
        Column("held", "array<float>", "Steps. What the guard took off its base forecast."),
        Column("shifted_on", "date", "When its level last shifted; null if it has not."),
        Column("shift_ratio", "double", "Its new level over the old one."),
        Column("new_level", "double", "Its level now, in units a period."),
        Column("idle", "int", "The periods since its last sale."),
        Column("moving_average", "double", "Its moving average, the archive's yardstick."),
        Column(
            "marks", "string", "A digit for each kept period: 1 if promoted, plus 2 if sold out."
        ),
        Column("ceiling", "array<float>", "Steps. The most that the guard allows."),
        Column("parts", "array<float>", "`STRUCTURAL_PARTS` by steps, in units."),
    ],
)
SIGNAL_USES = Schema(
    name="signal uses",
    about="One lagged signal that the last fit kept for some bottom series of a batch.",
    key=[],
    columns=[
        _MODEL,
        Column("signal", "string", "The signal's name."),
        Column("lag", "int", "The periods by which it leads sales."),
        Column("series", "long", "The number of series."),
        Column("effect", "double", "The sum of their coefficients, if the model has any."),
    ],
)
FAILURES = Schema(
    name="failures",
    about="One node for which a model failed.",
    key=[],
    columns=[_MODEL, Column("reason", "string", "What the model raised or returned.")],
)

# reconcile returns RECONCILED, which `reconcile/tables.py` declares.

# adjust

_OVERRIDE_EFFECT = Column(
    "override_effect", "array<double>", "Published points. What overrides added to `forecast`."
)
_MOVING_AVERAGE = Column("moving_average", "double", "As in the series state.")
ADJUSTED = Schema(
    name="adjusted",
    about="A bottom series' forecast after range changes, the guard and overrides.",
    key=["key"],
    columns=[
        *RECONCILED.columns,
        Column("published", "array<double>", "Published points. That part of `forecast`."),
        _OVERRIDE_EFFECT,
        _MOVING_AVERAGE,
        Column("parts", "array<double>", "`PART_NAMES` by steps. They add up to `forecast`."),
        Column("held", "double", "All the units that the guard took off."),
        Column("price", "double", "The regular price."),
        _CATEGORY,
    ],
)

# aggregate

SUMMED = Schema(
    name="summed",
    about="What `aggregate` adds up and returns for every node. A backtest lacks the last two.",
    key=["key"],
    columns=[
        *NODE,
        _MODEL,
        Column("forecast", "array<double>", "Published points."),
        Column("reconcile", "array<string>", "Solves. The method that each one used, or `mixed`."),
        _OVERRIDE_EFFECT,
        _MOVING_AVERAGE,
    ],
)

# quantiles adds the track record's columns that are published or scored, and this one for each
# level.

QUANTILE = Column("q<level>", "array<double>", "Published points. That quantile of demand.")

# What an update resumes from. The weekly routine stores it.

STORED_RECORD = Schema(
    name="stored_record",
    about=(
        "One node's forecasts from the stored origins. It is written with `update`, for the next "
        "run alone."
    ),
    key=["key"],
    columns=[
        Column("key", "string", "The node's internal key."),
        Column(
            "past_forecast",
            "array<float>",
            "The base forecasts in units, as origin x step of the horizon, flattened.",
        ),
        Column("past_active", "array<boolean>", "For each origin, whether the node was in range."),
        Column(
            "past_tilt", "array<float>", "For each member of a blend, the factor on its weight."
        ),
    ],
)
