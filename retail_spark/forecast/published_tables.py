"""The tables of forecasts and their accuracy that users read."""

from retail_spark.engine.schema import Column, Schema

QUANTILES = "q<level>"

_STORE = Column("store", "string", "The store.")
_ITEM = Column("item", "string", "The item.")
_LEVEL = Column(
    "level", "string", "The level of the hierarchy: `total`, or its columns joined by `/`."
)
NODE_NAMES = [
    _LEVEL,
    Column("node", "string", "The node within its level: its labels, joined by `/`."),
    Column("store", "string", "The store, or null if the level has none."),
    Column("item", "string", "The item, or null if the level has none."),
]
_DATE = Column("date", "date", "The period that is forecast, dated as in the sales.")
_ORIGIN = Column("origin", "date", "The last period whose sales the forecast saw.")
_BASE = Column("base", "double", "The model's forecast in units, before reconciliation.")
_VARIANT = Column(
    "model", "string", "The model. With `backtest.feature_sets`, a colon and the set's name follow."
)
_QUANTILE = Column(
    QUANTILES,
    "double",
    "One column for each of `forecast.quantiles`, such as `q10` for 0.1 and `q2_5` for 0.025. "
    "Demand is at or below it with that probability.",
)
_RECONCILE = Column(
    "reconcile",
    "string",
    "The reconciliation method that was used, or `mixed` above parts that used different ones.",
)

