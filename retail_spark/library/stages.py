"""The stages that start from sales.

Each takes a `Panel`, or a DataFrame of sales that has the default column names.
"""

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from retail_spark.library.keywords import (
    BacktestKeywords,
    ForecastKeywords,
    InventoryKeywords,
    PriceResponseKeywords,
    ScenarioKeywords,
    Section,
    SharesKeywords,
    TransferenceKeywords,
)
from retail_spark.library.panel import Panel, run_on_panel
from retail_spark.library.results import (
    BacktestTables,
    DemandTables,
    ForecastTables,
    OrderTables,
    PriceResponseTables,
    ScenarioTables,
    ShareTables,
    TransferenceTables,
)


def correct_demand(sales: Panel | DataFrame) -> DemandTables:
    """Estimate what would have sold had the shelves been full.

    If an item was in stock for a share f of a period, its demand is sales + (1 - f) * rate. The
    rate is a weighted average of the period's own rate of sale and the rate that was expected.

    Args:
        sales: Should have in_stock or days_available, or else runs of zeros are only flagged.

    Returns:
        `demand` by period, `lost_sales` by series, `adjustments` and `problems`.

    Example:
        >>> table = rs.correct_demand(panel).lost_sales
    """
    return DemandTables(run_on_panel("demand", sales, {}))


def estimate_transference(
    sales: Panel | DataFrame, **options: Unpack[TransferenceKeywords]
) -> TransferenceTables:
    """Say where each item's demand would go if it were delisted.

    After Mahalanobish, Mishra, Das and Misra, "Capturing Demand Transference in Retail".

    Args:
        sales: Results are best if it has prices and item attributes.
        method: `crowding`, a nested logit with a nest per attribute, or the paper's `loglog`.
        communities: `auto`, `category`, or an item column that groups substitutes.
        max_community: The most items in a community, for `auto`.
        intercepts: Whether `loglog` has an intercept for each `item` or each `attribute`.
        significance: The p-value above which `loglog` drops a term.
        interval: The coverage of the walk-off interval.
        validation: Whether to test the methods on past range changes.

    Returns:
        `transference` and `walkoff` by store, `chain_transference`, `chain_walkoff`, `communities`,
        `measured_walkoff` and `problems`. `substitution` with `crowding`, or `coefficients` and
        `similarity_scores` with `loglog`. If asked for, `validation` and `validation_events`.

    Example:
        >>> table = rs.estimate_transference(panel, communities="category").walkoff
    """
    return TransferenceTables(run_on_panel("transference", sales, {"transference": options}))


def play_scenario(
    sales: Panel | DataFrame,
    changes: DataFrame | None = None,
    *,
    transference: Section = None,
    **options: Unpack[ScenarioKeywords],
) -> ScenarioTables:
    """Work out the effect of given delistings and additions, and propose delistings.

    In each store, units after = before + added - cannibalised + transferred - delisted.

    Args:
        sales: As for `estimate_transference`.
        changes: Needs action (`delist` or `add`) and item. It may have store, and a new item's
            category, price, cost, name and attributes.
        transference: Options of `estimate_transference`.
        recommend: The keys of the config's `scenario.recommend`, for the proposals.
        columns: The column of `changes` for each role, where it has another name.

    Returns:
        `recommendations`, `proposed_listings`, `range_curve` and `problems`. With `changes`:
        `scenario`, `scenario_flows` and `scenario_summary`; `chain_scenario`,
        `chain_scenario_flows` and `chain_scenario_summary`; and with `loglog`, `scenario_paper`.

    Example:
        >>> changes = spark.createDataFrame([("delist", "i000")], ["action", "item"])
        >>> table = rs.play_scenario(panel, changes).scenario_summary
    """
    settings = {"scenario": options, "transference": transference}
    return ScenarioTables(run_on_panel("scenario", sales, settings, {"scenario": changes}))


