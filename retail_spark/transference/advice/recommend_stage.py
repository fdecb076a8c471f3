"""Advice on the range of every category: delistings, listings, and the best range of each size."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.log import Log
from retail_spark.engine.runner import DRIVER_CELLS, run_batched, run_each
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import InputError, list_first
from retail_spark.options.transference import RecommendOptions
from retail_spark.panel.catalogue import UNKNOWN, Catalogue
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes
from retail_spark.transference.advice.from_fits import range_problem
from retail_spark.transference.advice.range_curve import range_curve
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.advice.recommend import propose_delistings, propose_listings
from retail_spark.transference.model.community_rows import in_shards, number_shards
from retail_spark.transference.model.fitted import TransferenceFit, read_fits
from retail_spark.transference.tables import (
    PROPOSED_LISTINGS,
    RANGE_CURVE,
    RECOMMENDATIONS,
    STORE_CLUSTERS,
)

# The search for the range curve costs about as much as this many passes over the fits.
CURVE_COST_IN_PASSES = 20
# The most pairs of a cluster and one of a category's items that are held in memory together.
SHARD_PAIRS = 1_000_000


def advise_on_range(
    fit: TransferenceFit, panel: SalesPanel, options: RecommendOptions, log: Log
) -> Tables:
    """The tables `RECOMMENDATIONS`, `PROPOSED_LISTINGS` and `RANGE_CURVE`."""
    method = fit.method
    objective = _objective(panel, options, log)

    def advise_category(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        clusters = pd.Index(rows["cluster"].dropna().unique()).sort_values()
        if clusters.empty:
            return
        problems = []
        members = []
        names: list[str] = []
        for stores in read_fits(rows, method):
            cluster = clusters.get_indexer(stores.rows["cluster"])
            problem = range_problem(
                stores,
                cluster,
                len(clusters),
                objective=objective,
                keep=options.keep,
            )
            problems.append(problem)
            names += [stores.community.name] * problem.item_count
            members.append(stores.community.items)
        items = np.concatenate(members)
        carried_somewhere = pd.Index(items).isin(rows["item"].dropna())

        keys = ["community", "cluster"]
        # Of the values of `evidence`, `assumed` comes first.
        grounds = rows.loc[rows["store"].notna(), [*keys, "evidence", "shoppers_keep"]]
        grounds = grounds.sort_values("evidence").drop_duplicates(keys)

        def with_ids(picks: pd.DataFrame) -> pd.DataFrame:
            return picks.assign(
                cluster=clusters[picks["cluster"]],
                community=[names[item] for item in picks["item"]],
                item=items[picks["item"]],
                substitutes=[_to_json(items[own]) for own in picks["substitutes"]],
                substitute_rates=[_to_json(own.round(4)) for own in picks["substitute_rates"]],
            ).merge(grounds, on=keys)

        for picks in propose_delistings(problems, options):
            yield RECOMMENDATIONS.name, with_ids(picks)
        for picks in propose_listings(problems, carried_somewhere, options.count):
            yield PROPOSED_LISTINGS.name, with_ids(picks)
        if options.curve:
            yield RANGE_CURVE.name, _curve_rows(problems, clusters, items)

    def advise_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        results = []
        for (category, _), rows in batch.groupby(["category", "shard"]):
            for name, advice in advise_category(rows):
                store = advice["cluster"] if options.by == "store" else None
                labelled = advice.assign(category=category, objective=objective, store=store)
                results.append({name: labelled})
        return merge(results)

    task = Task(
        name="recommendations",
        keys=["category", "shard"],
        work=advise_batch,
        schemas={table.name: table for table in (RECOMMENDATIONS, PROPOSED_LISTINGS, RANGE_CURVE)},
        order=["community", "store"],
        fallback=no_result,
    )
    passes = CURVE_COST_IN_PASSES if options.curve else 1
    rows, groups = _advice_rows(fit, panel.catalogue, options.by)
    if rows.is_local and fit.cells * passes <= DRIVER_CELLS:
        return run_batched(rows, task, log)
    return run_each(rows, task, log, groups=groups, cells=fit.cells * passes)


def _to_json(values: Array) -> str:
    """A JSON list can hold any id, and fits any table format."""
    return json.dumps(values.tolist(), ensure_ascii=False)


def _advice_rows(fit: TransferenceFit, catalogue: Catalogue, by: str) -> tuple[Dataset, int]:
    """The fits with their `cluster`, and the most pairs of a category and a shard among them.

    Each shard also gets its communities, and a row for each `item` that some store carries.
    """
    cluster_of_store = _clusters(catalogue, by)
    sizes = catalogue.items["category"].value_counts()
    shards = number_shards(cluster_of_store.values(), size=SHARD_PAIRS // sizes.max())
    if by == "store":
        fits = fit.fits.assign(cluster="store")
    else:
        store_clusters = fit.fits.engine.rows(cluster_of_store.items(), STORE_CLUSTERS)
        fits = fit.fits.join(store_clusters, ["store"])
    carried = fit.tables["walkoff"].group("item").join(fit.members.drop("community"), ["item"])
    shard_of_store = {store: shards[cluster] for store, cluster in cluster_of_store.items()}
    rows = in_shards(fits, fit.communities.append(carried), shard_of_store)
    return rows, len(sizes) * len(set(shards.values()))


def check_options(panel: SalesPanel, options: RecommendOptions) -> None:
    """Raise now, before any long work, what `advise_on_range` would refuse later."""
    _objective(panel, options, Notes())
    _clusters(panel.catalogue, options.by)


def _curve_rows(problems: Sequence[RangeProblem], clusters: pd.Index, items: Array) -> pd.DataFrame:
    """Rows of `RANGE_CURVE`. `items` has the ids of all the problems' items, in their order."""
    points = range_curve(problems)
    order = np.argsort(items)
    # Each id is quoted once, and not once for every range that has it.
    quoted = np.array([json.dumps(item, ensure_ascii=False) for item in items[order]], dtype=object)
    return pd.DataFrame(
        {
            "cluster": clusters[points.cluster],
            "items": points.kept.sum(1),
            "value": points.value,
            "value_low": points.low,
            "value_high": points.high,
            "range": [f"[{', '.join(quoted[kept])}]" for kept in points.kept[:, order]],
        }
    )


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
