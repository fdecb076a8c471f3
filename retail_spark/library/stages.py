"""The stages that start from sales. Plain sales with the default column names do for a panel."""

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
from retail_spark.library.panel import Panel, on_sales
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

    A period that was a share f in stock has demand = sales + (1 - f) * rate, where the rate weighs
    the period's own pace against what was expected of it.

    Args:
        sales: With in_stock or days_available. Without, long runs of zeros are only flagged.

    Returns:
        `demand` by period, `lost_sales` by series, `adjustments` and `problems`.

    Example:
        >>> table = rs.correct_demand(panel).lost_sales
    """
    return DemandTables(on_sales("demand", sales, {}))


def estimate_transference(
    sales: Panel | DataFrame, **options: Unpack[TransferenceKeywords]
) -> TransferenceTables:
    """Say where each item's demand would go if it were delisted.

    After Mahalanobish, Mishra, Das and Misra, "Capturing Demand Transference in Retail".

    Args:
        sales: Best with prices and item attributes.
        method: `crowding`, a nested logit with a nest per attribute, or the paper's `loglog`.
        communities: `auto`, `category`, or an item column that groups substitutes.
        max_community: The most items in a community, for `auto`.
        intercepts: By item or by attribute, for `loglog`.
        significance: The p-value above which `loglog` drops a term.
        interval: The coverage of the walk-off interval.
        validation: Whether to test the methods on past range changes.

    Returns:
        `transference` and `walkoff` by store, `chain_transference`, `chain_walkoff`, `communities`,
        `measured_walkoff` and `problems`. `substitution` with `crowding`, or `coefficients` with
        `loglog`. If asked for, `validation` and `validation_events`.

    Example:
        >>> table = rs.estimate_transference(panel, communities="category").walkoff
    """
    return TransferenceTables(on_sales("transference", sales, {"transference": options}))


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
        changes: action (`delist` or `add`) and item; optionally store, and a new item's facts.
        transference: Options of `estimate_transference`.
        recommend: The keys of the config's `scenario.recommend`, for the proposals.
        columns: Role to column name, in `changes`.

    Returns:
        `recommendations`, `proposed_listings`, `range_curve` and `problems`. With `changes`:
        `scenario`, `scenario_flows` and `scenario_summary`; `chain_scenario`,
        `chain_scenario_flows` and `chain_scenario_summary`; and with `loglog`, `scenario_paper`.

    Example:
        >>> changes = spark.createDataFrame([("delist", "i000")], ["action", "item"])
        >>> table = rs.play_scenario(panel, changes).scenario_summary
    """
    settings = {"scenario": options, "transference": transference}
    return ScenarioTables(on_sales("scenario", sales, settings, {"scenario": changes}))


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
        sales: Best with a plan of future prices and promotions.
        signals: date, and a column for each outside series, such as search interest.
        overrides: date, and units or factor; optionally until, and the columns of a node.
        archive: The `forecast_archive` that the last call returned.
        keep: The origins to keep in it.
        signal_options: The config's section `signals`.
        transference: Options of `estimate_transference`, for planned range changes.
        horizon: Periods ahead.
        model: `auto`, or another of the models in docs/forecasting.md.
        features: What models may see beside the history.
        reconcile: The method, or `none`.
        middle_level: The level's columns, for `middle_out`.
        reconcile_by: A column whose parts are reconciled apart, on executors.
        quantiles: Written as q10 and so on.
        holidays: A country, or part of one, such as `US-TX`.
        window: Periods in `moving_average`.
        search: Trials of the hyperparameter search.
        seasonal_arima: Seasonal orders for a long season, in place of Fourier terms.
        seed: For sampling and training.
        max_failed: The share of series for which a model may fail.
        training_rows: Examples that pooled models learn from, over all their pools.
        guard: Whether to hold forecasts and orders that nothing in a series supports.
        substitution: Whether to take off a history what it sold in a rival's stock-outs.

    Returns:
        `forecasts` and their `explanations`, `life_cycle`, `adjustments`, `exceptions`, `history`,
        `forecast_archive`, `live_accuracy`, `feature_importance` and `problems`; with `auto`,
        `blend_weights`.

    Example:
        >>> table = rs.forecast_demand(panel, horizon=4, model="smoothing").forecasts
    """
    settings = {"forecast": options, "signals": signal_options, "transference": transference}
    frames = {"signals": signals, "overrides": overrides, "forecast_archive": archive}
    return ForecastTables(
        on_sales("forecast", sales, {**settings, "archive": {"keep": keep}}, frames)
    )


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
        step: Periods between origins; by default the horizon.
        refit: Refit every this many folds.
        models: By default the forecast's own.
        feature_sets: Name to features. Every model runs with each.

    Returns:
        `backtest`, `accuracy`, `series_accuracy`, `model_tests`, `feature_importance` and
        `problems`; with `auto`, `blend_weights`.

    Example:
        >>> table = rs.backtest_models(panel, folds=2, models=["naive", "smoothing"]).accuracy
    """
    settings = {"backtest": options, "signals": signal_options, "forecast": forecast}
    return BacktestTables(on_sales("backtest", sales, settings, {"signals": signals}))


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
        stock: store, item and on_hand; optionally on_order. Without it, shelves count as empty.
        terms: item, and any of the terms in docs/inventory.md; optionally store.
        deliveries: Open orders: store, item, date and units.
        overrides: As for `forecast_demand`.
        forecast: Options of `forecast_demand`.
        transference: Options of `estimate_transference`.
        review: Periods between orders.
        lead_time: Periods until an order arrives.
        policy: `quantile`, or the normal safety-stock rule `rmse`.
        target: What the orders aim at.
        service: The cycle service or fill rate wanted.
        holding_cost: Per unit and period.
        shortage_cost: Per unit lost.
        waste_cost: Per unit thrown away; by default as bad as one lost.
        order_cost: Per order; reported, not optimised.
        periods: How many to replay.
        curve: Targets on the curve of service against stock.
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
    return OrderTables(on_sales("inventory", sales, settings, frames))


