"""Advice on the range of every category: delistings, listings, and the curve between them."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan
from retail_spark.engine.dataset import Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import InputError, list_first
from retail_spark.options.transference import RecommendOptions
from retail_spark.panel.catalogue import UNKNOWN, Catalogue
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.transference.advice.offer import Offer
from retail_spark.transference.advice.range_curve import curve
from retail_spark.transference.advice.recommend import delistings, listings
from retail_spark.transference.model.fitted import Stores, TransferenceFit

_PICK = "store string, category string, rank int, item string, objective string, units double"
_ADVICE = {
    "recommendations": (
        f"{_PICK}, value double, loss double, walkoff double, loss_low double, loss_high double, "
        "cluster string"
    ),
    "proposed_listings": (
        f"{_PICK}, value double, gain double, gain_low double, gain_high double, "
        "incrementality double, cluster string"
    ),
    "range_curve": (
        "store string, category string, items int, value double, value_low double, "
        "value_high double, range string, objective string, cluster string"
    ),
}
# Searching a range costs about as much as this many passes over its fits.
SEARCH_WEIGHT = 20


def advise_on_range(
    assortment: TransferenceFit, panel: SalesPanel, options: RecommendOptions, log: Log
) -> Tables:
    read = assortment.read
    objective = _objective(panel, options, log)
    sold = frozenset(assortment.tables["walkoff"].distinct("item"))

    def advise(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        names = pd.Index(rows["cluster"].unique())
        groups = list(read(rows))
        offers = [_offer(stores, names, objective, options) for stores in groups]
        members = [stores.community.items for stores in groups]
        items = np.concatenate(members)
        elsewhere = [np.array([item in sold for item in each]) for each in members]
        picks = {
            "recommendations": delistings(offers, options),
            "proposed_listings": listings(offers, elsewhere, options.count),
        }
        for name, frames in picks.items():
            for each in frames:
                yield name, each.assign(cluster=names[each["cluster"]], item=items[each["item"]])
        points = [
            (names[p.cluster], p.kept.sum(), p.value, p.low, p.high, _listed(items[p.kept]))
            for p in (curve(offers) if options.curve else ())
        ]
        columns = ["cluster", "items", "value", "value_low", "value_high", "range"]
        yield "range_curve", pd.DataFrame(points, columns=columns)

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        return merge(
            {name: found.assign(category=category, objective=objective, store=stores)}
            for category, rows in batch.groupby("category")
            for name, found in advise(rows)
            for stores in [found["cluster"] if options.by == "store" else None]
        )

    clusters = _clusters(panel.catalogue, options.by).items()
    fits = assortment.fits.join(
        panel.series.engine.rows(clusters, "store string, cluster string"), ["store"]
    )
    keys = ["category", "cluster"]
    order = ["community", "store"]
    task = Task("recommendations", keys, work, _ADVICE, order, no_result, at_once=500)
    return run_batched(fits, task, log, assortment.cells * (SEARCH_WEIGHT if options.curve else 1))


def check_options(panel: SalesPanel, options: RecommendOptions) -> None:
    _objective(panel, options, Notes())
    _clusters(panel.catalogue, options.by)


def _listed(items: np.ndarray) -> str:
    """As a JSON list, which any id and any table format can take."""
    return json.dumps(sorted(items), ensure_ascii=False)


def _clusters(catalogue: Catalogue, by: str) -> dict[str, str]:
    if by in ("store", "chain"):
        return {store: store if by == "store" else by for store in catalogue.stores}
    if by not in catalogue.store_labels:
        raise InputError(
            f"scenario.recommend.by is '{by}'. Give store, chain, or a column of the stores."
        )
    return dict(catalogue.store_labels[by].reindex(catalogue.stores).fillna(UNKNOWN))


def _objective(panel: SalesPanel, options: RecommendOptions, notes: Notes) -> str:
    items = panel.catalogue.items
    if unknown := sorted(set(options.keep) - set(items.index)):
        raise InputError(
            f"scenario.recommend.keep names unknown items: {list_first(unknown)}. Check the ids."
        )
    uncosted = items.index[items["sold"] & items["cost"].isna()]
    if options.objective == "margin" and (len(uncosted) or not panel.shape.has_price):
        raise InputError(
            "The objective margin needs prices, and a cost for every item in items.columns.cost"
            + (f"; there is none for {list_first(uncosted)}." if len(uncosted) else ".")
        )
    if not panel.shape.has_price:
        notes.info(
            "recommendations", "price", "With no prices, items are ranked by the units lost."
        )
    return options.objective if panel.shape.has_price else "units"


def _offer(stores: Stores, names: pd.Index, objective: str, options: RecommendOptions) -> Offer:
    price = stores.price
    community = stores.community
    values = {"units": np.ones_like(price), "revenue": price, "margin": price - community.cost}
    # An item of unknown worth must not look free to drop.
    unknown = (np.isnan(values[objective]) & stores.current).any(axis=0)
    return Offer(
        market=stores.market(),
        cluster=names.get_indexer(stores.rows["cluster"]),
        clusters=len(names),
        current=stores.current,
        value=fill_nan(values[objective]),
        doubt=stack(stores.rows["doubt"]),
        allowed=~np.isin(community.items, options.keep) & ~unknown,
    )
