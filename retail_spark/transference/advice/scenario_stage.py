"""What a given set of delistings and additions does."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, safe_divide
from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.problems import Notes
from retail_spark.transference.model.fitted import Stores, TransferenceFit, by_item, by_pair
from retail_spark.transference.model.flows import change_range, paper_rates, share_out

_MEASURES = [
    f"{what}_{when}" for what in ("units", "revenue", "margin") for when in ("before", "after")
]
_MOVES = ["delisted_units", "transferred_units", "added_units", "cannibalised_units"]
_SCENARIO = {
    "scenario": "store string, item string, community string, action string, "
    + ", ".join(f"{name} double" for name in _MEASURES + _MOVES),
    "scenario_flows": (
        "store string, item string, to_item string, kind string, units double, rate double"
    ),
    "scenario_paper": (
        "store string, item string, community string, transferred double, cannibalised double, "
        "walkoff double, incrementality double"
    ),
}


def scenario_tables(assortment: TransferenceFit, changes: pd.DataFrame, log: Log) -> Tables:
    """`changes` has item, store (null for all), add (false to delist) and price."""
    read = assortment.read
    touched = [
        name for name, each in read.communities.items() if changes["item"].isin(each.items).any()
    ]

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        return merge(play_changes(stores, changes) for stores in read(rows))

    task = Task("scenario", ["community", "store"], work, _SCENARIO, fallback=no_result)
    tables = run_batched(
        assortment.fits.where_in("community", touched), task, log, assortment.cells
    )
    if read.method != "loglog":
        del tables["scenario_paper"]
    items = tables["scenario"]
    flows = tables["scenario_flows"]
    _note_idle(items, changes, log)
    totals = sums(*_MEASURES, *_MOVES)
    rates = {
        "walkoff": f"1 - {sql_divide('transferred_units', 'delisted_units')}",
        "incrementality": f"1 - {sql_divide('cannibalised_units', 'added_units')}",
    }
    return {
        **tables,
        "scenario_summary": items.group("store", **totals).assign(**rates),
        "chain_scenario": items.group("item", "community", action="min(action)", **totals),
        "chain_scenario_flows": flows.group("item", "to_item", "kind", units="sum(units)"),
        "chain_scenario_summary": items.group(**totals).assign(**rates),
    }


def _note_idle(items: Dataset, changes: pd.DataFrame, notes: Notes) -> None:
    acted = items.where("action != 'keep'").group("store", "item").collect().to_numpy()
    done = {(store, item) for row in acted for store, item in (row, (None, row[1]))}
    asked = zip(
        changes["store"].where(changes["store"].notna(), None), changes["item"], strict=True
    )
    if idle := [
        item if store is None else f"{store}/{item}"
        for store, item in asked
        if (store, item) not in done
    ]:
        message = "No effect: already off or on the shelf, or the store sells nothing like it."
        notes.warn("scenario", list_first(idle, 20), message)


def _planned(stores: Stores, changes: pd.DataFrame) -> tuple[Array, Array]:
    """The range and prices after the changes. A store's own row overrides one for all stores."""
    planned = stores.current.copy()
    price = stores.price.copy()
    items = pd.Index(stores.community.items)
    own = changes[changes["item"].isin(items)].sort_values("store", na_position="first")
    for store, item, add, stated in own[["store", "item", "add", "price"]].itertuples(index=False):
        rows = (
            np.full(len(planned), True)
            if pd.isna(store)
            else stores.rows["store"].to_numpy() == store
        )
        column = items.get_loc(item)
        planned[rows, column] = add
        if add and stated > 0:
            price[rows & ~stores.current[:, column], column] = stated
    return planned, price


def play_changes(stores: Stores, changes: pd.DataFrame) -> Results:
    current = stores.current
    (planned, price) = _planned(stores, changes)
    market = stores.market(price)
    community = stores.community
    change = change_range(market, current, planned)
    ids = (stores.rows["store"].to_numpy(), community.items)
    added = planned & ~current
    dropped = current & ~planned
    affected = (current | planned) & (added | dropped).any(1, keepdims=True)
    worth = {"units": 1.0, "revenue": price, "margin": price - community.cost}
    measures = {
        f"{n}_{when}": getattr(change, when) * v
        for n, v in worth.items()
        for when in ("before", "after")
    }
    moves = dict(
        zip(_MOVES, (change.delisted, change.gained, change.new, change.cannibalised), strict=True)
    )
    action = np.where(added, "add", np.where(dropped, "delist", "keep"))
    handed = share_out(market, current | planned, change.delisted, change.gained)
    taken = share_out(market, current | planned, change.new, change.cannibalised)
    flows = [
        by_pair(
            *ids,
            dropped[..., None] & planned[:, None],
            units=handed,
            rate=safe_divide(handed, change.delisted[..., None], 0),
        ).assign(kind="transfer"),
        by_pair(
            *ids,
            added[..., None] & current[:, None],
            units=taken,
            rate=safe_divide(taken, change.new[..., None], 0),
        )
        .rename(columns={"item": "to_item", "to_item": "item"})
        .assign(kind="cannibalisation"),
    ]
    results = {
        "scenario": by_item(*ids, affected, action=action, **measures, **moves),
        "scenario_flows": pd.concat(flows),
    }
    if stores.method == "loglog":
        results["scenario_paper"] = by_item(
            *ids, affected, **paper_rates(change.before, change.after, dropped, added)
        )
    return {name: frame.assign(community=community.name) for name, frame in results.items()}
