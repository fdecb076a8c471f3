"""Take off a substitute's history what it sold only because a rival was out of stock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.transference.fit.store_fit import ASSUMED
from retail_spark.transference.model.fitted import TransferenceFit
from retail_spark.transference.model.flows import switching_matrix

# Of a period's demand. Taking all of it would make the substitute look off the shelf.
MOST_BORROWED = 0.8


def substitution_rates(assortment: TransferenceFit) -> Dataset:
    """Rates that are only assumed are not acted on."""
    learnt = assortment.tables["walkoff"].where(f"evidence != '{ASSUMED}' and not implausible")
    rates = assortment.rates.select("store", "item", "to_item", "rate")
    return rates.join(learnt.select("store", "item"), ["store", "item"], "semi")


def remove_borrowed_demand(histories: SalesPanel, rates: Dataset, log: Log) -> SalesPanel:
    """The rival's history already holds that demand, so it would be ordered twice."""

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        units, lost, stocked = (stack(rows[name]) for name in ("units", "lost", "in_stock"))
        borrowed = (switching_matrix(rows).T @ fill_nan(lost)) * fill_nan(stocked, 1.0)
        kept = units - np.minimum(borrowed, MOST_BORROWED * units)
        return {"series": rows.assign(units=unstack(kept))}

    series = histories.series
    rows = series.join(rates, ["store", "item"], "left")
    schema = ", ".join(f"{name} {kind}" for name, kind in series.fields.items())
    task = Task("demand", ["store", "category"], work, {"series": schema}, ["item"])
    return replace(histories, series=run_batched(rows, task, log, histories.cells)["series"])
