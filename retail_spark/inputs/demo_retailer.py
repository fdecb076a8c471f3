"""Simulate a retailer with seasons, promotions, range changes and stock-outs.

Its shoppers follow a mixed logit: each has tastes of their own, and chooses among the items on the
shelf. So substitution arises from their choices, and not from any model that the product fits. All
the numbers here are invented. The order of the random draws fixes the demo's data.
"""

import datetime
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from retail_spark.arrays import Array

STORES = {
    "Harbour": "North",
    "Hillside": "North",
    "Old Town": "North",
    "Parkway": "South",
    "Riverside": "South",
    "Station": "South",
}


class Category(NamedTuple):
    brands: list[str]
    sizes: list[str]
    # The price of the first size, before the brand's premium or discount.
    price: float
    # The week of the year in which sales peak.
    peak_week: int


CATEGORIES = {
    "Coffee": Category(["Alto", "Brisa", "Own Label"], ["250 G", "500 G"], price=4.2, peak_week=2),
    "Ice cream": Category(
        ["Frosta", "Nuvola", "Own Label"], ["500 ML", "1 LT"], price=3.4, peak_week=29
    ),
    "Pasta": Category(["Campo", "Molino", "Own Label"], ["500 G", "1 KG"], price=1.3, peak_week=45),
}
WEEKS = 104
PLANNED_WEEKS = 4
SHOPPERS = 300
PROMOTED_SHARE = 0.1
PRICE_ELASTICITY = -2.2
# A promotion raises an item's appeal by this factor, on top of the effect of its price cut.
PROMOTION_LIFT = 1.2
FIRST_WEEK = datetime.date(2024, 1, 6)


def make_retailer(seed: int = 7) -> dict[str, pd.DataFrame]:
    """Return the tables sales, items, stores, plan and stock."""
    rng = np.random.default_rng(seed)
    items = _items()
    rows = pd.concat(_simulate_category(rng, members) for _, members in items.groupby("category"))
    past = rows[(rows["week"] < WEEKS) & (rows["listed"] == 1)]
    future = rows[rows["week"] >= WEEKS]
    return {
        "sales": past[["date", "store", "item", "units", "price", "promotion", "in_stock"]],
        "items": items.drop(columns="price"),
        "stores": pd.DataFrame(STORES.items(), columns=["store", "region"]),
        "plan": future[["date", "store", "item", "price", "promotion", "listed"]],
        "stock": _stock(rng, past),
    }


def _stock(rng: np.random.Generator, sales: pd.DataFrame) -> pd.DataFrame:
    """Give each series a few weeks of its recent sales on hand, and up to two on order."""
    recent = sales[sales["week"] >= WEEKS - 8]
    rates = recent.groupby(["store", "item"], as_index=False)["units"].mean()
    weeks_on_hand = rng.uniform(1.2, 4.5, len(rates))
    weeks_on_order = rng.choice([0, 1, 2], len(rates))
    return rates[["store", "item"]].assign(
        on_hand=(rates["units"] * weeks_on_hand).round(),
        on_order=(rates["units"] * weeks_on_order).round(),
        case_pack=6,
    )


def _items() -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for category, (brands, sizes, base_price, _) in CATEGORIES.items():
        for brand, size in itertools.product(brands, sizes):
            size_factor = 1.8 if size == sizes[1] else 1
            brand_factor = 1.1 - 0.15 * brands.index(brand)
            price = round(base_price * size_factor * brand_factor, 2)
            cost = round(0.65 * price, 2)
            item = f"{1001 + len(rows):06d}"
            name = f"{brand} {category.lower()} {size.lower()}"
            rows.append((item, name, category, brand, size, price, cost))
    return pd.DataFrame(
        rows, columns=["item", "name", "category", "brand", "size", "price", "cost"]
    )


def _simulate_category(rng: np.random.Generator, items: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each store, week and item of one category, the planned weeks included."""
    weeks = np.arange(WEEKS + PLANNED_WEEKS)
    count = len(items)
    peak_week = CATEGORIES[items["category"].iloc[0]].peak_week
    season = 1 + 0.3 * np.cos(2 * np.pi * (weeks - peak_week) / 52.18)
    # Shape (shoppers, items). Items with a brand or size in common appeal to the same shoppers.
    utility = rng.normal(-2.6, 0.5, count) + rng.normal(size=(SHOPPERS, 1))
    for attribute in ("brand", "size"):
        value_of_item = pd.factorize(items[attribute])[0]
        utility = utility + rng.normal(size=(SHOPPERS, count))[:, value_of_item]
    stores = [_simulate_store(rng, items, utility, season).assign(store=name) for name in STORES]
    rows = pd.concat(stores)
    return rows.assign(date=[FIRST_WEEK + datetime.timedelta(weeks=week) for week in rows["week"]])


def _simulate_store(
    rng: np.random.Generator, items: pd.DataFrame, utility: Array, season: Array
) -> pd.DataFrame:
    """`utility` has shape (shoppers, items), and `season` is a multiplier of shape (weeks,)."""
    weeks = len(season)
    count = len(items)
    shape = (weeks, count)
    promoted = rng.random(shape) < PROMOTED_SHARE
    price_ratio = np.where(promoted, rng.choice([0.7, 0.8, 0.85], shape), 1.0)
    listed = _listings(rng, count)
    sold_out = rng.random(shape) < 0.04 + 0.1 * promoted
    in_stock = np.where(sold_out, rng.integers(2, 7, shape) / 7, 1)

    local_appeal = np.exp(utility + rng.normal(0, 0.2, count))
    offer = price_ratio**PRICE_ELASTICITY * PROMOTION_LIFT**promoted * listed * in_stock
    # Shape (weeks, shoppers, items). Buying nothing has an appeal of 1.
    appeal = local_appeal[None] * offer[:, None]
    probability = (appeal / (1 + appeal.sum(axis=-1, keepdims=True))).mean(axis=1)
    store_size = rng.uniform(200, 600)
    traffic = season * rng.lognormal(0, 0.04, weeks)
    units = rng.poisson(store_size * traffic[:, None] * probability)

    columns = {
        "week": np.repeat(np.arange(weeks), count),
        "item": np.tile(items["item"], weeks),
        "units": units,
        "price": np.round(items["price"].to_numpy() * price_ratio, 2),
        "promotion": promoted.astype(int),
        "in_stock": np.round(in_stock, 3),
        "listed": listed.astype(int),
    }
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def _listings(rng: np.random.Generator, count: int) -> Array:
    """Return a mask of shape (weeks, items) of what is on the shelf.

    Two items leave for a while, and in one case out of five the plan drops a third.
    """
    listed = np.ones((WEEKS + PLANNED_WEEKS, count), dtype=bool)
    *paused, dropped = rng.choice(count, 3, replace=False)
    for item in paused:
        start = rng.integers(10, WEEKS - 30)
        listed[start : start + rng.integers(10, 22), item] = False
    listed[WEEKS + 1 :, dropped] = rng.random() > 0.2
    return listed
