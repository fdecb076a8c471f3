"""Fit every store and community, and say where each item's demand would go."""

import functools
import pickle
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, nan_mean
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each, run_fits
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.attributes import overall_similarity
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference.fit.community_stage import assign_communities, sample_stores
from retail_spark.transference.fit.model_table import model_table
from retail_spark.transference.fit.stockout_evidence import StockOuts
from retail_spark.transference.fit.store_fit import Pooled, assumed, pool
from retail_spark.transference.fit.store_rows import (
    SCHEMAS,
    crowding_rows,
    loglog_rows,
    prices_by_store,
    spread_rates,
)
from retail_spark.transference.measure.stage import measure_all, measured_table
from retail_spark.transference.model.fitted import Community, FitReader, TransferenceFit
from retail_spark.transference.model.shelves import Shelves, to_shelves

# Stores times items squared in a pooled fit, and stores in one step of the store fits.
POOLED_PAIRS = 200_000
STORES_AT_ONCE = 64
_POOLED = "community string, term string, coefficient double, std_error double, evidence string"


def fit_transference(
    panel: SalesPanel,
    options: TransferenceOptions,
    log: Log,
    new_prices: Mapping[str, float] | None = None,
) -> TransferenceFit:
    """`new_prices` names the items that a scenario adds, with their prices where known."""
    prices = dict(new_prices or {})
    communities = assign_communities(panel, options, {*prices, *planned_newcomers(panel)}, log)
    _note_limits(panel, log)
    pairs = ((c.category, item, name) for name, c in communities.items() for item in c.items)
    members = panel.series.engine.rows(pairs, "category string, item string, community string")
    series = panel.series.join(members.drop("category"), ["item"])
    pooled: dict[str, Pooled] = {}
    tables = {"communities": members}
    measured = functools.cache(
        lambda: measure_all(series, panel, communities, options.interval, log)
    )
    if options.method == "crowding":
        shown = StockOuts({}, None)
        if panel.shape.has_stock:
            shown = StockOuts.of(measured()["measured"].collect())
        pooled, tables["substitution"] = _pool_all(series, panel, communities, prices, shown, log)
    tables |= _fit_all(series, panel, communities, pooled, prices, options, log)
    fits = tables.pop("fits")
    rates = tables.pop("rates")
    tables["transference"] = spread_rates(rates)
    if options.method == "crowding":
        del tables["coefficients"]
    elif count := tables["walkoff"].where("implausible").count():
        message = (
            "have a negative flow or a walk-off outside 0 to 1. They are flagged, not clipped."
        )
        log.warn("walkoff", "implausible", f"{count:,} loglog results {message}")
    cells = panel.count * max(len(each.items) for each in communities.values())
    read = FitReader(communities, options.method)
    return TransferenceFit(fits, read, members, rates, tables, cells, measured)


def planned_newcomers(panel: SalesPanel) -> list[str]:
    unsold = panel.catalogue.items.index[~panel.catalogue.items["sold"]]
    if not panel.shape.has_listing or unsold.empty:
        return []
    return sorted(set(panel.series.distinct("item")) & set(unsold))


def _note_limits(panel: SalesPanel, notes: Notes) -> None:
    if not panel.catalogue.attributes:
        message = (
            "With no items.attributes, demand moves to other items in proportion to their sales."
        )
        notes.info("transference", "attributes", message)
    if not panel.shape.has_price:
        notes.info(
            "transference", "price", "With no prices, only range changes and drivers are evidence."
        )


def _prices(shelves: Shelves, stated: Mapping[str, float]) -> Array:
    given = np.array([stated.get(item, np.nan) for item in shelves.items], dtype=float)
    return fill_nan(nan_mean(shelves.regular_price, 0), given)