def forecast_demand(
    sales: Panel | DataFrame,
    signals: DataFrame | None = None,
    *,
    overrides: DataFrame | None = None,
    archive: DataFrame | None = None,
    keep: int = 13,
    signal_options: Section = None,
    transference: Section = None,
    **options: Unpack[ForecastKeywords],
) -> ForecastTables:
    """Forecast every node of the hierarchy, and make the forecasts add up.

    Args:
        sales: Results are best if it has a plan of future prices and promotions.
        signals: Needs date, and a column for each outside series, such as search interest.
        overrides: Needs date, and units or factor. It may have until, and the columns of a node.
        archive: The `forecast_archive` that the last call returned.
        keep: How many forecast origins to keep in the archive.
        signal_options: The config's section `signals`.
        transference: Options of `estimate_transference`, for planned range changes.
        horizon: How many periods ahead to forecast.
        model: `auto`, or another of the models in docs/forecasting.md.
        members: The models that `auto` blends.
        checkpoint: The name on a hub, or the folder, of the model `chronos`.
        features: What models may see beside the history.
        reconcile: The reconciliation method, or `none`.
        middle_level: The columns of the level that `middle_out` starts from.
        reconcile_by: A column for each of whose values an executor reconciles separately.
        quantiles: The quantiles to forecast. The column for 0.1 is named q10.
        holidays: The country or region whose public holidays to use, such as `US-TX`.
        window: The number of periods that `moving_average` averages.
        search: The number of trials in the hyperparameter search.
        seasonal_arima: Whether ARIMA models a long season by seasonal orders, not Fourier terms.
        seed: The random seed for sampling and training.
        max_failed: The share of series for which a model may fail.
        training_rows: How many examples the pooled models learn from, over all their pools.
        guard: Whether to cap forecasts and orders at what a series' history supports.
        substitution: Whether to remove from a history the sales won in a rival's stock-outs.

    Returns:
        `forecasts` and their `explanations`, `life_cycle`, `adjustments`, `exceptions`, `history`,
        `forecast_archive`, `live_accuracy`, `archive_scores`, `feature_importance` and
        `problems`; with `auto`, `blend_weights`; with signals, `kept_signals`.

    Example:
        >>> table = rs.forecast_demand(panel, horizon=4, model="smoothing").forecasts
    """
    settings = {"forecast": options, "signals": signal_options, "transference": transference}
    frames = {"signals": signals, "overrides": overrides, "forecast_archive": archive}
    settings["archive"] = {"keep": keep}
    return ForecastTables(run_on_panel("forecast", sales, settings, frames))


def backtest_models(
    sales: Panel | DataFrame,
    signals: DataFrame | None = None,
    *,
    signal_options: Section = None,
    forecast: Section = None,
    **options: Unpack[BacktestKeywords],
) -> BacktestTables:
    """Compare models by forecasts from past origins, each of which sees nothing later.

    Args:
        sales: The prices and drivers that really occurred serve as each fold's plan.
        signals: As for `forecast_demand`.
        signal_options: The config's section `signals`.
        forecast: Options of `forecast_demand`.
        folds: The number of origins.
        end: The last period scored.
        step: The periods between origins. The default is the horizon.
        refit: The models are refitted once in this many folds.
        models: The models to compare. The default is the forecast's own.
        feature_sets: Lists of features, by name. Every model runs with each list.

    Returns:
        `backtest`, `accuracy`, `series_accuracy`, `model_tests`, `feature_importance` and
        `problems`; with `auto`, `blend_weights`; with signals, `kept_signals`.

    Example:
        >>> table = rs.backtest_models(panel, folds=2, models=["naive", "smoothing"]).accuracy
    """
    settings = {"backtest": options, "signals": signal_options, "forecast": forecast}
    return BacktestTables(run_on_panel("backtest", sales, settings, {"signals": signals}))