FORECASTS = Schema(
    name="forecasts",
    about=(
        "The forecast for one node and one future period. The jobs `forecast` and `run` write it. "
        "So does `reconcile`, with no quantiles and with a row for each model that it was given."
    ),
    key=["level", "node", "model", "date"],
    columns=[
        *NODE_NAMES,
        _DATE,
        _BASE,
        Column(
            "forecast",
            "double",
            "The expected demand in units, after reconciliation, planned range changes, the guard "
            "and overrides. This is the column to use.",
        ),
        Column("model", "string", "The model that made `base`, or the fallback that stood in."),
        _QUANTILE,
        _RECONCILE,
        Column("unadjusted", "double", "What `forecast` would be without planners' overrides."),
    ],
)
EXPLANATIONS = Schema(
    name="explanations",
    about=(
        "One part of one bottom forecast. The parts of a store, item and date add up to its "
        "`forecast`, and parts that are zero are left out. The jobs `forecast` and `run` write it."
    ),
    key=["store", "item", "date", "part"],
    columns=[
        _STORE,
        _ITEM,
        _DATE,
        Column(
            "part",
            "string",
            "One of `base level`, `trend`, `season`, `holiday`, `price`, `promotion`, `signal`, "
            "`learnt correction`, `reconciliation`, `range change`, `guard` and `override`.",
        ),
        Column("units", "double", "The units that this part adds. It may be negative."),
    ],
)
HISTORY = Schema(
    name="history",
    about=(
        "Recent sales of each level's 12 largest nodes, which the report draws. The jobs "
        "`forecast` and `run` write it."
    ),
    key=["level", "node", "date"],
    columns=[
        *NODE_NAMES,
        Column("date", "date", "A past period."),
        Column("actual", "double", "The units sold, or null if the store did not report."),
    ],
)
SERIES = Schema(
    name="series",
    about=(
        "One node with its recent past, which the workbench draws. The jobs `forecast` and `run` "
        "write it."
    ),
    key=["level", "node"],
    columns=[
        *NODE_NAMES,
        Column("labels", "string", "The node's value in each column of the hierarchy, as JSON."),
        Column("units", "double", "The units sold in the periods that `sales` lists."),
        Column("sales", "string", "The units of the latest periods, oldest first, between commas."),
        Column(
            "marks",
            "string",
            "For a store and item, a digit for each of those periods: 1 if it was promoted, plus "
            "2 if it was sold out.",
        ),
    ],
)
LIFE_CYCLE = Schema(
    name="life_cycle",
    about=(
        "Whether one store still sells one item. The jobs `forecast`, `inventory` and `run` "
        "write it."
    ),
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        Column("state", "string", "One of the states of the [life cycle](safety.md#life-cycle)."),
        Column("since", "date", "The period in which that state began."),
        Column("reason", "string", "Why it has that state, or null if it is simply selling."),
    ],
)
EXCEPTIONS = Schema(
    name="exceptions",
    about=(
        "Something about one store and item that a planner should look at, with the worst first. "
        "The jobs `forecast`, `inventory` and `run` write it."
    ),
    key=["store", "item", "kind"],
    columns=[
        _STORE,
        _ITEM,
        Column("kind", "string", "One of the kinds of [exception](weekly.md#exceptions)."),
        Column("units", "double", "The units at stake."),
        Column("value", "double", "Those units at the regular price, or just the units if none."),
        Column("message", "string", "What was found, in a sentence."),
    ],
)
BACKTEST = Schema(
    name="backtest",
    about=(
        "One forecast from a past origin, beside what then happened. The job `backtest` writes it."
    ),
    key=["level", "node", "model", "origin", "date"],
    columns=[
        *NODE_NAMES,
        _VARIANT,
        _ORIGIN,
        _DATE,
        Column("actual", "double", "The units sold, or null if the store did not report."),
        Column("forecast", "double", "The forecast in units, after reconciliation."),
        _BASE,
        _QUANTILE,
        Column("censored", "boolean", "Whether a stock-out hid some of the period's demand."),
        Column("demand", "double", "The units sold, plus those that stock-outs hid."),
        _RECONCILE,
    ],
)
METRICS = [
    Column("wape", "double", "The sum of absolute errors over the sum of demand."),
    Column("bias", "double", "The sum of forecast less demand, over the sum of demand."),
    Column("rmse", "double", "The root mean squared error, in units."),
    Column("mape", "double", "The mean of absolute error over demand, where demand is above 0."),
    Column("r2", "double", "The share of the variance of demand that the forecasts explain."),
    Column(
        "mase",
        "double",
        "Each node's mean absolute error over its mean change from one period to the next before "
        "the origin, averaged over nodes.",
    ),
    Column("rmsse", "double", "The same with root mean squares in place of absolute values."),
    Column("points", "long", "The number of forecasts that were scored."),
    Column("censored_share", "double", "The share of those in which a stock-out hid demand."),
    Column("wape_uncensored", "double", "The WAPE of the others alone."),
]
ACCURACY = Schema(
    name="accuracy",
    about=(
        "One model's out-of-sample accuracy at one level. The job `backtest` scores its folds "
        "after reconciliation, and `run` scores the base forecasts of its track record."
    ),
    key=["level", "model"],
    columns=[_LEVEL, _VARIANT, *METRICS],
)
SERIES_ACCURACY = Schema(
    name="series_accuracy",
    about="One model's accuracy for one node. The job `backtest` writes it.",
    key=["level", "node", "model"],
    columns=[*NODE_NAMES, _VARIANT, *METRICS],
)
MODEL_TESTS = Schema(
    name="model_tests",
    about="A paired t-test between two models over a level's nodes. The job `backtest` writes it.",
    key=["level", "model", "other_model", "metric"],
    columns=[
        _LEVEL,
        _VARIANT,
        Column("other_model", "string", "The model that it is compared with."),
        Column("metric", "string", "The score of each node that is paired: `rmsse` or `rmse`."),
        Column("series", "long", "The number of nodes that both have a score for."),
        Column("mean_difference", "double", "The mean difference. Below 0, `model` is better."),
        Column("t", "double", "The t statistic, or null if the differences do not vary."),
        Column("p_value", "double", "The two-sided p-value."),
    ],
)
FEATURE_IMPORTANCE = Schema(
    name="feature_importance",
    about=(
        "How much one feature matters to one model's trees. The jobs `forecast`, `backtest` and "
        "`run` write it."
    ),
    key=["model", "feature"],
    columns=[
        _VARIANT,
        Column("feature", "string", "The feature's name."),
        Column("importance", "double", "Its share of the model's total gain."),
    ],
)
KEPT_SIGNALS = Schema(
    name="kept_signals",
    about=(
        "One outside signal that a model's last fit uses, at one lag. The jobs `forecast`, "
        "`backtest` and `run` write it when they are given signals."
    ),
    key=["model", "signal", "lag"],
    columns=[
        _VARIANT,
        Column("signal", "string", "The signal's name."),
        Column("lag", "int", "The number of periods by which it leads sales."),
        Column("series", "long", "The number of bottom series that it is used for."),
        Column(
            "effect",
            "double",
            "The typical change in their sales after the signal is one standard deviation up, as "
            "a fraction. It is null for `xgboost_thesis` and the LSTMs, which have no such number.",
        ),
    ],
)
BLEND_WEIGHTS = Schema(
    name="blend_weights",
    about=(
        "The weight of one member of `auto` at one level. The jobs `forecast`, `backtest` and "
        "`run` write it when they use that model."
    ),
    key=["model", "level", "origin", "member"],
    columns=[
        _VARIANT,
        _LEVEL,
        _ORIGIN,
        Column("member", "string", "The member model."),
        Column("weight", "double", "Its weight. The weights of a level and origin add up to 1."),
    ],
)

PUBLISHED = (
    FORECASTS,
    EXPLANATIONS,
    LIFE_CYCLE,
    EXCEPTIONS,
    SERIES,
    HISTORY,
    BACKTEST,
    ACCURACY,
    SERIES_ACCURACY,
    MODEL_TESTS,
    FEATURE_IMPORTANCE,
    KEPT_SIGNALS,
    BLEND_WEIGHTS,
)
