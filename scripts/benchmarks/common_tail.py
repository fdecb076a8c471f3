"""Two chains with weekly rows and changing prices: one with a long tail, and one that is dense.

The long tail has the shape of a real grocery panel: 457 stores, 68,509 items, 303 categories, and
about 631,000 series in 1.5 million rows, of which over half sold once.
"""

from pathlib import Path

import numpy as np
import pandas as pd

TAIL_STORES = 457
TAIL_ITEMS = 68_509
TAIL_CATEGORIES = 303
TAIL_WEEKS = 53
# Shoppers, each loyal to one store and item; the spreads of the stores' and the items' shares of
# them, on the log scale; and the exponent of the Zipf law of how often each buys. They were chosen
# to give the real panel's counts of rows and series.
TAIL_SHOPPERS = 710_000
STORE_SPREAD = 1.75
ITEM_SPREAD = 1.6
REPEAT_EXPONENT = 2.28
MAX_REPEATS = 300
# The share of an item's weeks that are promoted, the price then, and the elasticity.
PROMOTED = 0.12
CUT = 0.75
ELASTICITY = -2.2


def _items(sizes: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """`sizes` has the number of items in each category."""
    category = np.repeat(np.arange(len(sizes)), sizes)
    count = len(category)
    return pd.DataFrame(
        {
            "item": [f"i{n}" for n in range(count)],
            "category": [f"c{n}" for n in category],
            "brand": [f"b{n}" for n in rng.integers(6, size=count)],
            "size": 250 * rng.integers(1, 5, size=count),
            "regular": np.round(rng.lognormal(1, 0.6, count), 1) + 0.09,
        }
    )


def _cuts(items: int, weeks: int, rng: np.random.Generator) -> np.ndarray:
    """Shape (item, week): the price over the regular one, which all stores share."""
    return np.where(rng.random((items, weeks)) < PROMOTED, CUT, 1.0)


def _write_store(
    folder: Path, store: int, items: pd.DataFrame, units: np.ndarray, cuts: np.ndarray
) -> None:
    """`units` and `cuts` have shape (item, week). Only weeks with a sale get a row."""
    item, week = np.nonzero(units)
    sales = {
        "date": pd.date_range("2025-01-04", periods=units.shape[1], freq="7D")[week],
        "store": f"s{store}",
        "item": items["item"].to_numpy()[item],
        "units": units[item, week],
        "price": np.round(items["regular"].to_numpy()[item] * cuts[item, week], 2),
    }
    (folder / "sales").mkdir(parents=True, exist_ok=True)
    pd.DataFrame(sales).to_parquet(
        folder / f"sales/{store}.parquet", row_group_size=500_000, coerce_timestamps="ms"
    )


def _write_items(folder: Path, items: pd.DataFrame) -> None:
    items.drop(columns="regular").to_parquet(folder / "items.parquet", index=False)


def generate_tail(folder: Path, scale: float = 1.0) -> None:
    """`scale` multiplies the categories, and so the items, series and rows. The stores stay."""
    rng = np.random.default_rng(0)
    categories = max(round(TAIL_CATEGORIES * scale), 1)
    # At full scale, the categories have from about 50 to about 1,500 items.
    shares = 1 / np.linspace(1, 30, 2 * categories + 1)[1::2]
    items = _items(np.round(shares / shares.sum() * TAIL_ITEMS * scale).astype(int), rng)
    cuts = _cuts(len(items), TAIL_WEEKS, rng)
    popularity = np.exp(ITEM_SPREAD * np.clip(rng.normal(size=len(items)), -3, 3))
    popularity /= popularity.sum()
    week_shares = cuts**ELASTICITY / (cuts**ELASTICITY).sum(1, keepdims=True)
    store_shares = np.exp(STORE_SPREAD * np.clip(rng.normal(size=TAIL_STORES), -2, 2))
    store_shares /= store_shares.sum()
    # Every item is bought at least once, since it would not be in a real file otherwise.
    first_store = rng.choice(TAIL_STORES, len(items), p=store_shares)
    for store, share in enumerate(store_shares):
        shoppers = int(np.ceil(share * TAIL_SHOPPERS * scale))
        chosen = rng.choice(len(items), shoppers, p=popularity)
        repeats = np.minimum(rng.zipf(REPEAT_EXPONENT, shoppers), MAX_REPEATS)
        purchases = np.bincount(chosen, repeats, len(items)).astype(int) + (first_store == store)
        bought = np.flatnonzero(purchases)
        units = rng.multinomial(purchases[bought], week_shares[bought])
        _write_store(folder, store, items.iloc[bought], units, cuts[bought])
    _write_items(folder, items)


def generate_dense(folder: Path, stores: int, items: int, weeks: int, categories: int) -> None:
    """Every store sells every item in every week, and promotions take from the item's rivals."""
    rng = np.random.default_rng(0)
    catalogue = _items(np.bincount(np.arange(items) % categories), rng)
    category = pd.factorize(catalogue["category"])[0]
    cuts = _cuts(items, weeks, rng)
    rate = rng.lognormal(1.5, 0.8, (items, 1))
    for store in range(stores):
        usual = rate * rng.lognormal(0, 0.4, (items, 1))
        offered = pd.DataFrame(usual * cuts**ELASTICITY).groupby(category).transform("sum")
        ordinary = pd.DataFrame(usual).groupby(category).transform("sum")
        crowding = np.sqrt(ordinary.to_numpy() / offered.to_numpy())
        units = np.maximum(rng.poisson(usual * cuts**ELASTICITY * crowding), 1)
        _write_store(folder, store, catalogue, units, cuts)
    _write_items(folder, catalogue)
