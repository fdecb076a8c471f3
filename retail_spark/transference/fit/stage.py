"""Fit every store and community, and say where each item's demand would go."""

import functools
import math
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import fill_nan, nan_mean
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each, run_fits
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.attributes import overall_similarity
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference import tables
from retail_spark.transference.constants import ASSUMED
from retail_spark.transference.fit.community_prior import assume_prior, learn_prior
from retail_spark.transference.fit.community_stage import assign_communities, sample_stores
from retail_spark.transference.fit.model_table import model_table
from retail_spark.transference.fit.stockout_evidence import StockOutEvidence
from retail_spark.transference.fit.store_fit import CommunityPrior
from retail_spark.transference.fit.store_rows import crowding_rows, loglog_rows, stated_prices
from retail_spark.transference.measure.stage import measure_communities, measured_walkoff_table
from retail_spark.transference.model.fitted import Community, FitReader, TransferenceFit
from retail_spark.transference.model.shelves import Shelves, to_shelves

# A pooled fit's cost grows with stores times items squared, so stores are thinned to this many.
MAX_POOLED_PAIRS = 200_000
# Fitting few stores at a time keeps the arrays in the processor's cache.
STORES_AT_ONCE = 64


@dataclass(frozen=True)
class _FitInputs:
    panel: SalesPanel
    # The panel's series, each with its `community`.
    series: Dataset
    communities: dict[str, Community]
    new_prices: Mapping[str, float]


def fit_transference(
    panel: SalesPanel,
    options: TransferenceOptions,
    log: Log,
    new_prices: Mapping[str, float] | None = None,
) -> TransferenceFit:
    """Find the communities, learn a prior for each, and then fit each store.

    `new_prices` names the items that a scenario adds, with their prices where those are known.
    """
    new_prices = dict(new_prices or {})
    communities = assign_communities(panel, options, {*new_prices, *planned_newcomers(panel)}, log)
    _note_missing_inputs(panel, log)
    members = panel.series.engine.rows(_member_rows(communities), tables.COMMUNITIES)
    series = panel.series.join(members.drop("category"), ["item"])
    inputs = _FitInputs(panel, series, communities, new_prices)

    @functools.cache
    def measured() -> Tables:
        return measure_communities(series, panel, communities, coverage=options.interval, log=log)

    published = {"communities": members}
    priors: dict[str, CommunityPrior] = {}
    if options.method == "crowding":
        stock_outs = StockOutEvidence(by_community={}, chain=None)
        if panel.shape.has_stock:
            stock_outs = StockOutEvidence.from_measurements(measured()["measured"].collect())
        priors, published["substitution"] = _learn_priors(inputs, stock_outs, log)

    by_store = _fit_each_store(inputs, priors, options, log)
    published["walkoff"] = by_store["walkoff"]
    if options.method == "loglog":
        published["coefficients"] = by_store["coefficients"]
        _warn_of_implausible(by_store["walkoff"], log)
    published["transference"] = _explode_rates(by_store["rates"])
    largest_community = max(len(community.items) for community in communities.values())
    return TransferenceFit(
        fits=by_store["fits"],
        read=FitReader(communities, options.method),
        members=members,
        rates=by_store["rates"],
        tables=published,
        cells=panel.count * largest_community,
        measured=measured,
    )


def planned_newcomers(panel: SalesPanel) -> list[str]:
    """The items that have never sold, but have a series because the plan lists them."""
    unsold = panel.catalogue.items.index[~panel.catalogue.items["sold"]]
    if not panel.shape.has_listing or unsold.empty:
        return []
    return sorted(set(panel.series.distinct("item")) & set(unsold))


def _member_rows(communities: dict[str, Community]) -> Iterator[tuple[str, str, str]]:
    for name, community in communities.items():
        for item in community.items:
            yield community.category, item, name


def _note_missing_inputs(panel: SalesPanel, notes: Notes) -> None:
    if not panel.catalogue.attributes:
        message = (
            "With no items.attributes, demand moves to other items in proportion to their sales."
        )
        notes.info("transference", "attributes", message)
    if not panel.shape.has_price:
        message = "With no prices, only range changes and drivers are evidence."
        notes.info("transference", "price", message)


def _warn_of_implausible(walkoff: Dataset, notes: Notes) -> None:
    count = walkoff.where("implausible").count()
    if count:
        message = (
            f"{count:,} loglog results have a negative flow or a walk-off outside 0 to 1. "
            "They are flagged, not clipped."
        )
        notes.warn("walkoff", "implausible", message)


