"""The tables of the job `shares`: those passed between its stages, and those that it publishes."""

from retail_spark.engine.schema import Column, Schema

_CATEGORY = Column("category", "string", "The category whose items compete.")
_HORIZON = Column("horizon", "int", "How many periods ahead the shares were forecast.")
_MODEL = Column("model", "string", "The name of a network or a baseline.")
_BEST_NETWORK = Column("model", "string", "The concurrent network that validated best.")

HORIZONS = Schema(
    name="horizons",
    about="The horizons to train for, which the sample of series is crossed with.",
    key=["horizon"],
    columns=[_HORIZON],
)

TEST_ERRORS = Schema(
    name="errors",
    about="The two sums of WAPE for one model, over the test periods between two updates.",
    key=[],
    columns=[
        _CATEGORY,
        _HORIZON,
        _MODEL,
        Column("error", "double", "The sum of absolute errors; null if the network collapsed."),
        Column("actual", "double", "The sum of the actual shares."),
    ],
)

STATES = Schema(
    name="states",
    about="The network that gives a category's future shares, trained for the longest horizon.",
    key=["category"],
    columns=[
        _CATEGORY,
        _HORIZON,
        _BEST_NETWORK,
        Column("state", "binary", "A pickled pair of a `ShareModel` and its `ItemCoefficients`."),
    ],
)

SHARES = Schema(
    name="shares",
    about="One row per store, listed item and future period. The job `shares` writes it.",
    key=["store", "item", "date"],
    columns=[
        Column("store", "string", "The store's id."),
        Column("item", "string", "The item's id."),
        _CATEGORY,
        Column("date", "date", "The period that is forecast."),
        Column("share", "double", "The item's share of its category's units in the store."),
        Column("model", "string", "The network that was used, or `moving_average` if none was."),
    ],
)

SHARE_ACCURACY = Schema(
    name="share_accuracy",
    about="One row per category, model and horizon: its error over the test periods, in the "
    "sampled stores. The job `shares` writes it.",
    key=["category", "model", "horizon"],
    columns=[
        Column("category", "string", "A category, or `all` for all of them together."),
        _MODEL,
        _HORIZON,
        Column(
            "wape",
            "double",
            "The sum of absolute errors in share over the sum of shares; null for a network that "
            "collapsed.",
        ),
    ],
)

SHARE_DEPENDENCE = Schema(
    name="share_dependence",
    about="One row per point of the partial dependence of an item's weight on a covariate. The "
    "job `shares` writes it.",
    key=["category", "horizon", "covariate", "value"],
    columns=[
        _CATEGORY,
        _HORIZON,
        _BEST_NETWORK,
        Column("covariate", "string", "The name of the covariate."),
        Column("value", "double", "The value that the covariate was set to."),
        Column("weight", "double", "The mean weight of the test periods' items at that value."),
    ],
)

SHARE_CONTRACTION = Schema(
    name="share_contraction",
    about="One row per category and horizon: whether the condition of the paper's Lemma 1 holds. "
    "The job `shares` writes it.",
    key=["category", "horizon"],
    columns=[
        _CATEGORY,
        _HORIZON,
        _BEST_NETWORK,
        Column("tau", "double", "The steepest slope of an item's weight in its past shares."),
        Column("tau_s", "double", "The largest ratio of a market's total to the period's before."),
        Column("rho", "double", "`3 * tau * tau_s`."),
        Column("holds", "boolean", "Whether `rho` is below 1."),
    ],
)

PUBLISHED = (SHARES, SHARE_ACCURACY, SHARE_DEPENDENCE, SHARE_CONTRACTION)
