"""The tables of repairs, demand and the price response.

In the shapes of arrays, `past` is the number of periods of history.
"""

from retail_spark.engine.schema import Column, Schema
from retail_spark.panel.tables import PANEL, SERIES_KEY

_DATE = Column("date", "date", "The date of the period.")
_CATEGORY = Column("category", "string", "The category of the items.")


def _panel_with(*redefined: Column) -> list[Column]:
    """The panel's columns, with some given a new meaning."""
    by_name = {column.name: column for column in redefined}
    return [by_name.get(column.name, column) for column in PANEL.columns]


_SOLD = Column(
    "sold",
    "array<double>",
    "Shape: past. The units as they were recorded, before any repair, with negative ones raised to "
    "zero.",
)
_REVISIONS = Column(
    "revisions",
    "array<double>",
    "Shape: revisions x 3. The repairs that later periods changed, as the triples that "
    "`panel.revisions.Revisions` reads.",
)

REPAIRED_PANEL = Schema(
    name="repaired_panel",
    about="One row is a series of the panel, with its wrong quantities and prices repaired.",
    key=("store", "item"),
    columns=(
        *_panel_with(
            Column(
                "units",
                "array<double>",
                "Shape: past. The units after repairs, or null where the input had no row.",
            )
        ),
        _SOLD,
        _REVISIONS,
    ),
)

HISTORIES = Schema(
    name="histories",
    about=(
        "One row is the history that forecasts learn from for one series. It is repaired, "
        "corrected for stock-outs, and passed on to any successor. New series get a row too."
    ),
    key=("store", "item"),
    columns=(
        *_panel_with(
            Column(
                "units",
                "array<double>",
                "Shape: past. The estimated demand, which is the repaired units plus `lost`. It is "
                "null where the input had no row.",
            )
        ),
        _SOLD,
        Column(
            "lost",
            "array<double>",
            "Shape: past, or empty without stock data. The units that stock-outs hid.",
        ),
        _REVISIONS,
        Column(
            "pattern",
            "array<double>",
            "Shape: past, or empty. For a new series, the units of the series that it is like or "
            "will replace.",
        ),
        Column(
            "window",
            "array<double>",
            "Shape: 2. The first coming period in which the series may be sold, and the one after "
            "its last, counted from 0.",
        ),
        Column(
            "note",
            "string",
            "A sentence that names the series' predecessor, successor or analogue, or null.",
        ),
    ),
)

PACKED_DEMAND = Schema(
    name="packed_demand",
    about="One row is a series of the table `demand`, before its arrays are exploded into rows.",
    key=("store", "item"),
    columns=(
        *SERIES_KEY,
        Column(
            "units", "array<double>", "Shape: past. It is null off the shelf and where unknown."
        ),
        Column("demand", "array<double>", "Shape: past."),
        Column("in_stock", "array<double>", "Shape: past."),
        Column("suspected_stockout", "array<boolean>", "Shape: past."),
    ),
)

ADJUSTMENTS = Schema(
    name="adjustments",
    about=(
        "One row is a quantity or a price that looked wrong, and the value that the models used in "
        "its place. Every job that models sales writes it."
    ),
    key=("store", "item", "date", "column"),
    columns=(
        *SERIES_KEY,
        _DATE,
        Column("column", "string", "Which value looked wrong: `units` or `price`."),
        Column(
            "original",
            "double",
            "The period's value before the repair, in units or in money per unit.",
        ),
        Column(
            "used",
            "double",
            "The value that the models used. With `sales.outliers: keep` it equals `original`.",
        ),
        Column("reason", "string", "A sentence that says why the value looked wrong."),
    ),
)

DEMAND = Schema(
    name="demand",
    about=(
        "One row is a period in which an item was on a store's shelf, with its sales and its "
        "estimated demand. The jobs `demand` and `run` write it."
    ),
    key=("store", "item", "date"),
    columns=(
        *SERIES_KEY,
        _DATE,
        Column(
            "units",
            "double",
            "The units sold as they were recorded, before any repair. It is 0 where there was no "
            "row, or where returns exceeded sales.",
        ),
        Column(
            "demand",
            "double",
            "The units that would have sold with a full shelf. It is never below `units`, and "
            "equals them where no stock-out is stated.",
        ),
        Column(
            "in_stock",
            "double",
            "The share of the period in stock, from 0 to 1, or null where that was not stated.",
        ),
        Column(
            "suspected_stockout",
            "boolean",
            "Whether the period has no stated stock and lies in a run of zeros that is too long "
            "for the item's rate of sale. Such a period is not corrected.",
        ),
    ),
)

