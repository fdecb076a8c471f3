"""The tables that the job `gravity` publishes."""

from retail_spark.engine.schema import Column, Schema

_LEVEL = Column("level", "string", "`total`, `zone` or `region`.")
_NODE = Column("node", "string", "The name of the zone or the region, or `total`.")
_METHOD = Column(
    "method",
    "string",
    "How the forecast was made: `gravity`, `population` or `top_down` split the total, `ols` "
    "reconciles all nodes' own forecasts, and `none` leaves those as they are.",
)

GRAVITY_SHARES = Schema(
    name="gravity_shares",
    about="One row per region, with its share of the total. The job `gravity` writes it.",
    key=["region"],
    columns=[
        Column("region", "string", "The region's id."),
        Column("share", "double", "The region's share of all shoppers. The shares sum to 1."),
        Column("share_low", "double", "The least of `share` and the near-best grid points' ones."),
        Column("share_high", "double", "The greatest of those shares."),
        Column("zone", "string", "The zone that the region lies in, if given."),
        Column("lat", "double", "The latitude of its centre in degrees, if given."),
        Column("lon", "double", "The longitude of its centre in degrees, if given."),
        Column("population", "double", "The number of people who live there."),
        Column("pois", "double", "The number of its points of interest, before scaling."),
        Column("diversity", "double", "The Shannon entropy of their types, before scaling."),
        Column("shoppers", "double", "The number of people that it draws, from all regions."),
        Column("fitted_index", "double", "The activity index that those shoppers predict."),
        Column("alpha", "double", "Its residents' exponent of the count; null under `averaged`."),
        Column("beta", "double", "Their exponent of diversity; null under `averaged`."),
        Column("gamma", "double", "Their exponent of distance; null under `averaged`."),
    ],
)

GRAVITY_PARAMETERS = Schema(
    name="gravity_parameters",
    about="One row for each of the `gravity.near_best` grid points. The job `gravity` writes it.",
    key=["rank"],
    columns=[
        Column("rank", "int", "From 1 for the point with the highest correlation."),
        Column("alpha", "double", "The exponent of the count of points of interest."),
        Column("beta", "double", "The exponent of their diversity."),
        Column("gamma", "double", "The exponent of distance."),
        Column("t", "double", "What a region's radius is divided by, for the distance within it."),
        Column("correlation", "double", "Pearson's, between shoppers and the activity index."),
        Column("intercept", "double", "The intercept of the index's regression on shoppers."),
        Column("slope", "double", "The slope of that regression, in index units per shopper."),
    ],
)

GRAVITY_FORECASTS = Schema(
    name="gravity_forecasts",
    about="One row per node and future period. The job `gravity` writes it when a total or a "
    "history is given.",
    key=["level", "node", "date"],
    columns=[
        _LEVEL,
        _NODE,
        Column("date", "date", "The period; null if only `gravity.total` is given."),
        Column("forecast", "double", "The forecast, in the units of the total or the sales."),
        Column(
            "source",
            "string",
            "`history` if the region was forecast from its own sales, or `gravity` if from its "
            "share; null above the regions.",
        ),
    ],
)

GRAVITY_ERRORS = Schema(
    name="gravity_errors",
    about="One row per node and method: its errors over the last `gravity.horizon` periods, which "
    "were held out. The job `gravity` writes it when `gravity.sales` is given.",
    key=["level", "node", "method"],
    columns=[
        _LEVEL,
        _NODE,
        _METHOD,
        Column(
            "mase",
            "double",
            "The mean absolute error over that of the seasonal naive forecast in the history, or "
            "of the naive one if that history is a year or less.",
        ),
        Column("rmse", "double", "The root mean squared error, in the units of the sales."),
        Column("share_error", "double", "The absolute error in the node's share of its level."),
        Column("forecast", "double", "The sum of the node's forecasts for those periods."),
        Column("actual", "double", "The sum of its sales in them."),
    ],
)

GRAVITY_ACCURACY = Schema(
    name="gravity_accuracy",
    about="One row per level and method, summarising `gravity_errors`. The job `gravity` writes it "
    "when `gravity.sales` is given.",
    key=["level", "method"],
    columns=[
        _LEVEL,
        _METHOD,
        Column("mase", "double", "The mean of the nodes' MASE."),
        Column("rmse", "double", "The mean of the nodes' RMSE, in the units of the sales."),
        Column("share_error", "double", "The sum of the nodes' share errors, from 0 to 2."),
        Column("bias", "double", "The level's forecasts less its sales, over its sales."),
    ],
)

PUBLISHED = (
    GRAVITY_SHARES,
    GRAVITY_PARAMETERS,
    GRAVITY_FORECASTS,
    GRAVITY_ERRORS,
    GRAVITY_ACCURACY,
)