def _learn_priors(
    inputs: _FitInputs, stock_outs: StockOutEvidence, log: Log
) -> tuple[dict[str, CommunityPrior], Dataset]:
    """Each community's prior, from a sample of its stores, and the table `SUBSTITUTION`."""
    # The closures go to executors, so they must not refer to `inputs`, which holds Datasets.
    shape = inputs.panel.shape
    communities = inputs.communities
    new_prices = inputs.new_prices

    def pool_stores(rows: pd.DataFrame, notes: Notes, learn: bool = True) -> Results:
        community = communities[rows["community"].iloc[0]]
        item_count = len(community.items)
        shelves = to_shelves(to_block(rows, shape), community.items)
        stride = math.ceil(len(shelves.stores) * item_count**2 / MAX_POOLED_PAIRS)
        shelves = shelves.take(stores=slice(None, None, stride))
        mean_price = nan_mean(shelves.regular_price, axis=0)
        prices = fill_nan(mean_price, stated_prices(shelves, new_prices))
        if learn and shelves.units.any():
            prior = learn_prior(
                shelves,
                community.nests.similarity,
                overall_similarity=overall_similarity(community.attributes, item_count),
                stated_prices=prices,
                own_stock_outs=stock_outs.by_community.get(community.name),
                chain_stock_outs=stock_outs.chain,
            )
        else:
            prior = assume_prior(shelves, len(community.nests.names), prices)
        return _prior_rows(shelves, community, prior)

    task = Task(
        name="transference",
        keys=["community"],
        work=pool_stores,
        schemas={"states": tables.POOLED_STATES, "substitution": tables.SUBSTITUTION},
        order=["store", "item"],
        fallback=functools.partial(pool_stores, learn=False),
    )
    sample = sample_stores(inputs.series, "community", inputs.panel)
    results = run_each(sample, task, log, groups=len(communities), cells=inputs.panel.cells)
    priors = {name: pickle.loads(state) for name, state in results["states"].collect().to_numpy()}
    assumed = sorted(name for name, prior in priors.items() if prior.evidence == ASSUMED)
    if assumed:
        message = "The history says too little here, so walk-off is assumed."
        log.info("walkoff", list_first(assumed), message)
    return priors, results["substitution"]


def _prior_rows(shelves: Shelves, community: Community, prior: CommunityPrior) -> Results:
    nest_terms = [f"crowding by {name}" for name in community.nests.names]
    substitution = {
        "community": community.name,
        "term": [*shelves.effect_names, *nest_terms],
        "coefficient": prior.parameters,
        "std_error": np.sqrt(np.diag(prior.covariance)),
        "evidence": prior.evidence,
    }
    state = {"community": [community.name], "state": [pickle.dumps(prior)]}
    return {"states": pd.DataFrame(state), "substitution": pd.DataFrame(substitution)}


def _fit_each_store(
    inputs: _FitInputs, priors: dict[str, CommunityPrior], options: TransferenceOptions, log: Log
) -> Tables:
    """Run the regressions per store and community, as a grouped pandas UDF."""
    shape = inputs.panel.shape
    communities = inputs.communities
    new_prices = inputs.new_prices

    def fit_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        results = []
        for name, rows in batch.groupby("community"):
            community = communities[name]
            shelves = to_shelves(to_block(rows, shape), community.items)
            for start in range(0, len(shelves.stores), STORES_AT_ONCE):
                some = shelves.take(stores=slice(start, start + STORES_AT_ONCE))
                if options.method == "crowding":
                    results.append(crowding_rows(some, community, priors[name], options))
                else:
                    results.append(loglog_rows(some, community, new_prices, options))
        return merge(results)

    task = Task(
        name="transference",
        keys=["community", "store"],
        work=fit_batch,
        schemas={
            "fits": tables.STORE_FITS,
            "rates": tables.RATES,
            "walkoff": tables.WALKOFF,
            "coefficients": tables.COEFFICIENTS,
        },
        order=["item"],
        fallback=no_result,
    )
    return run_fits(inputs.series, task, log, inputs.panel.cells)


def _explode_rates(rates: Dataset) -> Dataset:
    """From `RATES` to `TRANSFERENCE`."""
    flows = rates.explode(["store", "item", "own"], ["to_item", "rate"]).where("rate is not null")
    return flows.assign(units="rate * own").select(*tables.TRANSFERENCE)


def transference_tables(fit: TransferenceFit, log: Log) -> Tables:
    """The fit's own tables, their roll-ups for a delisting in every store, and the measurement."""
    walkoff = fit.tables["walkoff"]
    weighted_means = {
        name: sql_divide(f"sum({name} * units)", "sum(units)")
        for name in ("walkoff", "walkoff_low", "walkoff_high")
    }
    chain_walkoff = walkoff.group(
        "item",
        "community",
        stores="count(*)",
        units="sum(units)",
        **weighted_means,
        evidence="min(evidence)",
    )
    flows = fit.tables["transference"].group("item", "to_item", moved="sum(units)")
    flows = flows.join(chain_walkoff.select("item", own="units"), ["item"])
    flows = flows.assign(rate=sql_divide("moved", "own"), units="moved")
    return {
        **fit.tables,
        "chain_transference": flows.select(*tables.CHAIN_TRANSFERENCE),
        "chain_walkoff": chain_walkoff.select(*tables.CHAIN_WALKOFF),
        "range_model": model_table(fit),
        "measured_walkoff": measured_walkoff_table(fit.measured(), walkoff, log),
    }
