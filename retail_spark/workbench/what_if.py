"""Drop items from a store or the chain, by the same code as the job `scenario`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, sql_divide
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import merge
from retail_spark.report.decisions import proposal_totals, with_substitutes
from retail_spark.transference.advice.from_fits import range_problem
from retail_spark.transference.advice.scenario_stage import play_changes
from retail_spark.transference.fit.model_table import stores_of
from retail_spark.transference.model.fitted import StoreModels
from retail_spark.workbench.folder import Folder

MAX_PROPOSALS = 10


@dataclass(frozen=True)
class Effect:
    # Units, revenue and margin before and after: by item with the largest change first, and in all.
    items: pd.DataFrame
    totals: dict[str, float]
    # By objective, where it is known: the `likely` loss, and what it is at `least` and at `most`.
    losses: dict[str, dict[str, float]]


def listings_in(folder: Folder, category: str, store: str | None) -> Dataset:
    """The category's items in one store, or in the chain if `store` is None."""
    members = folder.rows("communities", category=category).select("item")
    rows = folder.rows("walkoff", store=store).join(members, ["item"])
    walkoff = sql_divide("sum(walkoff * units)", "sum(units)")
    return rows.group("item", stores="count(*)", units="sum(units)", walkoff=walkoff)


def proposals_in(folder: Folder, category: str, store: str | None) -> pd.DataFrame | None:
    """The category's proposed delistings, summed over the stores if `store` is None."""
    tables = folder.tables
    if not (tables.has("recommendations") and tables.same_run("recommendations", "walkoff")):
        return None
    rows = folder.rows("recommendations", category=category, store=store)
    by_item = rows.group("item", "objective", rank="avg(rank)", **proposal_totals(rows, "loss"))
    best = by_item.order_by("places desc", "rank", "item", limit=MAX_PROPOSALS)
    return with_substitutes(best.collect())


def scenario_rows(items: Sequence[str], store: str | None) -> pd.DataFrame:
    return pd.DataFrame({"action": "delist", "store": store, "item": list(items)})


def effect_of(folder: Folder, items: Sequence[str], store: str | None) -> Effect | None:
    """The effect of dropping the items. It is None if none of them is listed there."""
    changes = scenario_rows(items, store).assign(add=False, price=np.nan)
    results = []
    losses = []
    for name in folder.rows("communities").where_in("item", items).distinct("community"):
        model = folder.rows("range_model", community=name)
        by_store = model.matching(store=store) if store else model.where("store is not null")
        fits = by_store.collect()
        if len(fits):
            # The rows with no store hold the coefficients that all stores share.
            rows = pd.concat([model.where("store is null").collect(), fits])
            stores = stores_of(rows)
            results.append(play_changes(stores, changes))
            walkoff = folder.rows("walkoff", community=name, store=store).collect()
            losses += _losses(_with_intervals(stores, walkoff), items)
    rows = merge(results).get("scenario")
    if rows is None:
        return None
    by_item = rows.groupby("item").sum(numeric_only=True, min_count=1)
    change = by_item["units_after"] - by_item["units_before"]
    by_item = by_item.assign(change=change).sort_values("change", key=np.abs, ascending=False)
    totals = by_item.sum(min_count=1).to_dict()
    by_objective = pd.DataFrame(losses).groupby("objective", sort=False).sum(min_count=1)
    known = [
        objective for objective in by_objective.index if pd.notna(totals[f"{objective}_before"])
    ]
    return Effect(by_item.reset_index(), totals, by_objective.loc[known].to_dict("index"))


def _with_intervals(stores: StoreModels, walkoff: pd.DataFrame) -> StoreModels:
    """Add what `range_model` lacks of the fits, from the community's rows of `walkoff`."""
    margins = walkoff.assign(margin=(walkoff["walkoff_high"] - walkoff["walkoff_low"]) / 2)
    by_store = margins.pivot(index="store", columns="item", values="margin")
    margin = by_store.reindex(index=stores.store_ids, columns=stores.community.items).to_numpy()
    rows = stores.rows.assign(
        walkoff_margin=unstack(np.where(stores.current, margin, 0)),
        rate_margin=unstack(np.zeros(margin.shape)),
        evidence=walkoff["evidence"].min(),
    )
    return replace(stores, rows=rows)


def _losses(stores: StoreModels, dropped: Sequence[str]) -> list[dict[str, object]]:
    """What dropping the items costs one community, as the range curve would have it."""
    kept = ~np.isin(stores.community.items, dropped)[None]
    losses = []
    for objective in ("revenue", "margin"):
        problem = range_problem(stores, np.zeros(len(stores.rows), int), 1, objective=objective)
        own_range = kept & problem.carried
        score = problem.score_of(own_range[:, None])[:, 0]
        likely, most, least = problem.earned.sum() - np.ravel(
            problem.value_with_interval(own_range, score)
        )
        losses.append({"objective": objective, "likely": likely, "least": least, "most": most})
    return losses