def estimate_price_response(
    sales: Panel | DataFrame, **options: Unpack[PriceResponseKeywords]
) -> PriceResponseTables:
    """Measure the effect of price on sales that are often zero.

    A classifier picks the rows that sell, regressions are fitted to those, and the members are
    blended with non-negative weights that sum to 1.

    Args:
        sales: With prices.
        split: How rows are divided for training, validation and test.
        xgboost: Whether to add XGBoost to OLS, ridge, lasso and the forest.
        max_rows: Sampled per category.
        bootstrap: Draws behind the standard errors.
        seed: For sampling and training.

    Returns:
        `price_response` by category, `elasticities` by item, and `problems`.

    Example:
        >>> table = rs.estimate_price_response(panel, bootstrap=20).elasticities
    """
    return PriceResponseTables(on_sales("price-response", sales, {"price_response": options}))


def forecast_shares(sales: Panel | DataFrame, **options: Unpack[SharesKeywords]) -> ShareTables:
    """Forecast each item's share of its store's category. Needs the extra `neural`.

    After "Concurrent Neural Network" (arXiv 2009.14610): a network gives each item a weight w,
    and its share is scale * w / (1 + sum of w).

    Args:
        sales: With several items in a category.
        horizon: Periods ahead; a list scores each.
        test_periods: The last periods, on which the models are scored.
        refit: Test periods between updates of the models.
        scale: What the shares sum to at most.
        architectures: Hidden layers to choose among.
        seed: For training.

    Returns:
        `shares`, `share_accuracy`, `share_dependence`, `share_contraction` and `problems`.

    Example:
        >>> table = rs.forecast_shares(panel, architectures=[[4]]).shares
    """
    return ShareTables(on_sales("shares", sales, {"shares": options}))
