"""Pack clean rows of sales and plan into the panel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import group_sum
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.placement import CELLS_PER_BUCKET
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task
from retail_spark.panel.block import Shape
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.pack import note_repairs, pack
from retail_spark.panel.panel import SCHEMA, SalesPanel, to_block, to_rows
from retail_spark.panel.silence import (
    STORE_TOTALS,
    note_silence,
    silent_periods,
    store_parts,
    surging_periods,
)
from retail_spark.problems import Notes

_PACKED = {
    "series": SCHEMA,
    "repairs": "what string, amount double",
    # As bytes, which Spark copies far quicker than arrays: every bucket has most of the stores.
    "stores": "store string, totals binary",
}


def pack_panel(
    parcels: Dataset,
    read: Callable[[pa.Table], pd.DataFrame],
    buckets: int,
    shape: Shape,
    catalogue: Catalogue,
    log: Log,
) -> SalesPanel:
    """`read` opens parcels as rows of store, item, period and the value columns."""
    categories = catalogue.items["category"]

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        block, repairs = pack(batch, shape)
        series = to_rows(block).assign(category=lambda rows: rows["item"].map(categories))
        tally = pd.DataFrame({**repairs, "series": len(block)}.items(), columns=["what", "amount"])
        store, names = pd.factorize(block.store)
        sums = np.stack([group_sum(part, store) for part in store_parts(block).values()], axis=1)
        stores = pd.DataFrame({"store": names, "totals": [each.tobytes() for each in sums]})
        return {"series": series, "repairs": tally, "stores": stores}

    # Sparse sales grow when they are laid out over the whole calendar, so a call takes few series.
    at_once = max(CELLS_PER_BUCKET // (shape.calendar.length + shape.planned), 1)
    steps: dict[str, Any] = {"at_once": at_once, "numbered": ("bucket", buckets), "read": read}
    packed = run_batched(parcels, Task("panel", ["store", "item"], work, _PACKED, **steps), log)
    totals = dict(packed["repairs"].group("what", amount="sum(amount)").collect().to_numpy())
    note_repairs(totals, log)
    shape = _with_stores(packed["stores"], shape, log)
    return SalesPanel(packed["series"], shape, catalogue, int(totals["series"]))


def _with_stores(stores: Dataset, shape: Shape, log: Log) -> Shape:
    """Only the periods that stand out are collected."""

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        store, names = pd.factorize(rows["store"])
        parts = np.frombuffer(b"".join(rows["totals"])).reshape(len(rows), len(STORE_TOTALS), -1)
        units, heard, high = group_sum(parts, store).swapaxes(0, 1)
        masks = {
            "silent": silent_periods(units, heard, shape.calendar),
            "surging": surging_periods(heard, high),
        }
        periods = {name: [np.flatnonzero(each) for each in mask] for name, mask in masks.items()}
        return {"found": pd.DataFrame({"store": names, **periods})}

    task = Task(
        "panel", ["store"], work, {"found": "store string, silent array<int>, surging array<int>"}
    )
    found = run_batched(stores, task, log)["found"].collect().set_index("store")
    silent, surging = ({s: p for s, p in found[name].items() if len(p)} for name in found)
    note_silence(silent, shape.calendar, log)
    return replace(shape, silent=silent, surging=surging)


def panel_rows(panel: SalesPanel) -> Dataset:
    """The panel as store, item, date, units and price, for the periods on the shelf."""
    shape = panel.shape
    length = panel.shape.calendar.length

    def work(table: pa.Table) -> pd.DataFrame:
        block = to_block(rows := table.to_pandas(), shape)
        return rows.assign(units=unstack(block.sales()), price=unstack(block.prices(length)))

    packed = panel.series.map(
        work, "store string, item string, units array<double>, price array<double>"
    )
    rows = packed.explode(["store", "item"], ["units", "price"]).where("units is not null")
    rows = rows.by_position("date", "date", shape.calendar.days(range(length)))
    return rows.select("store", "item", "date", "units", "price")