LOST_SALES = Schema(
    name="lost_sales",
    about=(
        "One row sums what stock-outs cost an item in a store over the whole history. The jobs "
        "`demand` and `run` write it."
    ),
    key=("store", "item"),
    columns=(
        *SERIES_KEY,
        Column("category", "string", "The item's category."),
        Column("units", "double", "The units sold, as they were recorded."),
        Column("lost_units", "double", "The estimated demand less the units sold."),
        Column(
            "lost_revenue",
            "double",
            "The lost units times each period's price, in the currency of the sales. It is null "
            "without prices.",
        ),
        Column(
            "lost_share",
            "double",
            "The lost units as a fraction of the demand, or null if there was no demand.",
        ),
        Column(
            "stockout_periods",
            "long",
            "The number of periods that were stated to be less than fully in stock.",
        ),
        Column(
            "suspected_periods",
            "long",
            "The number of periods that the table `demand` flags as `suspected_stockout`.",
        ),
    ),
)

PRICE_RESPONSE = Schema(
    name="price_response",
    about=(
        "One row scores one model of the zero-sales ensemble, in one form, on a category's test "
        "rows. The job `price-response` writes it."
    ),
    key=("category", "model", "form"),
    columns=(
        _CATEGORY,
        Column(
            "model",
            "string",
            "One of `ols`, `ridge`, `lasso`, `forest` and `xgboost`, or `ensemble` for their "
            "blend.",
        ),
        Column("form", "string", "How zero sales are treated: `plain`, `censored` or `expected`."),
        Column("rmse", "double", "The root mean squared error on the test rows, in units."),
        Column(
            "weight",
            "double",
            "The model's weight in the ensemble of its form. The ensemble's own row has 1.",
        ),
        Column(
            "threshold",
            "double",
            "The chance of zero above which a `censored` member predicts zero. It is null in the "
            "other forms, for the ensemble, and where no classifier was fitted.",
        ),
        Column(
            "rmse_gain",
            "double",
            "The RMSE of the same model in the `plain` form less this one's, in units. It is "
            "positive where this form is better.",
        ),
        Column(
            "rmse_gain_error",
            "double",
            "The standard error of the gain, from a bootstrap over items. It is null for the "
            "`plain` form, and where the draws cannot differ.",
        ),
        Column(
            "p_value", "double", "The two-sided p-value of the gain, by the normal approximation."
        ),
        Column(
            "marginal_effect",
            "double",
            "The change in units per unit of log price, on the rows that the classifier expects to "
            "sell. It estimates the effect on latent demand.",
        ),
        Column(
            "marginal_effect_error",
            "double",
            "The bootstrap standard error of the marginal effect.",
        ),
        Column(
            "overall_effect",
            "double",
            "The change in units per unit of log price on all test rows, including those that "
            "switch to or from zero.",
        ),
        Column(
            "zero_share",
            "double",
            "The fraction of the category's sampled rows that have no sales.",
        ),
        Column(
            "rows",
            "long",
            "The number of rows sampled for training, validation and testing together.",
        ),
    ),
)

ELASTICITIES = Schema(
    name="elasticities",
    about=(
        "One row is an item's price elasticity over the sampled stores. The job `price-response` "
        "writes it."
    ),
    key=("category", "item"),
    columns=(
        Column("category", "string", "The item's category."),
        Column("item", "string", "The item's id."),
        Column(
            "elasticity",
            "double",
            "The per cent change in units for a rise of 1% in the price, with promotions and "
            "season held equal. It is null if no price in the category changed.",
        ),
        Column("elasticity_low", "double", "The lower end of its 95% interval."),
        Column("elasticity_high", "double", "The upper end of its 95% interval."),
        Column(
            "uplift_at_10_percent_off",
            "double",
            "The fraction by which a price cut of 10% raises the units sold.",
        ),
        Column(
            "price_changes",
            "long",
            "How often the item's price moved by more than about 1% from one period to the next, "
            "summed over the sampled stores.",
        ),
        Column(
            "evidence",
            "string",
            "What the estimate rests on: `own_prices`, `category` where the item's own price "
            "hardly moved, or `none`.",
        ),
    ),
)

PUBLISHED = (ADJUSTMENTS, DEMAND, LOST_SALES, PRICE_RESPONSE, ELASTICITIES)
