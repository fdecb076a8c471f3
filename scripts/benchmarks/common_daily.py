"""A chain with daily rows: categories of uneven size, slow movers, promotions and stock-outs."""

from pathlib import Path

import numpy as np
import pandas as pd

DAYS = 730
ITEMS_PER_CATEGORY = 10
CARRIED = 0.55
WEEKDAYS = np.array([0.85, 0.8, 0.85, 0.95, 1.15, 1.35, 1.05])


def daily_items(categories: int) -> pd.DataFrame:
    """The largest category has about a hundred times the smallest's items."""
    rng = np.random.default_rng(0)
    shares = 1 / (np.arange(categories) + 5)
    sizes = np.maximum(np.round(shares / shares.sum() * categories * ITEMS_PER_CATEGORY), 2)
    category = np.repeat(np.arange(categories), sizes.astype(int))
    count = len(category)
    return pd.DataFrame(
        {
            "item": [f"i{n}" for n in range(count)],
            "category": [f"c{n}" for n in category],
            "brand": [f"b{n}" for n in rng.integers(4, size=count)],
            "size": 250 * rng.integers(1, 4, size=count),
            "rate": rng.lognormal(-0.3, 1.3, count),
            "regular": np.round(rng.lognormal(1, 0.6, count), 1) + 0.09,
            "peak": rng.uniform(0, 2 * np.pi, categories)[category],
        }
    )


def store_sales(items: pd.DataFrame, store: int, series: int) -> pd.DataFrame:
    rng = np.random.default_rng(store + 1)
    days = np.arange(DAYS)
    carried = np.sort(rng.choice(len(items), series, replace=False))
    own = {name: items[name].to_numpy()[carried, None] for name in ("rate", "regular", "peak")}
    # All stores share an item's promotions.
    weeks = np.random.default_rng(0).random((len(items), DAYS // 7 + 1)) < 0.08
    cut = np.where(weeks[carried][:, days // 7], 0.75, 1.0)
    in_stock = np.where(rng.random(cut.shape) < 0.03, rng.choice([0, 0, 0.5], cut.shape), 1.0)
    weight = own["rate"] * rng.lognormal(0, 0.4, (series, 1)) * cut**-2.2
    category = pd.factorize(items["category"].to_numpy()[carried])[0]

    def in_category(values: np.ndarray) -> np.ndarray:
        return np.asarray(pd.DataFrame(values).groupby(category).transform("sum"))

    offered = np.maximum(in_category(weight * in_stock), 1e-9)
    crowding = np.sqrt(in_category(own["rate"]) / offered)
    season = (1 + 0.2 * np.sin(days * 2 * np.pi / 365.25 + own["peak"])) * WEEKDAYS[days % 7]
    return pd.DataFrame(
        {
            "date": np.tile(pd.date_range("2024-01-01", periods=DAYS), series),
            "store": pd.Categorical([f"s{store}"]).repeat(cut.size),
            "item": pd.Categorical(items["item"].to_numpy()[carried]).repeat(DAYS),
            "units": rng.poisson(weight * in_stock * crowding * season).ravel(),
            "price": np.round(own["regular"] * cut, 2).ravel(),
            "in_stock": in_stock.ravel(),
        }
    )


def generate_daily(rows: int, categories: int, folder: Path) -> None:
    items = daily_items(categories)
    stores = max(round(rows / DAYS / CARRIED / len(items)), 2)
    (folder / "sales").mkdir(parents=True, exist_ok=True)
    for store in range(stores):
        sales = store_sales(items, store, -(-rows // DAYS // stores))
        sales.to_parquet(
            folder / f"sales/{store}.parquet", row_group_size=500_000, coerce_timestamps="ms"
        )
    items[["item", "category", "brand", "size"]].to_parquet(folder / "items.parquet", index=False)
