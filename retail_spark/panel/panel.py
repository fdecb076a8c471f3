"""The panel: a Spark table with one row per store and item, each holding its whole history.

Packing periods into arrays once means that later shuffles move series, not rows.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.panel.block import Block, Shape
from retail_spark.panel.catalogue import Catalogue

ARRAYS = ("units", "in_stock", "price", "drivers", "observed", "listed")
SCHEMA = "store string, item string, category string, " + ", ".join(
    f"{name} array<double>" for name in ARRAYS
)


@dataclass(frozen=True)
class SalesPanel:
    """Sales, plan and lookups, cleaned. Every stage starts from one; `build_panel` makes it."""

    series: Dataset
    shape: Shape
    catalogue: Catalogue
    count: int
    # The sales' column for each role, which other tables may use as well.
    columns: Mapping[str, str] = field(default_factory=dict)
    keep_outliers: bool = False

    @property
    def cells(self) -> int:
        """Series times periods, by which the runner sizes its batches."""
        return self.count * (self.shape.calendar.length + self.shape.planned)

    def until(self, periods: int) -> "SalesPanel":
        """As it was when so many periods had ended, with no plan."""
        shape = self.shape
        past = self.shape.calendar.length
        lengths = dict.fromkeys(ARRAYS, past) | dict.fromkeys(
            ("price", "drivers"), past + shape.planned
        )

        def cut(table: pa.Table) -> pd.DataFrame:
            rows = table.to_pandas()
            for name, length in lengths.items():
                values = stack(rows[name])[:, : 0 if name == "listed" else None]
                layers = values.reshape(len(rows), values.shape[1] // length, length)
                rows[name] = unstack(layers[..., :periods])
            return rows[~np.isnan(stack(rows["units"])).all(axis=1)]

        marks = {
            name: {store: own[own < periods] for store, own in getattr(shape, name).items()}
            for name in ("silent", "surging")
        }
        calendar = shape.calendar.between(0, periods)
        earlier = replace(shape, calendar=calendar, planned=0, has_listing=False)
        earlier = replace(earlier, silent=marks["silent"], surging=marks["surging"])
        series = self.series.map(cut, SCHEMA).checkpoint()
        # An item that came later must have no say in how the others are grouped.
        items = self.catalogue.items
        catalogue = replace(
            self.catalogue, items=items.assign(sold=items.index.isin(series.distinct("item")))
        )
        return replace(self, series=series, shape=earlier, catalogue=catalogue)

    def within(self, categories: Collection[str]) -> "SalesPanel":
        """Only these categories. `count` becomes an estimate."""
        items = self.catalogue.items
        chosen = items["category"].isin(categories)
        return replace(
            self,
            series=self.series.where_in("category", categories),
            catalogue=replace(self.catalogue, items=items[chosen]),
            count=math.ceil(self.count * chosen.mean()),
        )


def to_rows(block: Block) -> pd.DataFrame:
    """Arrays that the input lacks are stored empty."""
    absent = {"in_stock": not block.shape.has_stock, "price": not block.shape.has_price}
    arrays = {
        name: unstack(np.empty((len(block), 0)) if absent.get(name) else getattr(block, name))
        for name in ARRAYS
    }
    keys = {"store": block.store, "item": block.item, "category": block.category}
    return pd.DataFrame({**keys, **arrays})


def to_block(rows: pd.DataFrame, shape: Shape) -> Block:
    """Rows of `SalesPanel.series` as arrays, on an executor."""
    past = shape.calendar.length
    full = past + shape.planned

    def optional(name: str, present: bool, length: int) -> np.ndarray:
        return stack(rows[name], length) if present else np.full((len(rows), length), np.nan)

    return Block(
        shape=shape,
        store=rows["store"].to_numpy(),
        item=rows["item"].to_numpy(),
        category=rows["category"].to_numpy(),
        units=np.maximum(stack(rows["units"], past), 0),
        silent=shape.silence(rows["store"].to_numpy()),
        in_stock=optional("in_stock", shape.has_stock, past),
        price=optional("price", shape.has_price, full),
        drivers=stack(rows["drivers"], len(shape.drivers), full),
        observed=stack(rows["observed"], len(shape.observed), past),
        listed=stack(rows["listed"], shape.planned),
    )
