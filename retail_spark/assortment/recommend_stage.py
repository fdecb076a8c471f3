"""Propose delistings for every store and category."""

import numpy as np
import pandas as pd

from retail_spark.arrays import known
from retail_spark.assortment.fitted import Assortment, Stores
from retail_spark.assortment.recommend import Offer, recommend
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import fields
from retail_spark.engine.task import Results, Task, no_result
from retail_spark.errors import InputError, some
from retail_spark.options.assortment import RecommendOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

_PICKS = (
    "store string, category string, rank int, item string, objective string, units double, "
    "value double, loss double, walkoff double"
)


def propose_delistings(
    assortment: Assortment, panel: SalesPanel, options: RecommendOptions, log: Log
) -> Dataset:
    read, objective = assortment.read, _objective(panel, options, log)

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        picks = []
        for category, rows in batch.groupby("category"):
            names, groups = pd.Index(rows["store"].unique()), list(read(rows))
            offers = [_offer(stores, names, objective, options) for stores in groups]
            picks += [
                (
                    names[p.store],
                    category,
                    p.rank,
                    groups[p.offer].community.items[p.item],
                    objective,
                    p.units,
                    p.value,
                    p.loss,
                    p.walkoff,
                )
                for p in recommend(offers, options.count)
            ]
        return {"picks": pd.DataFrame(picks, columns=list(fields(_PICKS)))}

    task = Task(
        "recommendations", ["category", "store"], work, {"picks": _PICKS}, ["community"], no_result
    )
    return run_batched(assortment.fits, task, log, assortment.cells)["picks"]


def _objective(panel: SalesPanel, options: RecommendOptions, notes: Notes) -> str:
    items = panel.catalogue.items
    if unknown := sorted(set(options.keep) - set(items.index)):
        raise InputError(
            f"scenario.recommend.keep names unknown items: {some(unknown)}. Check the ids."
        )
    uncosted = items.index[items["sold"] & items["cost"].isna()]
    if options.objective == "margin" and (len(uncosted) or not panel.shape.has_price):
        raise InputError(
            "The objective margin needs prices, and a cost for every item in items.columns.cost"
            + (f"; there is none for {some(uncosted)}." if len(uncosted) else ".")
        )
    if not panel.shape.has_price:
        notes.info(
            "recommendations", "price", "With no prices, items are ranked by the units lost."
        )
    return options.objective if panel.shape.has_price else "units"


def _offer(stores: Stores, names: pd.Index, objective: str, options: RecommendOptions) -> Offer:
    price, community = stores.price, stores.community
    value = {"units": np.ones_like(price), "revenue": price, "margin": price - community.cost}[
        objective
    ]
    # An item of unknown worth must not look free to drop.
    allowed = ~np.isin(community.items, options.keep) & ~np.isnan(value)
    return Offer(
        stores.market(),
        names.get_indexer(stores.rows["store"]),
        stores.current,
        known(value),
        allowed,
    )
