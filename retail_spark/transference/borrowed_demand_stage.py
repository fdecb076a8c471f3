"""Remove from a substitute's history what it sold only because a rival was out of stock."""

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
from retail_spark.transference.constants import ASSUMED, MAX_BORROWED_SHARE
from retail_spark.transference.model.fitted import TransferenceFit
from retail_spark.transference.model.flows import pair_matrices


def substitution_rates(fit: TransferenceFit) -> Dataset:
    """The rows of `RATES` that are safe to act on: neither assumed nor implausible.

    Their `rate` is the units that a substitute gains for each one that the item loses.
    """
    learnt = fit.tables["walkoff"].where(f"evidence != '{ASSUMED}' and not implausible")
    rates = fit.rates.select("store", "item", "to_item", rate="gain")
    return rates.join(learnt.select("store", "item"), ["store", "item"], "semi")


def remove_borrowed_demand(histories: SalesPanel, rates: Dataset, log: Log) -> SalesPanel:
    """Lower each item's units by its share of what its rivals lost in stock-outs.

    The rival's corrected history already holds that demand, so it would be ordered twice.
    """

    def subtract_borrowed(rows: pd.DataFrame, notes: Notes) -> Results:
        units = stack(rows["units"])
        lost = fill_nan(stack(rows["lost"]))
        in_stock = fill_nan(stack(rows["in_stock"]), 1.0)
        [gains] = pair_matrices(rows, "rate")
        borrowed = (gains.T @ lost) * in_stock
        own_units = units - np.minimum(borrowed, MAX_BORROWED_SHARE * units)
        return {"series": rows.assign(units=unstack(own_units))}

    series = histories.series
    task = Task(
        name="demand",
        keys=["store", "category"],
        work=subtract_borrowed,
        schemas={"series": series.fields},
        order=["item"],
    )
    with_rates = series.join(rates, ["store", "item"], "left")
    return replace(histories, series=run_batched(with_rates, task, log, histories.cells)["series"])
