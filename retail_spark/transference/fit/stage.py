"""Fit every store and community, and say where each item's demand would go."""

import functools
import math
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_each, run_fits
from retail_spark.engine.schema import stack, take_names
from retail_spark.engine.task import Results, Task, merge
from retail_spark.errors import list_first
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference import tables
from retail_spark.transference.constants import ASSUMED, MIN_MOVED_SALES
from retail_spark.transference.fit.absence_evidence import AbsenceEvidence
from retail_spark.transference.fit.community_prior import assume_prior, learn_prior
from retail_spark.transference.fit.community_stage import assign_communities, sample_stores
from retail_spark.transference.fit.model_table import model_table
from retail_spark.transference.fit.store_fit import CommunityPrior
from retail_spark.transference.fit.store_rows import crowding_rows, loglog_rows, stated_prices
from retail_spark.transference.measure.stage import measure_communities, measured_walkoff_table
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.community_rows import in_shards, number_shards, split_rows
from retail_spark.transference.model.evidence import in_busy_store, is_informative, moved_sales
from retail_spark.transference.model.fitted import TransferenceFit
from retail_spark.transference.model.listings import (
    Listings,
    periods_summed,
    stated_listings,
    to_listings,
)

# A pooled fit's cost grows with stores times items squared, so stores are thinned to this many.
MAX_POOLED_PAIRS = 200_000
# Fitting few stores at a time keeps the arrays in the processor's cache.
STORES_AT_ONCE = 64
# Communities are pooled this many to a call, which spreads its fixed cost.
COMMUNITIES_AT_ONCE = 16
# The most series times periods in one shard of a community.
SHARD_CELLS = 2_000_000


@dataclass(frozen=True)
class _FitInputs:
    panel: SalesPanel
    # The panel's series, each with its `community`.
    series: Dataset
    # The number of items in each community, by name.
    sizes: pd.Series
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
    new = {*new_prices, *planned_newcomers(panel)}
    member_rows, communities = assign_communities(panel, options, new, log)
    _note_missing_inputs(panel, log)
    sizes = member_rows["community"].value_counts()
    members = panel.series.engine.rows(member_rows.sort_values("item"), tables.COMMUNITIES)
    series = panel.series.join(members.drop("category"), ["item"])
    inputs = _FitInputs(panel, series, sizes, new_prices)

    @functools.cache
    def measured() -> Tables:
        return measure_communities(series, panel, sizes, coverage=options.interval, log=log)

    published = {"communities": members}
    states = communities
    if options.method == "crowding":
        absences = AbsenceEvidence.from_measurements(measured()["measured"].collect())
        states, published["substitution"] = _learn_priors(inputs, communities, absences, log)
        communities = states.drop("prior")

    shard_size = SHARD_CELLS // (sizes.max() * panel.shape.calendar.length)
    shards = number_shards(panel.catalogue.stores, size=shard_size)
    by_store = _fit_each_store(inputs, in_shards(series, states, shards), options, log)
    published["walkoff"] = by_store["walkoff"]
    if options.method == "loglog":
        published["coefficients"] = by_store["coefficients"]
        published["similarity_scores"] = _explode_scores(by_store["scores"], panel.shape.calendar)
        _warn_of_implausible(by_store["walkoff"], log)
    published["transference"] = _explode_rates(by_store["rates"])
    return TransferenceFit(
        method=options.method,
        fits=by_store["fits"],
        communities=communities,
        community_count=len(sizes),
        priors=states,
        shards=shards,
        members=members,
        rates=by_store["rates"],
        tables=published,
        cells=panel.count * int(sizes.max()),
        measured=measured,
    )


def planned_newcomers(panel: SalesPanel) -> list[str]:
    """The items that have never sold, but have a series because the plan lists them."""
    unsold = panel.catalogue.items.index[~panel.catalogue.items["sold"]]
    if not panel.shape.has_listing or unsold.empty:
        return []
    return sorted(set(panel.series.distinct("item")) & set(unsold))


