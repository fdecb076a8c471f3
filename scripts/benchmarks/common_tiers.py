"""Simulated shoppers in a category with three price tiers, and the truth about any range.

They choose by mixed logit, with tastes for the tier, the kind of product and the category. Either
each buys one unit whatever it costs, or each spends the same whatever it buys.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array

SHOPPERS = 1000
TIER_PRICES = {"Value": 1.0, "Hillside": 3.0, "Reserve": 9.0}
KINDS = ("espresso beans", "filter coffee", "instant granules", "decaf pods")
STYLES = ("dark", "mild")
PRICE_SENSITIVITY = 2.2
PROMOTED_SHARE = 0.12


@dataclass(frozen=True)
class Market:
    """One store. Arrays over items follow the order of the table of items."""

    # Shape (shopper, item).
    appeal: Array
    # Shape (item,): the regular price, and the units that one purchase takes.
    price: Array
    basket: Array
    visits: float
    current: Array

    def units(self, weight: Array) -> Array:
        """Shape (item,), like `weight`, which is 0 for an item that is off the shelf."""
        shares = weight * (self.appeal.T @ (1 / (1 + self.appeal @ weight))) / SHOPPERS
        return np.asarray(self.visits * shares * self.basket)

    def revenue(self, listed: Array) -> float:
        return float(self.units(listed * 1.0) @ self.price)


def simulate(
    seed: int, keep_spend: bool, stores: int = 30, weeks: int = 104
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Market]]:
    """The sales, the items, and each store's market."""
    rng = np.random.default_rng(seed)
    items = pd.MultiIndex.from_product([TIER_PRICES, KINDS, STYLES]).to_frame(index=False)
    tier = pd.factorize(items[0])[0]
    kind = pd.factorize(items[1])[0]
    count = len(items)
    ids = np.array([str(1000 + number) for number in range(count)])
    price = (items[0].map(TIER_PRICES).to_numpy() * rng.lognormal(0, 0.1, count)).round(2)
    basket = TIER_PRICES["Hillside"] / price if keep_spend else np.ones(count)
    utility = rng.normal(-4.5, 0.7, count) + rng.normal(size=(SHOPPERS, 1))
    utility += 1.5 * rng.normal(size=(SHOPPERS, len(TIER_PRICES)))[:, tier]
    utility += rng.normal(size=(SHOPPERS, len(KINDS)))[:, kind]
    dates = pd.date_range("2024-01-06", periods=weeks, freq="7D").date
    season = 1 + 0.15 * np.sin(2 * np.pi * np.arange(weeks) / 52)
    markets = {}
    sales = []
    for store in (f"S{number:02}" for number in range(stores)):
        since = np.arange(weeks)[:, None] - rng.integers(weeks, size=count)
        listed = (since < 0) | (since >= rng.integers(8, 31, count)) | (rng.random(count) < 0.5)
        appeal = np.exp(utility + rng.normal(0, 0.25, count))
        market = Market(appeal, price, basket, rng.uniform(600, 1800), current=listed[-1])
        is_promoted = rng.random(listed.shape) < PROMOTED_SHARE
        cut = np.where(is_promoted, rng.uniform(0.7, 0.9, listed.shape), 1)
        expected = np.array([market.units(weight) for weight in listed * cut**-PRICE_SENSITIVITY])
        units = rng.poisson(expected * (season * rng.lognormal(0, 0.05, weeks))[:, None])
        week, item = np.nonzero(listed)
        columns = {"date": dates[week], "item": ids[item], "units": units[week, item]}
        sales.append(pd.DataFrame(columns).assign(store=store, price=(price * cut)[week, item]))
        markets[store] = market
    catalogue = pd.DataFrame({"item": ids, "name": items.agg(" ".join, axis=1)})
    return pd.concat(sales), catalogue.assign(category="coffee"), markets
