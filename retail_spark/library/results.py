"""The results of the library's functions: dictionaries whose tables are also attributes."""

from typing import TYPE_CHECKING

from pyspark.sql import DataFrame


class StageTables(dict[str, DataFrame]):
    problems: DataFrame

    if not TYPE_CHECKING:
        # This is hidden from type checkers, so that they catch a misspelt table name.
        def __getattr__(self, name: str) -> DataFrame:
            if name not in self:
                raise AttributeError(f"There is no table '{name}' here, only {', '.join(self)}.")
            return self[name]


class DemandTables(StageTables):
    demand: DataFrame
    lost_sales: DataFrame
    adjustments: DataFrame


class TransferenceTables(StageTables):
    communities: DataFrame
    transference: DataFrame
    walkoff: DataFrame
    chain_transference: DataFrame
    chain_walkoff: DataFrame
    measured_walkoff: DataFrame
    substitution: DataFrame
    coefficients: DataFrame
    similarity_scores: DataFrame
    validation: DataFrame
    validation_events: DataFrame


class ScenarioTables(StageTables):
    recommendations: DataFrame
    proposed_listings: DataFrame
    range_curve: DataFrame
    scenario: DataFrame
    scenario_flows: DataFrame
    scenario_summary: DataFrame
    scenario_paper: DataFrame
    chain_scenario: DataFrame
    chain_scenario_flows: DataFrame
    chain_scenario_summary: DataFrame


class ForecastTables(StageTables):
    forecasts: DataFrame
    explanations: DataFrame
    life_cycle: DataFrame
    adjustments: DataFrame
    exceptions: DataFrame
    history: DataFrame
    forecast_archive: DataFrame
    live_accuracy: DataFrame
    archive_scores: DataFrame
    feature_importance: DataFrame
    kept_signals: DataFrame
    blend_weights: DataFrame


class BacktestTables(StageTables):
    backtest: DataFrame
    accuracy: DataFrame
    series_accuracy: DataFrame
    model_tests: DataFrame
    feature_importance: DataFrame
    kept_signals: DataFrame
    blend_weights: DataFrame


class OrderTables(StageTables):
    orders: DataFrame
    order_plan: DataFrame
    chain_order_plan: DataFrame
    life_cycle: DataFrame
    adjustments: DataFrame
    exceptions: DataFrame
    inventory: DataFrame
    inventory_summary: DataFrame
    inventory_comparison: DataFrame
    service_curve: DataFrame


class PriceResponseTables(StageTables):
    price_response: DataFrame
    elasticities: DataFrame


class ShareTables(StageTables):
    shares: DataFrame
    share_accuracy: DataFrame
    share_dependence: DataFrame
    share_contraction: DataFrame


class ReconciledTables(StageTables):
    forecasts: DataFrame


class GravityTables(StageTables):
    gravity_shares: DataFrame
    gravity_parameters: DataFrame
    gravity_forecasts: DataFrame
    gravity_errors: DataFrame
    gravity_accuracy: DataFrame
