"""Advice on the range of every category: delistings, listings, and the best range of each size."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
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
from retail_spark.transference.advice.range_curve import range_curve
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.advice.recommend import propose_delistings, propose_listings
from retail_spark.transference.model.fitted import StoreModels, TransferenceFit
from retail_spark.transference.tables import (
    PROPOSED_LISTINGS,
    RANGE_CURVE,
    RECOMMENDATIONS,
    STORE_CLUSTERS,
)

# The search for the range curve costs about as much as this many passes over the fits.
CURVE_COST_IN_PASSES = 20
# The most pairs of a category and a cluster that are held in memory together.
GROUPS_AT_ONCE = 500


def advise_on_range(
    fit: TransferenceFit, panel: SalesPanel, options: RecommendOptions, log: Log
) -> Tables:
    """The tables `RECOMMENDATIONS`, `PROPOSED_LISTINGS` and `RANGE_CURVE`."""
    read_fits = fit.read
    objective = _objective(panel, options, log)
    carried_somewhere = frozenset(fit.tables["walkoff"].distinct("item"))

    def advise_category(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        clusters = pd.Index(rows["cluster"].unique())
        problems = []
        sold = []
        members = []
        for stores in read_fits(rows):
            problems.append(_range_problem(stores, clusters, objective, options))
            sold.append(np.array([item in carried_somewhere for item in stores.community.items]))
            members.append(stores.community.items)
        items = np.concatenate(members)

        def with_ids(picks: pd.DataFrame) -> pd.DataFrame:
            return picks.assign(cluster=clusters[picks["cluster"]], item=items[picks["item"]])

        for picks in propose_delistings(problems, options):
            yield RECOMMENDATIONS.name, with_ids(picks)
        for picks in propose_listings(problems, sold, options.count):
            yield PROPOSED_LISTINGS.name, with_ids(picks)
        if options.curve:
            yield RANGE_CURVE.name, _curve_rows(problems, clusters, items)

    def advise_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        results = []
        for category, rows in batch.groupby("category"):
            for name, advice in advise_category(rows):
                store = advice["cluster"] if options.by == "store" else None
                labelled = advice.assign(category=category, objective=objective, store=store)
                results.append({name: labelled})
        return merge(results)

    task = Task(
        name="recommendations",
        keys=["category", "cluster"],
        work=advise_batch,
        schemas={table.name: table for table in (RECOMMENDATIONS, PROPOSED_LISTINGS, RANGE_CURVE)},
        order=["community", "store"],
        fallback=no_result,
        at_once=GROUPS_AT_ONCE,
    )
    cluster_of_store = _clusters(panel.catalogue, options.by)
    store_clusters = panel.series.engine.rows(cluster_of_store.items(), STORE_CLUSTERS)
    passes = CURVE_COST_IN_PASSES if options.curve else 1
    return run_batched(fit.fits.join(store_clusters, ["store"]), task, log, fit.cells * passes)


def check_options(panel: SalesPanel, options: RecommendOptions) -> None:
    """Raise now, before any long work, what `advise_on_range` would refuse later."""
    _objective(panel, options, Notes())
    _clusters(panel.catalogue, options.by)


def _curve_rows(problems: Sequence[RangeProblem], clusters: pd.Index, items: Array) -> pd.DataFrame:
    """Rows of `RANGE_CURVE`. `items` has the ids of all the problems' items, in their order."""
    rows = [
        {
            "cluster": clusters[point.cluster],
            "items": point.kept.sum(),
            "value": point.value,
            "value_low": point.low,
            "value_high": point.high,
            # A JSON list can hold any id, and fits any table format.
            "range": json.dumps(sorted(items[point.kept]), ensure_ascii=False),
        }
        for point in range_curve(problems)
    ]
    return pd.DataFrame(rows, columns=list(RANGE_CURVE))


def _clusters(catalogue: Catalogue, by: str) -> dict[str, str]:
    """The name of each store's cluster."""
    if by == "store":
        return {store: store for store in catalogue.stores}
    if by == "chain":
        return dict.fromkeys(catalogue.stores, "chain")
    if by not in catalogue.store_labels:
        raise InputError(
            f"scenario.recommend.by is '{by}'. Give store, chain, or a column of the stores."
        )
    return dict(catalogue.store_labels[by].reindex(catalogue.stores).fillna(UNKNOWN))


def _objective(panel: SalesPanel, options: RecommendOptions, notes: Notes) -> str:
    """Check the options against the data, and return what is to be maximised."""
    items = panel.catalogue.items
    unknown = sorted(set(options.keep) - set(items.index))
    if unknown:
        raise InputError(
            f"scenario.recommend.keep names unknown items: {list_first(unknown)}. Check the ids."
        )
    uncosted = items.index[items["sold"] & items["cost"].isna()]
    if options.objective == "margin" and (len(uncosted) or not panel.shape.has_price):
        raise InputError(
            "The objective margin needs prices, and a cost for every item in items.columns.cost"
            + (f"; there is none for {list_first(uncosted)}." if len(uncosted) else ".")
        )
    if panel.shape.has_price:
        return options.objective
    notes.info("recommendations", "price", "With no prices, items are ranked by the units lost.")
    return "units"


def _range_problem(
    stores: StoreModels, clusters: pd.Index, objective: str, options: RecommendOptions
) -> RangeProblem:
    price = stores.price
    community = stores.community
    values = {"units": np.ones_like(price), "revenue": price, "margin": price - community.cost}
    unit_value = values[objective]
    # An item of unknown value must not look free to drop.
    unknown = (np.isnan(unit_value) & stores.current).any(axis=0)
    return RangeProblem(
        model=stores.demand_model(),
        cluster=clusters.get_indexer(stores.rows["cluster"]),
        cluster_count=len(clusters),
        current=stores.current,
        unit_value=fill_nan(unit_value),
        walkoff_margin=stack(stores.rows["walkoff_margin"]),
        may_delist=~np.isin(community.items, options.keep) & ~unknown,
    )
