"""Fit each store of a community, shrunk toward what all stores showed together."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.transference.fit.pooled_fit import PooledFit, centred, fit_pooled, prior, slopes
from retail_spark.transference.fit.stockout_evidence import Estimate, with_stock_outs
from retail_spark.transference.measure.absences import STOCK_OUTS
from retail_spark.transference.model.crowding import Crowding, crowds, feasible, log_sales
from retail_spark.transference.model.shelves import Shelves

RANGE_CHANGES = "range_changes"
PROMOTIONS = "promotions"
ASSUMED = "assumed"
# The most that stores are taken to differ in a nest's strength, and in an effect.
STRENGTH_SPREAD = 0.05
EFFECT_SPREAD = 0.5
LEAST_CHANGES = 5
# A measurement with a smaller error than this is what sets a community's rates.
TELLING = 0.125
LONGEST_STEP = 3.0
MOST_STEPS = 6
# Each Newton step is a few hundredths of the one before, so after one this short a store is done.
SETTLED = 0.02


@dataclass(frozen=True)
class Pooled:
    """What a community's stores share: small enough to send to every executor."""

    theta: Array
    covariance: Array
    # Variance of each parameter between stores.
    between: Array
    periods: Array
    dispersion: float
    # Each item's typical intercept and price, for a store that has never sold it.
    appeal: Array
    price: Array
    evidence: str


@dataclass(frozen=True)
class StoreFits:
    model: Crowding
    # store x nest x nest.
    covariance: Array
    effects: Array
    price: Array


def pool(
    shelves: Shelves,
    similarity: Array,
    likeness: Array,
    new_prices: Array,
    own: Estimate | None = None,
    chain: Estimate | None = None,
) -> Pooled:
    """`likeness` is overall similarity; `new_prices` are those of items that have not sold. The
    last two are from `StockOuts`."""
    first = fit_pooled(shelves, similarity)
    fit = with_stock_outs(first, shelves, similarity, own, chain)
    offsets = nan_mean(fit.intercepts - nan_mean(fit.intercepts, 0), 1, 0.0)
    appeal = nan_mean(fit.intercepts - offsets[:, None], 0)
    price = np.exp(
        nan_mean(np.log(np.where(np.isnan(fit.intercepts), np.nan, shelves.regular_price)), 0)
    )
    usual_price = np.exp(from_similar(np.log(price), likeness))
    price = fill_nan(price, fill_nan(new_prices, usual_price))
    sensitivity = min(fit.effects[0], 0) if "log price" in shelves.effect_names else 0
    premium = fill_nan(np.log(price / usual_price)) * np.isnan(appeal)
    appeal = fill_nan(from_similar(appeal, likeness)) + sensitivity * premium
    between = _between_stores(shelves, similarity, fit)
    if fit is not first:
        # Or each store's own weeks would pull it back.
        between[len(fit.effects) :] = 1e-8
    evidence = STOCK_OUTS if own and own[1] < TELLING**2 else _evidence(shelves, first)
    return Pooled(
        fit.theta, fit.covariance, between, fit.periods, fit.dispersion, appeal, price, evidence
    )


def assumed(shelves: Shelves, nests: int, prices: Array) -> Pooled:
    """The prior alone, for a community that gives nothing to learn from."""
    means, precision = prior(shelves.effects.shape[-1], nests)
    periods = np.zeros(shelves.units.shape[1])
    fixed = np.full(len(means), 1e-9)
    appeal = np.log(safe_divide(shelves.units.sum((0, 1)), shelves.available.sum((0, 1)), 0) + 1e-3)
    return Pooled(means, np.diag(1 / precision), fixed, periods, 1.0, appeal, prices, ASSUMED)


def from_similar(values: Array, likeness: Array) -> Array:
    """Fill each NaN from the items that are like it, by kernel ridge regression."""
    seen = ~np.isnan(values)
    if seen.all() or not seen.any():
        return values
    centre = values[seen].mean()
    weights = np.linalg.solve(
        likeness[np.ix_(seen, seen)] + 0.25 * np.eye(seen.sum()), values[seen] - centre
    )
    return np.where(seen, values, centre + likeness[:, seen] @ weights)


def _evidence(shelves: Shelves, fit: PooledFit) -> str:
    """The data counts if it halved the prior's doubt about total crowding, which sets walk-off."""
    nests = slice(len(fit.effects), None)
    if fit.covariance[nests, nests].sum() > 0.25 * prior(0, fit.nests)[1][0] ** -1:
        return ASSUMED
    trading = np.asarray(shelves.listed.any(-1, keepdims=True))
    changed = (shelves.listed[:, 1:] != shelves.listed[:, :-1]) & trading[:, 1:] & trading[:, :-1]
    promoted = (shelves.effects.std(1) > 1e-6).any()
    enough = changed.sum() >= (LEAST_CHANGES if promoted else 1)
    return RANGE_CHANGES if enough or not promoted else PROMOTIONS