def _pool_all(
    series: Dataset,
    panel: SalesPanel,
    communities: dict[str, Community],
    prices: Mapping[str, float],
    shown: StockOuts,
    log: Log,
) -> tuple[dict[str, Pooled], Dataset]:
    shape = panel.shape

    def work(rows: pd.DataFrame, notes: Notes, learn: bool = True) -> Results:
        community = communities[rows["community"].iloc[0]]
        shelves = to_shelves(to_block(rows, shape), community.items)
        count = len(community.items)
        step = -(-len(shelves.stores) * count**2 // POOLED_PAIRS)
        shelves = shelves.take(slice(None, None, step))
        (similarity, names) = community.nests
        if learn and shelves.units.any():
            likeness = overall_similarity(community.attributes, count)
            measured = shown.own.get(community.name), shown.chain
            pooled = pool(shelves, similarity, likeness, _prices(shelves, prices), *measured)
        else:
            pooled = assumed(shelves, len(similarity), _prices(shelves, prices))
        terms = {
            "term": [*shelves.effect_names, *(f"crowding by {name}" for name in names)],
            "coefficient": pooled.theta,
            "std_error": np.sqrt(np.diag(pooled.covariance)),
        }
        return {
            "pooled": pd.DataFrame(
                {"community": [community.name], "state": [pickle.dumps(pooled)]}
            ),
            "terms": pd.DataFrame(terms).assign(community=community.name, evidence=pooled.evidence),
        }

    def assume(rows: pd.DataFrame, notes: Notes) -> Results:
        return work(rows, notes, learn=False)

    schemas = {"pooled": "community string, state binary", "terms": _POOLED}
    task = Task("transference", ["community"], work, schemas, ["store", "item"], assume)
    tables = run_each(
        sample_stores(series, "community", panel), task, log, len(communities), panel.cells
    )
    pooled = {name: pickle.loads(state) for name, state in tables["pooled"].collect().to_numpy()}
    if guessed := sorted(name for name, each in pooled.items() if each.evidence == "assumed"):
        log.info(
            "walkoff",
            list_first(guessed),
            "The history says too little here, so walk-off is assumed.",
        )
    return pooled, tables["terms"]


def _fit_all(
    series: Dataset,
    panel: SalesPanel,
    communities: dict[str, Community],
    pooled: dict[str, Pooled],
    prices: Mapping[str, float],
    options: TransferenceOptions,
    log: Log,
) -> Tables:
    shape = panel.shape

    def steps(rows: pd.DataFrame) -> Iterator[Results]:
        for name, own in rows.groupby("community"):
            community = communities[name]
            shelves = to_shelves(to_block(own, shape), community.items)
            # Small steps keep the arrays in the processor's cache.
            for start in range(0, len(shelves.stores), STORES_AT_ONCE):
                part = shelves.take(slice(start, start + STORES_AT_ONCE))
                if options.method == "crowding":
                    yield crowding_rows(part, community, pooled[name], options)
                else:
                    yield loglog_rows(part, community, prices_by_store(part, prices), options)

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        return merge(steps(rows))

    task = Task("transference", ["community", "store"], work, SCHEMAS, ["item"], no_result)
    return run_fits(series, task, log, panel.cells)


def transference_tables(assortment: TransferenceFit, log: Log) -> Tables:
    """The store tables, and their roll-ups for a delisting in every store."""
    tables = assortment.tables

    rates = ("walkoff", "walkoff_low", "walkoff_high")
    walkoff = tables["walkoff"].group(
        "item",
        "community",
        stores="count(*)",
        units="sum(units)",
        **{name: sql_divide(f"sum({name} * units)", "sum(units)") for name in rates},
        evidence="min(evidence)",
    )
    flows = tables["transference"].group("item", "to_item", moved="sum(units)")
    flows = flows.join(walkoff.select("item", own="units"), ["item"])
    chain = flows.select("item", "to_item", rate=sql_divide("moved", "own"), units="moved")
    return {
        **tables,
        "chain_transference": chain,
        "chain_walkoff": walkoff,
        "range_model": model_table(assortment),
        "measured_walkoff": measured_table(assortment.measured(), tables["walkoff"], log),
    }
