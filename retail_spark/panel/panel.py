"""The panel: a Spark table with one row per store and item, each holding its whole history.

Packing periods into arrays once means that later shuffles move series, not rows.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.panel.block import Block, PanelLayout
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.tables import PANEL

_ARRAY_COLUMNS = [name for name, kind in PANEL.items() if kind.startswith("array")]


@dataclass(frozen=True)
class SalesPanel:
    """The cleaned sales, plan and lookups. Every stage starts from one; `build_panel` makes it."""

    # It has the columns of `tables.PANEL`. Repairs and the correction for stock-outs add more.
    series: Dataset
    shape: PanelLayout
    catalogue: Catalogue
    # The number of series.
    count: int
    # The name of the sales' column for each role, such as store. Other inputs may use it as well.
    columns: Mapping[str, str] = field(default_factory=dict)
    # Whether wrong values are only reported, and not repaired.
    keep_outliers: bool = False

    @property
    def cells(self) -> int:
        """Series times periods, by which the runner sizes its batches."""
        return self.count * (self.shape.calendar.length + self.shape.planned)

    def until(self, periods: int) -> "SalesPanel":
        """The panel as it was when so many periods had ended, with no plan."""
        shape = self.shape
        past = shape.calendar.length
        lengths = dict.fromkeys(("units", "in_stock", "observed"), past)
        lengths |= dict.fromkeys(("price", "drivers"), past + shape.planned)

        def truncate(table: pa.Table) -> pd.DataFrame:
            rows = table.to_pandas()
            for name, length in lengths.items():
                values = stack(rows[name])
                layers = values.reshape(len(rows), values.shape[1] // length, length)
                rows[name] = unstack(layers[..., :periods])
            rows["listed"] = unstack(np.empty((len(rows), 0)))
            return rows[~np.isnan(stack(rows["units"])).all(axis=1)]

        def earlier_only(by_store: Mapping[str, Array]) -> dict[str, Array]:
            return {store: numbers[numbers < periods] for store, numbers in by_store.items()}

        earlier = replace(
            shape,
            calendar=shape.calendar.between(0, periods),
            planned=0,
            has_listing=False,
            silent=earlier_only(shape.silent),
            surging=earlier_only(shape.surging),
        )
        series = self.series.map(truncate, PANEL).checkpoint()
        # An item that came later must have no say in how the others are grouped.
        items = self.catalogue.items
        catalogue = replace(
            self.catalogue, items=items.assign(sold=items.index.isin(series.distinct("item")))
        )
        return replace(self, series=series, shape=earlier, catalogue=catalogue)

    def within(self, categories: Collection[str]) -> "SalesPanel":
        """The panel of only these categories. Its `count` is an estimate."""
        items = self.catalogue.items
        chosen = items["category"].isin(categories)
        return replace(
            self,
            series=self.series.where_in("category", categories),
            catalogue=replace(self.catalogue, items=items[chosen]),
            count=math.ceil(self.count * chosen.mean()),
        )


def to_rows(block: Block) -> pd.DataFrame:
    """A block as rows of `tables.PANEL`. Arrays that the input lacks are stored empty."""
    absent = {"in_stock": not block.shape.has_stock, "price": not block.shape.has_price}
    columns: dict[str, object] = {
        "store": block.store,
        "item": block.item,
        "category": block.category,
    }
    for name in _ARRAY_COLUMNS:
        values = np.empty((len(block), 0)) if absent.get(name) else getattr(block, name)
        columns[name] = unstack(values)
    return pd.DataFrame(columns)


def to_block(rows: pd.DataFrame, shape: PanelLayout) -> Block:
    """Rows of `tables.PANEL` as a block. Units that returns made negative become zero."""
    past = shape.calendar.length
    with_plan = past + shape.planned

    def optional(name: str, present: bool, length: int) -> Array:
        return stack(rows[name], length) if present else np.full((len(rows), length), np.nan)

    return Block(
        shape=shape,
        store=rows["store"].to_numpy(),
        item=rows["item"].to_numpy(),
        category=rows["category"].to_numpy(),
        units=np.maximum(stack(rows["units"], past), 0),
        silent=shape.silence(rows["store"].to_numpy()),
        in_stock=optional("in_stock", shape.has_stock, past),
        price=optional("price", shape.has_price, with_plan),
        drivers=stack(rows["drivers"], len(shape.drivers), with_plan),
        observed=stack(rows["observed"], len(shape.observed), past),
        listed=stack(rows["listed"], shape.planned),
    )
