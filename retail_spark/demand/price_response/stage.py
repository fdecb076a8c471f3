"""The zero-sales ensemble and price elasticities, fitted per category on executors."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from retail_spark.demand.price_response.elasticity import Evaluation, item_elasticities
from retail_spark.demand.price_response.ensemble import FORMS, fit_ensembles
from retail_spark.demand.price_response.learners import PAPER
from retail_spark.demand.price_response.training_rows import (
    CHECK,
    TEST,
    TRAIN,
    PriceRows,
    price_rows,
)
from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.errors import InputError
from retail_spark.options.demand import PriceResponseOptions
from retail_spark.panel.attributes import parse_attributes
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.series.nodes import latest_view, make_context

SAMPLE_CELLS = 2_000_000
LEAST_ROWS = 60
# Sales in a period with less stock than this say more about supply than about price.
LEAST_STOCK = 0.9
_SCHEMAS = {
    "price_response": (
        "category string, model string, form string, rmse double, weight double, threshold double, "
        "rmse_gain double, rmse_gain_error double, p_value double, marginal_effect double, "
        "marginal_effect_error double, overall_effect double, zero_share double, rows long"
    ),
    "elasticities": (
        "category string, item string, elasticity double, elasticity_low double, "
        "elasticity_high double, uplift_at_10_percent_off double, price_changes long, "
        "evidence string"
    ),
}


def price_response_tables(
    panel: SalesPanel, options: PriceResponseOptions, holidays: str | None, log: Log
) -> Tables:
    shape = panel.shape
    labels = panel.catalogue.item_labels[list(panel.catalogue.attributes)]
    if not shape.has_price:
        raise InputError("price-response needs prices. Name sales.columns.price or revenue.")
    context = make_context(shape, 1, holidays)

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(batch, shape)
        category = batch["category"].iloc[0]
        view = latest_view(block, context)
        view = replace(view, y=np.where(block.in_stock < LEAST_STOCK, np.nan, view.y))
        if (~np.isnan(view.y)).sum() < LEAST_ROWS or not (view.y > 0).any():
            notes.warn(
                "price_response", category, f"Left out: no sales, or under {LEAST_ROWS} rows."
            )
            return {}
        rng = np.random.default_rng(options.seed)
        attributes = parse_attributes(labels.loc[block.item].reset_index(drop=True))
        rows = price_rows(view, attributes, options.split == "time", options.max_rows, rng)
        results = {"elasticities": pd.DataFrame(item_elasticities(view))}
        if _can_fit(rows, category, notes):
            results["price_response"] = _evaluate(rows, options, rng)
        return {name: frame.assign(category=category) for name, frame in results.items()}

    sample = sample_whole(
        panel.series, ["category"], "store", SAMPLE_CELLS // shape.calendar.length
    )
    task = Task("price_response", ["category"], work, _SCHEMAS, ["store", "item"], no_result)
    return run_each(sample, task, log, panel.catalogue.items["category"].nunique(), panel.cells)


def _can_fit(rows: PriceRows, category: str, notes: Notes) -> bool:
    if not all((rows.part == part).sum() >= 5 for part in (TRAIN, CHECK, TEST)):
        notes.warn(
            "price_response", category, "Too few periods to split by time. Use split: random."
        )
        return False
    if not (rows.y == 0).any():
        notes.info("price_response", category, "No zero sales, so the three forms are the same.")
    if rows.x[:, 0].std() < 1e-9:
        rows.x[:, 0] = 0
        notes.warn(
            "price_response", category, "No item's price ever changed, so its effect is unknown."
        )
    return True


def _evaluate(
    rows: PriceRows, options: PriceResponseOptions, rng: np.random.Generator
) -> pd.DataFrame:
    names = [*PAPER, *(["xgboost"] if options.xgboost else [])]
    ensembles = fit_ensembles(rows.of(TRAIN), rows.of(CHECK), names, FORMS, options.seed)
    results = pd.DataFrame(map(asdict, Evaluation(rows, options.bootstrap, rng).results(ensembles)))
    return results.astype({"threshold": float}).assign(
        zero_share=(rows.y == 0).mean(), rows=len(rows.y)
    )