def _note_missing_inputs(panel: SalesPanel, notes: Notes) -> None:
    catalogue = panel.catalogue
    if not catalogue.attributes and catalogue.items["name"].isna().all():
        message = (
            "With no item names or items.attributes, only ids, prices and sales say which items "
            "are alike."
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
    inputs: _FitInputs, communities: Dataset, absences: AbsenceEvidence, log: Log
) -> tuple[Dataset, Dataset]:
    """`POOLED_STATES` and `SUBSTITUTION`, from a sample of each community's stores."""
    # The closures go to executors, so they must not refer to `inputs`, which holds Datasets.
    shape = inputs.panel.shape
    new_prices = inputs.new_prices

    def pool_stores(rows: pd.DataFrame, notes: Notes, learn: bool = True) -> Results:
        series, found = split_rows(rows)
        if series.empty:
            return {}
        listings = to_listings(to_block(series, shape))
        states = []
        terms: list[tuple[str, str, float, float, str]] = []
        for name, own in series.groupby("community").indices.items():
            own_listings = listings.take(own)
            items = found[name].items
            prices = fill_nan(own_listings.mean_price(items), stated_prices(items, new_prices))
            community = found[name].with_prices(prices)
            state = pickle.dumps(community)
            prior = _prior(own_listings, community, absences, prices, learn=learn)
            states.append((community.category, name, state, pickle.dumps(prior)))
            terms += _substitution_rows(community, listings.effect_names, prior)
        return {
            "states": pd.DataFrame(states, columns=list(tables.POOLED_STATES)),
            "substitution": pd.DataFrame(terms, columns=list(tables.SUBSTITUTION)),
        }

    task = Task(
        name="transference",
        keys=["community"],
        work=pool_stores,
        schemas={"states": tables.POOLED_STATES, "substitution": tables.SUBSTITUTION},
        order=["store", "item"],
        fallback=functools.partial(pool_stores, learn=False),
        at_once=COMMUNITIES_AT_ONCE,
    )
    sample = sample_stores(inputs.series, "community", inputs.panel, largest=inputs.sizes.max())
    results = run_each(
        sample.append(communities), task, log, groups=len(inputs.sizes), cells=inputs.panel.cells
    )
    assumed = results["substitution"].where(f"evidence = '{ASSUMED}'").select("community").collect()
    if len(assumed):
        message = "The history says too little here, so walk-off is assumed."
        log.info("walkoff", list_first(sorted(set(assumed["community"]))), message)
    return results["states"], results["substitution"]


def _prior(
    listings: Listings, community: Community, absences: AbsenceEvidence, prices: Array, learn: bool
) -> CommunityPrior:
    """Fit the listings that have something to show, or if they show too little, assume."""
    items = community.items
    measured = absences.of(community.name)
    if community.is_miscellany:
        # What was measured among items that are alike says nothing of these.
        measured = replace(measured, chain=None)
    units = listings.by_store(items, listings.units.sum(1)).sum(0)
    sales_rates = safe_divide(units, listings.by_store(items, listings.available.sum(1)).sum(0))
    informative = listings.take(is_informative(listings))
    if not learn or moved_sales(informative) < MIN_MOVED_SALES:
        return assume_prior(listings, community, measured, prices=prices, sales_rates=sales_rates)
    stride = math.ceil(len(informative.stores) * len(items) ** 2 / MAX_POOLED_PAIRS)
    shelves = informative.take(informative.store_index % stride == 0).to_shelves(items)
    return learn_prior(shelves, community, measured, prices=prices, sales_rates=sales_rates)


def _substitution_rows(
    community: Community, effect_names: tuple[str, ...], prior: CommunityPrior
) -> Iterator[tuple[str, str, float, float, str]]:
    terms = [*effect_names, *(f"crowding by {name}" for name in community.nests.names)]
    errors = np.sqrt(np.diag(prior.covariance))
    for term, coefficient, error in zip(terms, prior.parameters, errors, strict=True):
        yield community.name, term, coefficient, error, prior.evidence


def _few_stores_at_a_time(listings: Listings) -> Iterator[Listings]:
    for start in range(0, len(listings.stores), STORES_AT_ONCE):
        index = listings.store_index - start
        yield listings.take((index >= 0) & (index < STORES_AT_ONCE))


