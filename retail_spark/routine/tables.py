"""The tables that one run leaves for the next."""

from retail_spark.engine.schema import Column, Schema
from retail_spark.forecast.tables import STORED_RECORD

# Stands for one column per quantile, such as `q10` and `q90`.
QUANTILE = "q<level>"
_LEVEL = Column("level", "string", "`total`, or the level's columns joined by `/`.")
_STEP = Column("step", "int", "How many periods ahead the forecast was made, from 1.")
_ONLY_FOR_UPDATES = (
    "It is written with `update.enabled`, and is meant for the next run alone, not for your own "
    "programs."
)

FORECAST_ARCHIVE = Schema(
    name="forecast_archive",
    about="One row is a forecast as it was published, for one node and period, from one of the "
    "last `archive.keep` origins. The jobs `forecast` and `run` write it.",
    key=["origin", "level", "node", "date"],
    columns=[
        Column("origin", "date", "The last period of sales that the run knew."),
        _LEVEL,
        Column("node", "string", "The values of the level's columns joined by `/`, or `total`."),
        Column("store", "string", "The store's id. It is null if the level has no store."),
        Column("item", "string", "The item's id. It is null if the level has no item."),
        Column("date", "date", "The period that was forecast."),
        Column("forecast", "double", "The published forecast in units, with any overrides."),
        Column("unadjusted", "double", "The same forecast without overrides."),
        Column(
            QUANTILE,
            "double",
            "A published quantile, in units. It is null at origins that did not publish this one.",
        ),
        Column(
            "moving_average",
            "double",
            "The moving-average forecast at that origin, in units, as a baseline. It is null for "
            "forecasts from before the folder had an archive.",
        ),
        _STEP,
        Column("period", "string", "The kind of period that the run used, such as `week`."),
    ],
)
LIVE_ACCURACY = Schema(
    name="live_accuracy",
    about="One row scores the archived forecasts of one level and step against the sales as they "
    "now stand. It is empty until an archived period has ended. The jobs `forecast` and `run` "
    "write it.",
    key=["level", "step", "model"],
    columns=[
        _LEVEL,
        _STEP,
        Column(
            "model",
            "string",
            "`published` for what was sent, `unadjusted` for that without overrides, or "
            "`moving_average` for the baseline.",
        ),
        Column("wape", "double", "The sum of absolute errors over the sum of units sold."),
        Column(
            "bias",
            "double",
            "The sum of forecast minus sales, over the sum of units sold. Positive is too high.",
        ),
        Column(
            "coverage",
            "double",
            "The fraction of sales that lay between the lowest quantile and the highest. It is "
            "null except for `published`, and with fewer than two quantiles.",
        ),
        Column("points", "long", "The number of forecasts that were scored."),
    ],
)
ARCHIVE_SCORES = Schema(
    name="archive_scores",
    about="One row has the sums by which one origin's forecasts for one date and level are scored. "
    "`live_accuracy` adds them up, and the next run reuses them. The jobs `forecast` and `run` "
    "write it.",
    key=["origin", "date", "level", "model"],
    columns=[
        Column("origin", "date", "The last period of sales that the forecasts knew."),
        Column("date", "date", "The period that was forecast."),
        _LEVEL,
        Column("model", "string", "As in `live_accuracy`."),
        _STEP,
        Column("period", "string", "The kind of period, such as `week`."),
        Column("points", "long", "The number of forecasts that were scored."),
        Column("sold", "double", "The units that were sold."),
        Column("error", "double", "The sum of forecast minus sales."),
        Column("absolute_error", "double", "The sum of absolute errors."),
        Column("intervals", "long", "The number of forecasts with two or more quantiles."),
        Column("covered", "double", "How many of those had the sales between their outermost."),
        Column(
            "checksum", "double", "A sum of the date's sales. If it changes, they are rescored."
        ),
    ],
)
STORED_FITS = Schema(
    name="stored_fits",
    about=f"One row is one named part of the fits that an update reuses. {_ONLY_FOR_UPDATES}",
    key=["name"],
    columns=[
        Column(
            "name",
            "string",
            "`format_version`; `config`, a hash of the config and the package's version; `checks`, "
            "a checksum of each period's sales; `fitted_on`, the last period that the fit saw; "
            "`origins`, those of `stored_record`; `weights`, the blend's; `states`, the fitted "
            "models; or `shifts`, the calibration of orders.",
        ),
        Column("json", "string", "The part's value as JSON. Dates are days since 1970."),
    ],
)
STORED_RATES = Schema(
    name="stored_rates",
    about="One row says where one item's demand goes in one store when it is out of stock. "
    f"{_ONLY_FOR_UPDATES}",
    key=["store", "item"],
    columns=[
        Column("store", "string", "The store's id."),
        Column("item", "string", "The item's id."),
        Column("to_item", "array<string>", "The ids of its substitutes."),
        Column("rate", "array<double>", "The units that each gains for one that the item loses."),
    ],
)

PUBLISHED = (
    FORECAST_ARCHIVE,
    LIVE_ACCURACY,
    ARCHIVE_SCORES,
    STORED_FITS,
    STORED_RECORD,
    STORED_RATES,
)