def plan_orders(
    sales: Panel | DataFrame,
    stock: DataFrame | None = None,
    terms: DataFrame | None = None,
    *,
    deliveries: DataFrame | None = None,
    overrides: DataFrame | None = None,
    forecast: Section = None,
    transference: Section = None,
    **options: Unpack[InventoryKeywords],
) -> OrderTables:
    """Propose orders, and replay the rule over the past to show its service and stock.

    Args:
        sales: As for `forecast_demand`.
        stock: Needs store, item and on_hand, and may have on_order. Without it, stock is zero.
        terms: Needs item, and any of the terms in docs/inventory.md. It may have store.
        deliveries: The open orders, with store, item, date and units.
        overrides: As for `forecast_demand`.
        forecast: Options of `forecast_demand`.
        transference: Options of `estimate_transference`.
        review: Periods between orders.
        lead_time: Periods until an order arrives.
        policy: `quantile`, or the normal safety-stock rule `rmse`.
        target: What the orders aim at.
        service: The cycle service or fill rate wanted.
        holding_cost: The cost of holding one unit for one period.
        shortage_cost: The cost of one unit of lost sales.
        waste_cost: The cost of one unit thrown away. By default it is as bad as one lost.
        order_cost: The cost of placing an order. It is reported, but not optimised.
        periods: How many past periods to replay.
        curve: The service targets to replay for the curve of service against stock.
        compare: Other `models`, `policies` and `cycles` to replay.
        substitution: Whether also to replay with unmet demand moving to other items.

    Returns:
        `orders`, `order_plan` and `chain_order_plan`; the replay's `inventory`, `inventory_summary`
        and `service_curve`; `life_cycle`, `adjustments`, `exceptions` and `problems`. With
        `compare`, `inventory_comparison`.

    Example:
        >>> table = rs.plan_orders(panel, lead_time=2, forecast={"model": "smoothing"}).orders
    """
    settings = {"inventory": options, "forecast": forecast, "transference": transference}
    frames = {
        "inventory.stock": stock,
        "inventory.terms": terms,
        "inventory.deliveries": deliveries,
        "overrides": overrides,
    }
    return OrderTables(run_on_panel("inventory", sales, settings, frames))


def estimate_price_response(
    sales: Panel | DataFrame, **options: Unpack[PriceResponseKeywords]
) -> PriceResponseTables:
    """Measure the effect of price on sales that are often zero.

    A classifier picks the rows that sell, regressions are fitted to those, and the members are
    blended with non-negative weights that sum to 1.

    Args:
        sales: Must have prices.
        split: How rows are divided for training, validation and test.
        xgboost: Whether to add XGBoost to OLS, ridge, lasso and the forest.
        max_rows: The most rows to sample from each category.
        bootstrap: The number of bootstrap draws behind the standard errors.
        seed: The random seed for sampling and training.

    Returns:
        `price_response` by category, `elasticities` by item, and `problems`.

    Example:
        >>> table = rs.estimate_price_response(panel, bootstrap=20).elasticities
    """
    return PriceResponseTables(run_on_panel("price-response", sales, {"price_response": options}))


def forecast_shares(sales: Panel | DataFrame, **options: Unpack[SharesKeywords]) -> ShareTables:
    """Forecast each item's share of its store's category. Needs the extra `neural`.

    After "Concurrent Neural Network" (arXiv 2009.14610): a network gives each item a weight w,
    and its share is scale * w / (1 + sum of w).

    Args:
        sales: Must have several items in a category.
        horizon: How many periods ahead to forecast. With a list, each horizon is scored.
        test_periods: How many of the last periods the models are scored on.
        refit: The number of test periods between updates of the models.
        scale: The upper bound on the sum of the shares, or a mapping from horizons to bounds.
        architectures: The networks to choose among, each as the sizes of its hidden layers.
        seed: The random seed for training.

    Returns:
        `shares`, `share_accuracy`, `share_dependence`, `share_contraction` and `problems`.

    Example:
        >>> table = rs.forecast_shares(panel, architectures=[[4]]).shares
    """
    return ShareTables(run_on_panel("shares", sales, {"shares": options}))
