"""Move forecasts by the plan's range changes."""

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_forward, fill_nan, pad, safe_divide
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task, merge
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.transference.model.fitted import Stores, TransferenceFit, by_item
from retail_spark.transference.model.flows import change_range


def planned_range_changes(
    assortment: TransferenceFit, panel: SalesPanel, horizon: int, log: Log
) -> Dataset:
    """store, item, and for each step: `factor` on a forecast, and `start`, the units of an item
    that has none."""
    read = assortment.read
    members = assortment.members.drop("category")
    plans = panel.series.select("store", "item", "listed").join(members, ["item"])

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        is_plan = rows["item"].notna()
        stated = rows[is_plan]
        stated = stated[~np.isnan(stack(stated["listed"])).all(axis=1)] if len(stated) else stated
        fits = rows[~is_plan].merge(stated[["store", "community"]].drop_duplicates())
        return merge({"moves": _moves(stores, stated, horizon)} for stores in read(fits))

    schema = "store string, item string, factor array<double>, start array<double>"
    task = Task("range changes", ["community", "store"], work, {"moves": schema})
    return run_batched(assortment.fits.append(plans), task, log, panel.cells // 20)["moves"]


def _moves(stores: Stores, plans: pd.DataFrame, horizon: int) -> pd.DataFrame:
    current = stores.current
    items = pd.Index(stores.community.items)
    market = stores.market()
    listed = np.full((*current.shape, horizon), np.nan)
    own = plans[plans["community"] == stores.community.name]
    row = pd.Index(stores.rows["store"]).get_indexer(own["store"])
    planned = fill_forward(pad(stack(own["listed"]), horizon))
    listed[row[row >= 0], items.get_indexer(own["item"])[row >= 0]] = planned[row >= 0]
    factor = np.ones_like(listed)
    start = np.zeros_like(listed)
    for step in range(horizon):
        change = change_range(market, current, fill_nan(listed[..., step], current) > 0)
        factor[..., step] = np.where(
            current, safe_divide(change.after, change.before, 1), listed[..., step] != 0
        )
        start[..., step] = change.after * ~current
    rows = by_item(stores.rows["store"].to_numpy(), items.to_numpy(), np.ones_like(current))
    return rows.assign(
        factor=unstack(factor.reshape(-1, horizon)), start=unstack(start.reshape(-1, horizon))
    )