def _fit_each_store(
    inputs: _FitInputs, rows: Dataset, options: TransferenceOptions, log: Log
) -> Tables:
    """Run the regressions per store and community, as a grouped pandas UDF.

    `rows` has the series and their communities' states, as `in_shards` lays them out.
    """
    shape = inputs.panel.shape
    new_prices = inputs.new_prices

    def fit_shard(
        listings: Listings, community: Community, state: bytes | None
    ) -> Iterator[Results]:
        if state is None:
            for some in _few_stores_at_a_time(listings):
                yield loglog_rows(some.to_shelves(community.items), community, new_prices, options)
            return
        prior = pickle.loads(state)
        has_fit = in_busy_store(listings) & prior.is_fitted
        for some in _few_stores_at_a_time(listings.take(has_fit)):
            yield crowding_rows(some, community, prior, options, fit=True)
        if not has_fit.all():
            yield crowding_rows(listings.take(~has_fit), community, prior, options, fit=False)

    def fit_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        series, communities = split_rows(batch)
        if series.empty:
            return {}
        priors = {}
        if options.method == "crowding":
            priors = dict(batch.loc[batch["prior"].notna(), ["community", "prior"]].to_numpy())
        lay_out = stated_listings if options.method == "loglog" else to_listings
        listings = lay_out(to_block(series, shape))
        results: list[Results] = []
        for (name, _), own in series.groupby(["community", "shard"]).indices.items():
            results += fit_shard(listings.take(own), communities[name], priors.get(name))
        return merge(results)

    def fit_one_by_one(batch: pd.DataFrame, notes: Notes) -> Results:
        """Leave out only the stores of a shard whose own fits fail."""
        results = []
        for store in batch["store"].dropna().unique():
            try:
                results.append(fit_batch(batch[batch["store"].fillna(store) == store], notes))
            except Exception as error:
                key = f"{batch['community'].iloc[0]}/{store}"
                notes.warn("transference", key, f"Failed and was left out. {error!r}")
        return merge(results)

    task = Task(
        name="transference",
        keys=["community", "shard"],
        work=fit_batch,
        schemas={
            "fits": tables.STORE_FITS,
            "rates": tables.RATES,
            "walkoff": tables.WALKOFF,
            "coefficients": tables.COEFFICIENTS,
            "scores": tables.PACKED_SCORES,
        },
        order=["store", "item"],
        fallback=fit_one_by_one,
    )
    return run_fits(rows, task, log, inputs.panel.cells)


def _explode_rates(rates: Dataset) -> Dataset:
    """From `RATES` to `TRANSFERENCE`."""
    flows = rates.explode(["store", "item", "own"], ["to_item", "rate", "gain"])
    conversion = f"coalesce({sql_divide('gain', 'rate')}, 1.0)"
    flows = flows.where("rate is not null").assign(units="gain * own", conversion=conversion)
    return flows.select(*tables.TRANSFERENCE)


def _explode_scores(scores: Dataset, calendar: Calendar) -> Dataset:
    """From `PACKED_SCORES` to `SIMILARITY_SCORES`."""

    def to_long(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        score = stack(rows["score"])
        row, period = np.nonzero(~np.isnan(score))
        periods_back = periods_summed(calendar) * (score.shape[1] - 1 - period)
        return take_names(rows.drop(columns="score"), row).assign(
            date=calendar.days(calendar.length - 1 - periods_back), score=score[row, period]
        )

    return scores.map(to_long, tables.SIMILARITY_SCORES)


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
    flows = fit.tables["transference"].group(
        "item", "to_item", gained="sum(units)", moved="sum(units / conversion)"
    )
    flows = flows.join(chain_walkoff.select("item", own="units"), ["item"])
    flows = flows.assign(
        rate=sql_divide("moved", "own"),
        units="gained",
        conversion=f"coalesce({sql_divide('gained', 'moved')}, 1.0)",
    )
    return {
        **fit.tables,
        "chain_transference": flows.select(*tables.CHAIN_TRANSFERENCE),
        "chain_walkoff": chain_walkoff.select(*tables.CHAIN_WALKOFF),
        "range_model": model_table(fit),
        "measured_walkoff": measured_walkoff_table(fit.measured(), walkoff, log),
    }
