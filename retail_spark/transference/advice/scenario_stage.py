"""Play a scenario: what a given set of delistings and additions does to sales.

A frame of `changes` has the columns item, store (null for all stores), add (false to delist) and
price (NaN if none is stated).
"""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, safe_divide
from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.problems import Notes
from retail_spark.transference import tables
from retail_spark.transference.model.community_rows import in_shards
from retail_spark.transference.model.fitted import (
    StoreModels,
    TransferenceFit,
    item_rows,
    pair_rows,
    read_fits,
)
from retail_spark.transference.model.flows import (
    allocate_flows,
    change_range,
)
from retail_spark.transference.model.loglog import paper_rates

# The most changes with no effect that a warning names.
MAX_NAMED_CHANGES = 20


def scenario_tables(fit: TransferenceFit, changes: pd.DataFrame, log: Log) -> Tables:
    """Play the changes in every community that they touch, and sum the results."""
    method = fit.method
    touched = fit.members.where_in("item", set(changes["item"])).distinct("community")

    def play_batch(rows: pd.DataFrame, notes: Notes) -> Results:
        return merge(play_changes(stores, changes) for stores in read_fits(rows, method))

    outputs = [tables.SCENARIO, tables.SCENARIO_FLOWS]
    if method == "loglog":
        outputs.append(tables.SCENARIO_PAPER)
    task = Task(
        name="scenario",
        keys=["community", "shard"],
        work=play_batch,
        order=["store"],
        schemas={table.name: table for table in outputs},
        fallback=no_result,
    )
    rows = in_shards(fit.fits, fit.communities, fit.shards).where_in("community", touched)
    played = run_batched(rows, task, log, fit.cells)
    _warn_of_no_effect(played["scenario"], changes, log)
    return {**played, **_roll_ups(played["scenario"], played["scenario_flows"])}


def _roll_ups(items: Dataset, flows: Dataset) -> Tables:
    totals = sums(*(column.name for column in (*tables.SCENARIO_EFFECTS, *tables.SCENARIO_SOURCES)))
    rates = {
        "walkoff": f"1 - {sql_divide('replaced_units', 'delisted_units')}",
        "incrementality": f"1 - {sql_divide('diverted_units', 'added_units')}",
    }
    by_store = items.group("store", **totals).assign(**rates)
    by_item = items.group("item", "community", action="min(action)", **totals)
    by_flow = flows.group("item", "to_item", "kind", units="sum(units)")
    overall = items.group(**totals).assign(**rates)
    return {
        "scenario_summary": by_store.select(*tables.SCENARIO_SUMMARY),
        "chain_scenario": by_item.select(*tables.CHAIN_SCENARIO),
        "chain_scenario_flows": by_flow.select(*tables.CHAIN_SCENARIO_FLOWS),
        "chain_scenario_summary": overall.select(*tables.CHAIN_SCENARIO_SUMMARY),
    }


def _warn_of_no_effect(items: Dataset, changes: pd.DataFrame, notes: Notes) -> None:
    acted = items.where("action != 'keep'").group("store", "item").collect()
    changed_in_store = set(zip(acted["store"], acted["item"], strict=True))
    changed_anywhere = set(acted["item"])
    no_effect = []
    for store, item in zip(changes["store"], changes["item"], strict=True):
        if pd.isna(store):
            if item not in changed_anywhere:
                no_effect.append(item)
        elif (store, item) not in changed_in_store:
            no_effect.append(f"{store}/{item}")
    if no_effect:
        message = "No effect: already off or on the shelf, or the store sells nothing like it."
        notes.warn("scenario", list_first(no_effect, MAX_NAMED_CHANGES), message)


def play_changes(stores: StoreModels, changes: pd.DataFrame) -> Results:
    """One community's rows of `SCENARIO`, `SCENARIO_FLOWS` and, if `loglog`, `SCENARIO_PAPER`."""
    community = stores.community
    current = stores.current
    planned, price = _range_and_prices_after(stores, changes)
    model = stores.demand_model(price)
    change = change_range(model, current, planned)
    added = planned & ~current
    dropped = current & ~planned
    affected = (current | planned) & (added | dropped).any(1, keepdims=True)
    margin = price - community.cost
    size = stores.unit_size(price)
    before = change.before / size
    after = change.after / size
    # Shape (store, changed item, item that stays), in units of demand.
    transfers = allocate_flows(model, current | planned, change.delisted, change.transferred)
    diversions = allocate_flows(model, current | planned, change.added, change.cannibalised)

    def flow_rows(flows: Array, changed: Array, others: Array, own: Array) -> pd.DataFrame:
        """Rows of `SCENARIO_FLOWS`, from two masks and the changed items' demand: (store, item)."""
        return pair_rows(
            stores.store_ids,
            community.items,
            changed[..., None] & others[:, None],
            units=flows / size[:, None],
            rate=safe_divide(flows, own[..., None], 0),
        )

    transfer_rows = flow_rows(transfers, dropped, planned, change.delisted)
    # These units flow toward the item that changed, so the two ends trade places.
    diversion_rows = flow_rows(diversions, added, current, change.added).rename(
        columns={"item": "to_item", "to_item": "item"}
    )
    results = {
        "scenario": item_rows(
            stores.store_ids,
            community.items,
            affected,
            action=np.where(added, "add", np.where(dropped, "delist", "keep")),
            units_before=before,
            units_after=after,
            revenue_before=before * price,
            revenue_after=after * price,
            margin_before=before * margin,
            margin_after=after * margin,
            delisted_units=change.delisted / size,
            transferred_units=change.transferred / size,
            added_units=change.added / size,
            cannibalised_units=change.cannibalised / size,
            replaced_units=transfers.sum(-1) / size,
            diverted_units=diversions.sum(-1) / size,
        ),
        "scenario_flows": pd.concat(
            [transfer_rows.assign(kind="transfer"), diversion_rows.assign(kind="cannibalisation")]
        ),
    }
    if stores.method == "loglog":
        rates = paper_rates(change.before, change.after, deleted=dropped, added=added)
        results["scenario_paper"] = item_rows(stores.store_ids, community.items, affected, **rates)
    return {name: rows.assign(community=community.name) for name, rows in results.items()}


def _range_and_prices_after(stores: StoreModels, changes: pd.DataFrame) -> tuple[Array, Array]:
    """Both have shape (store, item). A store's own row overrides one for all stores."""
    planned = stores.current.copy()
    price = stores.price.copy()
    items = pd.Index(stores.community.items)
    store_ids = stores.store_ids
    own_changes = changes[changes["item"].isin(items)].sort_values("store", na_position="first")
    for change in own_changes.itertuples():
        rows = np.full(len(planned), True) if pd.isna(change.store) else store_ids == change.store
        column = items.get_loc(change.item)
        planned[rows, column] = change.add
        if change.add and change.price > 0:
            price[rows & ~stores.current[:, column], column] = change.price
    return planned, price
