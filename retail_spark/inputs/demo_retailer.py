"""A made-up retailer with seasons, promotions, range changes and stock-outs.

Its shoppers have tastes of their own and pick the best offer on the shelf, so substitution arises
from their choices and not from any model that the product fits.
"""

import datetime
import itertools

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
# Brands, sizes, the price of the first size, and the week of the year in which sales peak.
CATEGORIES = {
    "Coffee": (["Alto", "Brisa", "Own Label"], ["250 G", "500 G"], 4.2, 2),
    "Ice cream": (["Frosta", "Nuvola", "Own Label"], ["500 ML", "1 LT"], 3.4, 29),
    "Pasta": (["Campo", "Molino", "Own Label"], ["500 G", "1 KG"], 1.3, 45),
}
WEEKS = 104
PLANNED = 4
SHOPPERS = 300
FIRST_WEEK = datetime.date(2024, 1, 6)


def make_retailer(seed: int = 7) -> dict[str, pd.DataFrame]:
    """The tables sales, items, stores, plan and stock."""
    rng = np.random.default_rng(seed)
    items = _items()
    rows = pd.concat(_category(rng, own) for _, own in items.groupby("category"))
    past = rows[(rows["week"] < WEEKS) & (rows["listed"] == 1)]
    recent = (
        past[past["week"] >= WEEKS - 8].groupby(["store", "item"], as_index=False)["units"].mean()
    )
    cover = {
        "on_hand": rng.uniform(1.2, 4.5, len(recent)),
        "on_order": rng.choice([0, 1, 2], len(recent)),
    }
    stock = recent.assign(
        **{name: (recent["units"] * weeks).round() for name, weeks in cover.items()}
    )
    return {
        "sales": past[["date", "store", "item", "units", "price", "promotion", "in_stock"]],
        "items": items.drop(columns="price"),
        "stores": pd.DataFrame(STORES.items(), columns=["store", "region"]),
        "plan": rows.loc[
            rows["week"] >= WEEKS, ["date", "store", "item", "price", "promotion", "listed"]
        ],
        "stock": stock.drop(columns="units").assign(case_pack=6),
    }


def _items() -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for category, (brands, sizes, price, _) in CATEGORIES.items():
        for brand, size in itertools.product(brands, sizes):
            own = round(
                price * (1.8 if size == sizes[1] else 1) * (1.1 - 0.15 * brands.index(brand)), 2
            )
            name = f"{brand} {category.lower()} {size.lower()}"
            rows.append(
                (f"{1001 + len(rows):06d}", name, category, brand, size, own, round(0.65 * own, 2))
            )
    return pd.DataFrame(
        rows, columns=["item", "name", "category", "brand", "size", "price", "cost"]
    )


def _category(rng: np.random.Generator, items: pd.DataFrame) -> pd.DataFrame:
    weeks = np.arange(WEEKS + PLANNED)
    count = len(items)
    season = 1 + 0.3 * np.cos(
        2 * np.pi * (weeks - CATEGORIES[items["category"].iloc[0]][3]) / 52.18
    )
    tastes = rng.normal(-2.6, 0.5, count) + rng.normal(size=(SHOPPERS, 1))
    for attribute in ("brand", "size"):
        tastes = tastes + rng.normal(size=(SHOPPERS, count))[:, pd.factorize(items[attribute])[0]]
    frames = []
    for store in STORES:
        promoted = rng.random((len(weeks), count)) < 0.1
        cut = np.where(promoted, rng.choice([0.7, 0.8, 0.85], promoted.shape), 1.0)
        listed = _shelf(rng, count)
        in_stock = np.where(
            rng.random(cut.shape) < 0.04 + 0.1 * promoted, rng.integers(2, 7, cut.shape) / 7, 1
        )
        pull = (
            np.exp(tastes + rng.normal(0, 0.2, count))[None]
            * (cut**-2.2 * 1.2**promoted * listed * in_stock)[:, None]
        )
        chance = (pull / (1 + pull.sum(-1, keepdims=True))).mean(1)
        units = rng.poisson(
            rng.uniform(200, 600) * (season * rng.lognormal(0, 0.04, len(weeks)))[:, None] * chance
        )
        columns = {
            "week": np.repeat(weeks, count),
            "item": np.tile(items["item"], len(weeks)),
            "units": units,
            "price": np.round(items["price"].to_numpy() * cut, 2),
            "promotion": promoted * 1,
            "in_stock": np.round(in_stock, 3),
            "listed": listed * 1,
        }
        frames.append(
            pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}).assign(
                store=store
            )
        )
    rows = pd.concat(frames)
    return rows.assign(date=[FIRST_WEEK + datetime.timedelta(weeks=week) for week in rows["week"]])


def _shelf(rng: np.random.Generator, count: int) -> Array:
    """Two items leave for a while; sometimes the plan drops another."""
    listed = np.ones((WEEKS + PLANNED, count), dtype=bool)
    *paused, dropped = rng.choice(count, 3, replace=False)
    for item in paused:
        start = rng.integers(10, WEEKS - 30)
        listed[start : start + rng.integers(10, 22), item] = False
    listed[WEEKS + 1 :, dropped] = rng.random() > 0.2
    return listed