class _Stores:
    def __init__(self, shelves: Shelves, similarity: Array, periods: Array) -> None:
        self.shelves = shelves
        self.similarity = similarity
        self.effects = shelves.effects.shape[-1]
        # Recent periods count for more, so that the intercepts describe the store as it is now.
        self.recency = 0.5 ** (np.arange(len(periods))[::-1] / (3 * shelves.recent))
        self.sold = self.recency @ shelves.units
        self.available = shelves.available * (self.sold > 0)[:, None]
        self.presence = self.recency @ self.available / self.recency.sum()
        self.exposure = self.available * np.exp(periods)[:, None]

    def mean(self, a: Array, theta: Array) -> tuple[Array, Array, Array]:
        utility = np.einsum("stke,se->stk", self.shelves.effects, theta[:, : self.effects])
        utility += a[:, None]
        v = np.exp(np.clip(utility, -60, 60, out=utility))
        crowd = crowds(v, self.available, self.similarity)
        mean = np.exp(log_sales(utility, crowd, theta[:, self.effects :]))
        mean *= self.exposure
        return mean, v, crowd

    def _fitted(self, a: Array, theta: Array) -> Array:
        return np.asarray(self.recency @ self.mean(a, theta)[0])

    def intercepts(self, a: Array, theta: Array) -> Array:
        """Newton steps toward matching each item's sales, linearised at the average shelf. Each
        store stops on its own, so that its result does not depend on its batch."""
        own = np.arange(a.shape[1])
        moving = np.ones((len(a), 1), dtype=bool)
        for _ in range(MOST_STEPS):
            fitted = self._fitted(a, theta)
            gap = np.log(safe_divide(self.sold, fitted * self._size(fitted)[:, None], 1.0))
            v = np.exp(np.clip(a, -60, 60))
            crowd = crowds(v, self.presence, self.similarity)
            weights = theta[:, self.effects :].T[..., None] / crowd
            jacobian = (
                -np.einsum("msk,mkj->skj", weights, self.similarity) * (v * self.presence)[:, None]
            )
            jacobian[:, own, own] = 1 - (weights * v).sum(0)
            step = centred(np.linalg.solve(jacobian, gap[..., None])[..., 0], self.sold > 0)
            length = np.abs(step).max(1, keepdims=True)
            a = a + moving * step / np.maximum(length / LONGEST_STEP, 1)
            moving &= length > SETTLED
            if not moving.any():
                break
        return a

    def _size(self, fitted: Array) -> Array:
        return safe_divide(self.sold.sum(1), fitted.sum(1), 0)

    def log_size(self, a: Array, theta: Array) -> Array:
        """The store's own level, which the intercepts leave out."""
        return np.log(self._size(self._fitted(a, theta)) + 1e-300)

    def evidence(self, a: Array, theta: Array, dispersion: float) -> tuple[Array, Array]:
        """Each store's score and information for theta, with its intercepts taken out."""
        mean, v, crowd = self.mean(a, theta)
        mean *= safe_divide(self.shelves.units.sum(1), mean.sum(1), 0)[:, None]
        z = slopes(
            self.shelves.effects,
            v,
            self.available,
            crowd,
            self.similarity,
            theta[:, self.effects :],
        )
        share = safe_divide(mean, mean.sum(1, keepdims=True), 0)
        z -= np.einsum("stk,stkp->skp", share, z)[:, None]
        z = z.reshape(len(a), -1, z.shape[-1])
        miss = (self.shelves.units - mean).reshape(len(a), 1, -1)
        information = z.swapaxes(1, 2) @ (z * mean.reshape(len(a), -1, 1))
        return (miss @ z)[:, 0] / dispersion, information / dispersion


def _between_stores(shelves: Shelves, similarity: Array, fit: PooledFit) -> Array:
    """By moments: how much more the stores' scores vary than sampling alone explains."""
    theta = np.tile(fit.theta, (len(shelves.stores), 1))
    stores = _Stores(shelves, similarity, fit.periods)
    score, information = stores.evidence(fill_nan(fit.intercepts), theta, fit.dispersion)
    own = np.diagonal(information, axis1=1, axis2=2)
    excess = safe_divide((score**2 - own).sum(0), (information**2).sum((0, 2)), 0)
    most = np.r_[np.full(len(fit.effects), EFFECT_SPREAD), np.full(fit.nests, STRENGTH_SPREAD)] ** 2
    return np.asarray(np.clip(excess, 1e-3 * most, most))


def fit_stores(shelves: Shelves, similarity: Array, pooled: Pooled) -> StoreFits:
    stores = _Stores(shelves, similarity, pooled.periods)
    count = len(shelves.stores)
    effects = stores.effects
    theta = np.tile(pooled.theta, (count, 1))
    a = stores.intercepts(np.tile(pooled.appeal, (count, 1)), theta)
    score, information = stores.evidence(a, theta, pooled.dispersion)
    posterior = np.linalg.inv(information + np.diag(1 / pooled.between))
    theta = theta + (posterior @ score[..., None])[..., 0]
    theta[:, effects:] = feasible(theta[:, effects:])
    a = stores.intercepts(a, theta)
    sold = stores.sold > 0
    offset = nan_mean(np.where(sold, a - pooled.appeal, np.nan), 1, 0.0)
    lately = np.exp(pooled.periods[-shelves.recent :]).mean() / shelves.per_period
    level = stores.log_size(a, theta) + np.log(lately)
    model = Crowding(
        similarity, theta[:, effects:], np.where(sold, a, pooled.appeal + offset[:, None]), level
    )
    covariance = (posterior + pooled.covariance)[:, effects:, effects:]
    return StoreFits(
        model, covariance, theta[:, :effects], fill_nan(shelves.regular_price, pooled.price)
    )
