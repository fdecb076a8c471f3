"""Pack clean rows of sales and plan into the panel."""

from collections.abc import Callable
from dataclasses import replace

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
from retail_spark.panel.block import PanelLayout
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.pack import note_repairs, pack
from retail_spark.panel.panel import SalesPanel, to_block, to_rows
from retail_spark.panel.silence import (
    note_silence,
    silent_periods,
    store_contributions,
    surging_periods,
)
from retail_spark.panel.tables import PACKING_COUNTS, PANEL, STORE_PERIODS, STORE_TOTALS
from retail_spark.problems import Notes


def pack_panel(
    parcels: Dataset,
    read: Callable[[pa.Table], pd.DataFrame],
    buckets: int,
    shape: PanelLayout,
    catalogue: Catalogue,
    log: Log,
) -> SalesPanel:
    """Build the panel from parcels: batches of clean rows, already divided among `buckets`.

    `read` opens parcels as rows of store, item, period and the value columns.
    """
    categories = catalogue.items["category"]

    def pack_batch(rows: pd.DataFrame, notes: Notes) -> Results:
        block, repairs = pack(rows, shape)
        series = to_rows(block)
        series["category"] = series["item"].map(categories)
        counts = pd.DataFrame({**repairs, "series": len(block)}.items(), columns=["what", "amount"])
        store, names = pd.factorize(block.store)
        sums = np.stack([group_sum(part, store) for part in store_contributions(block)], axis=1)
        stores = pd.DataFrame({"store": names, "totals": [each.tobytes() for each in sums]})
        return {"series": series, "counts": counts, "stores": stores}

    task = Task(
        name="panel",
        keys=["store", "item"],
        work=pack_batch,
        schemas={"series": PANEL, "counts": PACKING_COUNTS, "stores": STORE_TOTALS},
        # Sparse sales grow when they are laid out over the calendar, so a call takes few series.
        at_once=max(CELLS_PER_BUCKET // (shape.calendar.length + shape.planned), 1),
        numbered=("bucket", buckets),
        read=read,
    )
    packed = run_batched(parcels, task, log)
    totals = dict(packed["counts"].group("what", amount="sum(amount)").collect().to_numpy())
    note_repairs(totals, log)
    shape = _with_store_periods(packed["stores"], shape, log)
    return SalesPanel(packed["series"], shape, catalogue, count=int(totals["series"]))


def _with_store_periods(store_totals: Dataset, shape: PanelLayout, log: Log) -> PanelLayout:
    """The shape with each store's silent and surging periods. Only those reach the driver."""

    def find_periods(rows: pd.DataFrame, notes: Notes) -> Results:
        store, names = pd.factorize(rows["store"])
        parts = np.frombuffer(b"".join(rows["totals"])).reshape(
            len(rows), -1, shape.calendar.length
        )
        units, reporting, high = group_sum(parts, store).swapaxes(0, 1)
        silent = [np.flatnonzero(row) for row in silent_periods(units, reporting, shape.calendar)]
        surging = [np.flatnonzero(row) for row in surging_periods(reporting, high)]
        return {"periods": pd.DataFrame({"store": names, "silent": silent, "surging": surging})}

    task = Task(name="panel", keys=["store"], work=find_periods, schemas={"periods": STORE_PERIODS})
    found = run_batched(store_totals, task, log)["periods"].collect().set_index("store")
    silent = {store: periods for store, periods in found["silent"].items() if len(periods)}
    surging = {store: periods for store, periods in found["surging"].items() if len(periods)}
    note_silence(silent, shape.calendar, log)
    return replace(shape, silent=silent, surging=surging)


def panel_rows(panel: SalesPanel) -> Dataset:
    """The panel as rows of store, item, date, units and price, for the periods on the shelf."""
    shape = panel.shape
    length = shape.calendar.length

    def fill_gaps(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        block = to_block(rows, shape)
        return rows.assign(units=unstack(block.sales()), price=unstack(block.prices(length)))

    columns = {name: PANEL[name] for name in ("store", "item", "units", "price")}
    packed = panel.series.map(fill_gaps, columns)
    rows = packed.explode(["store", "item"], ["units", "price"]).where("units is not null")
    rows = rows.by_position("date", "date", shape.calendar.days(range(length)))
    return rows.select("store", "item", "date", "units", "price")
