"""The zero-sales ensemble and price elasticities, fitted per category on executors."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from retail_spark.demand.constants import (
    MIN_CATEGORY_ROWS,
    MIN_SPLIT_ROWS,
    PRICE_RESPONSE_MIN_STOCK,
)
from retail_spark.demand.price_response.elasticity import item_elasticities
from retail_spark.demand.price_response.ensemble import FORMS, fit_ensembles
from retail_spark.demand.price_response.evaluation import Evaluation
from retail_spark.demand.price_response.learners import PAPER
from retail_spark.demand.price_response.training_rows import (
    TEST,
    TRAIN,
    VALIDATION,
    PriceRows,
    price_rows,
)
from retail_spark.demand.tables import ELASTICITIES, PRICE_RESPONSE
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

# A category is cut to a sample of whole stores with about this many series-periods, to bound
# memory.
SAMPLE_CELLS = 2_000_000


def price_response_tables(
    panel: SalesPanel, options: PriceResponseOptions, holidays: str | None, log: Log
) -> Tables:
    """The tables `price_response` and `elasticities`. `holidays` is a region's code."""
    shape = panel.shape
    labels = panel.catalogue.item_labels[list(panel.catalogue.attributes)]
    store_labels = panel.catalogue.store_labels
    if not shape.has_price:
        raise InputError("price-response needs prices. Name sales.columns.price or revenue.")
    context = make_context(shape, horizon=1, holidays=holidays)

    def fit_category(batch: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(batch, shape)
        category = batch["category"].iloc[0]
        view = latest_view(block, context)
        short_of_stock = block.in_stock < PRICE_RESPONSE_MIN_STOCK
        view = replace(view, y=np.where(short_of_stock, np.nan, view.y))
        if (~np.isnan(view.y)).sum() < MIN_CATEGORY_ROWS or not (view.y > 0).any():
            message = f"Left out: no sales, or under {MIN_CATEGORY_ROWS} rows."
            notes.warn("price_response", category, message)
            return {}
        rng = np.random.default_rng(options.seed)
        attributes = parse_attributes(labels.loc[block.item].reset_index(drop=True))
        # The paper controls for the type of store.
        attributes += parse_attributes(store_labels.loc[block.store].reset_index(drop=True))
        by_time = options.split == "time"
        rows = price_rows(view, attributes, by_time=by_time, max_rows=options.max_rows, rng=rng)
        results = {"elasticities": pd.DataFrame(item_elasticities(view))}
        if _prepare_for_fit(rows, category, notes):
            results["price_response"] = _fit_and_evaluate(rows, options, rng)
        return {name: frame.assign(category=category) for name, frame in results.items()}

    max_series = SAMPLE_CELLS // shape.calendar.length
    sample = sample_whole(panel.series, ["category"], "store", max_series)
    task = Task(
        name="price_response",
        keys=["category"],
        work=fit_category,
        schemas={"price_response": PRICE_RESPONSE, "elasticities": ELASTICITIES},
        order=["store", "item"],
        fallback=no_result,
    )
    category_count = panel.catalogue.items["category"].nunique()
    return run_each(sample, task, log, groups=category_count, cells=panel.cells)


def _prepare_for_fit(rows: PriceRows, category: str, notes: Notes) -> bool:
    """Whether every split has enough rows. It also notes what the rows cannot show, and sets a
    price that never changed to exactly zero, so that rounding noise is given no effect."""
    if any((rows.split == split).sum() < MIN_SPLIT_ROWS for split in (TRAIN, VALIDATION, TEST)):
        message = "Too few periods to split by time. Use split: random."
        notes.warn("price_response", category, message)
        return False
    if not (rows.y == 0).any():
        notes.info("price_response", category, "No zero sales, so the three forms are the same.")
    if rows.x[:, 0].std() < 1e-9:
        rows.x[:, 0] = 0
        message = "No item's price ever changed, so its effect is unknown."
        notes.warn("price_response", category, message)
    return True


def _fit_and_evaluate(
    rows: PriceRows, options: PriceResponseOptions, rng: np.random.Generator
) -> pd.DataFrame:
    names = [*PAPER, "xgboost"] if options.xgboost else PAPER
    ensembles = fit_ensembles(
        rows.of(TRAIN), rows.of(VALIDATION), names=names, forms=FORMS, seed=options.seed
    )
    results = Evaluation(rows, options.bootstrap, rng).results(ensembles)
    table = pd.DataFrame([asdict(result) for result in results]).astype({"threshold": float})
    return table.assign(zero_share=(rows.y == 0).mean(), rows=len(rows.y))
