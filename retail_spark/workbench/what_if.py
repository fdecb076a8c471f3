"""Drop items from a store or the chain, by the same code as the job `scenario`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset, sql_divide
from retail_spark.engine.task import merge
from retail_spark.transference.advice.scenario_stage import play_changes
from retail_spark.transference.fit.model_table import stores_of
from retail_spark.workbench.folder import Folder


@dataclass(frozen=True)
class Effect:
    # Units, revenue and margin before and after: by item with the largest change first, and in all.
    items: pd.DataFrame
    totals: dict[str, float]


def listings_in(folder: Folder, category: str, store: str | None) -> Dataset:
    """The category's items in one store, or in the chain if `store` is None."""
    members = folder.rows("communities", category=category).select("item")
    rows = folder.rows("walkoff", store=store).join(members, ["item"])
    walkoff = sql_divide("sum(walkoff * units)", "sum(units)")
    return rows.group("item", stores="count(*)", units="sum(units)", walkoff=walkoff)


def scenario_rows(items: Sequence[str], store: str | None) -> pd.DataFrame:
    return pd.DataFrame({"action": "delist", "store": store, "item": list(items)})


def effect_of(folder: Folder, items: Sequence[str], store: str | None) -> Effect | None:
    """The effect of dropping the items. It is None if none of them is listed there."""
    changes = scenario_rows(items, store).assign(add=False, price=np.nan)
    results = []
    for name in folder.rows("communities").where_in("item", items).distinct("community"):
        model = folder.rows("range_model", community=name)
        by_store = model.matching(store=store) if store else model.where("store is not null")
        fits = by_store.collect()
        if len(fits):
            # The rows with no store hold the coefficients that all stores share.
            rows = pd.concat([model.where("store is null").collect(), fits])
            results.append(play_changes(stores_of(rows), changes))
    rows = merge(results).get("scenario")
    if rows is None:
        return None
    by_item = rows.groupby("item").sum(numeric_only=True, min_count=1)
    change = by_item["units_after"] - by_item["units_before"]
    by_item = by_item.assign(change=change).sort_values("change", key=np.abs, ascending=False)
    return Effect(by_item.reset_index(), by_item.sum(min_count=1).to_dict())
