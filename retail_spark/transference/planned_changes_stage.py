"""Work out how the plan's delistings and additions move the forecasts."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_forward, fill_nan, pad, safe_divide
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task, merge
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.transference.model.community_rows import in_shards
from retail_spark.transference.model.fitted import (
    StoreModels,
    TransferenceFit,
    item_rows,
    read_fits,
)
from retail_spark.transference.model.flows import change_range
from retail_spark.transference.tables import PLANNED_CHANGES

# This stage reads plans and fits but no history, so its work is a small part of the panel's.
PANEL_CELLS_PER_CELL = 20


def planned_range_changes(
    fit: TransferenceFit, panel: SalesPanel, horizon: int, log: Log
) -> Dataset:
    """The table `PLANNED_CHANGES`, for each store and community whose plan states `listed`."""
    method = fit.method
    members = fit.members.drop("category")
    plans = panel.series.select("store", "item", "listed").join(members, ["item"])

    def apply_plans(rows: pd.DataFrame, notes: Notes) -> Results:
        # Fits and plans travel in one table, and only a plan's row has an item.
        is_plan = rows["item"].notna()
        stated = rows[is_plan]
        if len(stated):
            stated = stated[~np.isnan(stack(stated["listed"])).all(axis=1)]
        keys = ["store", "community"]
        is_planned = pd.MultiIndex.from_frame(rows[keys]).isin(
            pd.MultiIndex.from_frame(stated[keys])
        )
        fits = rows[(is_planned & ~is_plan) | rows["state"].notna()]
        return merge(
            {"moves": _changes(stores, stated, horizon)} for stores in read_fits(fits, method)
        )

    task = Task(
        name="range changes",
        keys=["community", "shard"],
        order=["store", "item"],
        work=apply_plans,
        schemas={"moves": PLANNED_CHANGES},
    )
    cells = panel.cells // PANEL_CELLS_PER_CELL
    rows = in_shards(fit.fits.append(plans), fit.communities, fit.shards)
    return run_batched(rows, task, log, cells)["moves"]


def _planned_listing(stores: StoreModels, plans: pd.DataFrame, horizon: int) -> Array:
    """Shape (store, item, step): 1 if listed, 0 if not, and NaN until the plan first says."""
    own_plans = plans[plans["community"] == stores.community.name]
    store = pd.Index(stores.rows["store"]).get_indexer(own_plans["store"])
    item = pd.Index(stores.community.items).get_indexer(own_plans["item"])
    planned = fill_forward(pad(stack(own_plans["listed"]), horizon))
    has_fit = store >= 0
    listed = np.full((*stores.current.shape, horizon), np.nan)
    listed[store[has_fit], item[has_fit]] = planned[has_fit]
    return listed


def _changes(stores: StoreModels, plans: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Play each step's planned range as a scenario that starts from today's."""
    current = stores.current
    model = stores.demand_model()
    listed = _planned_listing(stores, plans, horizon)
    factor = np.ones_like(listed)
    start = np.zeros_like(listed)
    for step in range(horizon):
        planned = fill_nan(listed[..., step], current) > 0
        change = change_range(model, current, planned)
        growth = safe_divide(change.after, change.before, 1)
        factor[..., step] = np.where(current, growth, listed[..., step] != 0)
        start[..., step] = change.after / stores.unit_size() * ~current
    rows = item_rows(stores.store_ids, stores.community.items, np.ones_like(current))
    return rows.assign(
        factor=unstack(factor.reshape(-1, horizon)), start=unstack(start.reshape(-1, horizon))
    )
