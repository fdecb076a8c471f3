"""Fit the crowding model in each store, shrunk toward what all stores showed together.

In einsum's subscripts, s is the store, t the period, k and j are items, m is the nest, e the
effect and p the parameter.
"""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, rolling_mean, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.pooled_fit import MAX_UTILITY, Prediction, centre_intercepts
from retail_spark.transference.model.crowding import Crowding, clip_strengths, log_sales, nest_sums
from retail_spark.transference.model.flows import size_of_units
from retail_spark.transference.model.listings import Listings
from retail_spark.transference.model.shelves import Shelves


@dataclass(frozen=True)
class CommunityPrior:
    """What a community's stores share."""

    # Shape (parameter,): the effects of price and drivers, and then the nests' strengths.
    parameters: Array
    # Shape (parameter, parameter): the uncertainty of those.
    covariance: Array
    # Shape (parameter,): the variance of each between stores.
    store_variance: Array
    # Shape (period,), on the log scale.
    period_effects: Array
    dispersion: float
    # Shape (item,): the typical intercept and price, for a store that has never sold the item.
    intercepts: Array
    price: Array
    # A value of the published column `evidence`.
    evidence: str
    # A value of the published column `shoppers_keep`. Unless it is `units`, demand is spend.
    shoppers_keep: str
    # If not, its stores have no fits of their own either.
    is_fitted: bool = True


@dataclass(frozen=True)
class StoreFits:
    model: Crowding
    # Shape (store, nest, nest): the covariance of the strengths.
    covariance: Array
    # Shape (store, effect): the coefficients of price and drivers.
    effects: Array
    # Shape (store, item): the regular price, or the typical one where the store has none.
    price: Array
    # Shape (store, item): the demand that one unit meets, and the standard deviation of the log of
    # the item's own rate of sale.
    unit_size: Array
    rate_error: Array


def _rate_error(units: Array, recent_periods: int, prior: CommunityPrior) -> Array:
    """From (..., period) units to the (...) error of the log of their recent rate, taken as the
    rate to come. That is the noise in the sales, and how far the community's level wanders."""
    recency = _recency(units.shape[-1], recent_periods)
    # Half a sale is added, as under Jeffreys' prior, since one sale may have been luck.
    effective_sales = safe_divide((units @ recency) ** 2, units @ recency**2, 0) + 0.5
    levels = rolling_mean(prior.period_effects, recent_periods)
    variance = prior.dispersion / effective_sales + np.nanvar(levels)
    error = np.minimum(np.sqrt(variance), constants.MAX_RATE_SD)
    return np.where(units.any(-1), error, constants.UNSOLD_RATE_SD)


def _recency(period_count: int, recent_periods: int) -> Array:
    """Shape (period,): weights by which the intercepts describe a store as it is now."""
    age = np.arange(period_count)[::-1]
    return np.asarray(0.5 ** (age / (constants.RECENCY_HALF_LIFE * recent_periods)))


class StoreLikelihood:
    """The Poisson likelihood of each of several stores, given the period effects.

    `intercepts` always has shape (store, item), and `parameters` (store, parameter).
    """

    def __init__(self, shelves: Shelves, similarity: Array, period_effects: Array) -> None:
        self.shelves = shelves
        self.similarity = similarity
        self.effect_count = shelves.effects.shape[-1]
        self.recency = _recency(len(period_effects), shelves.recent_periods)
        self.recent_units = self.recency @ shelves.units
        self.sold = self.recent_units > 0
        self.available = shelves.available * self.sold[:, None]
        self.mean_availability = self.recency @ self.available / self.recency.sum()
        self.exposure = self.available * np.exp(period_effects)[:, None]
        self.exposure /= shelves.unit_size[:, None]

    def predict(self, intercepts: Array, parameters: Array) -> Prediction:
        """Expected units, up to each store's size."""
        effects = parameters[:, : self.effect_count]
        utility = np.einsum("stke,se->stk", self.shelves.effects, effects)
        utility += intercepts[:, None]
        np.clip(utility, -MAX_UTILITY, MAX_UTILITY, out=utility)
        attraction = np.exp(utility)
        sums = nest_sums(attraction, self.available, self.similarity)
        mean = np.exp(log_sales(utility, sums, parameters[:, self.effect_count :]))
        mean *= self.exposure
        return Prediction(mean, attraction, self.available, sums)

    def _recent_fit(self, intercepts: Array, parameters: Array) -> tuple[Array, Array]:
        """The model's counterpart of `recent_units`, of shape (store, item), and the size of
        shape (store,) that would bring it to each store's actual total."""
        fitted = self.recency @ self.predict(intercepts, parameters).mean
        return fitted, safe_divide(self.recent_units.sum(1), fitted.sum(1), 0)

    def log_size(self, intercepts: Array, parameters: Array) -> Array:
        """Shape (store,): the store's own level, which the intercepts leave out."""
        _, size = self._recent_fit(intercepts, parameters)
        return np.log(size + 1e-300)

    def solve_intercepts(self, intercepts: Array, parameters: Array) -> Array:
        """Take Newton steps from these intercepts, toward matching each item's recent sales.

        Each store stops on its own, so that its result does not depend on its batch.
        """
        moving = np.ones((len(intercepts), 1), dtype=bool)
        for _ in range(constants.STORE_MAX_STEPS):
            fitted, size = self._recent_fit(intercepts, parameters)
            log_gap = np.log(safe_divide(self.recent_units, fitted * size[:, None], 1.0))
            jacobian = self._intercept_slopes(intercepts, parameters)
            step = np.linalg.solve(jacobian, log_gap[..., None])[..., 0]
            step = centre_intercepts(step, self.sold)
            length = np.abs(step).max(1, keepdims=True)
            damping = np.maximum(length / constants.STORE_MAX_STEP_LENGTH, 1)
            intercepts = intercepts + moving * step / damping
            moving &= length > constants.STORE_TOLERANCE
            if not moving.any():
                break
        return intercepts

    def _intercept_slopes(self, intercepts: Array, parameters: Array) -> Array:
        """Shape (store, item, item): how one item's log sales move with another's intercept, on
        the store's average shelf."""
        attraction = np.exp(np.clip(intercepts, -MAX_UTILITY, MAX_UTILITY))
        sums = nest_sums(attraction, self.mean_availability, self.similarity)
        weights = parameters[:, self.effect_count :].T[..., None] / sums
        present = attraction * self.mean_availability
        jacobian = -np.einsum("msk,mkj->skj", weights, self.similarity) * present[:, None]
        diagonal = np.arange(intercepts.shape[1])
        jacobian[:, diagonal, diagonal] = 1 - (weights * attraction).sum(0)
        return np.asarray(jacobian)

    def score_and_information(
        self, intercepts: Array, parameters: Array, dispersion: float
    ) -> tuple[Array, Array]:
        """The score, of shape (store, parameter), and the Fisher information, of shape
        (store, parameter, parameter), with each item's level profiled out."""
        units = self.shelves.units
        store_count = len(intercepts)
        prediction = self.predict(intercepts, parameters)
        mean = prediction.mean
        mean *= safe_divide(units.sum(1), mean.sum(1), 0)[:, None]
        strengths = parameters[:, self.effect_count :]
        slopes = prediction.parameter_slopes(self.shelves.effects, self.similarity, strengths)
        period_share = safe_divide(mean, mean.sum(1, keepdims=True), 0)
        slopes -= np.einsum("stk,stkp->skp", period_share, slopes)[:, None]
        slopes = slopes.reshape(store_count, -1, slopes.shape[-1])
        residual = (units - mean).reshape(store_count, 1, -1)
        score = (residual @ slopes)[:, 0]
        information = slopes.swapaxes(1, 2) @ (slopes * mean.reshape(store_count, -1, 1))
        return score / dispersion, information / dispersion


def fit_stores(shelves: Shelves, similarity: Array, prior: CommunityPrior) -> StoreFits:
    """Empirical Bayes: one scoring step from the community's parameters toward each store's own.

    `similarity` has shape (nest, item, item).
    """
    if prior.shoppers_keep != constants.UNITS:
        shelves = replace(shelves, typical_price=prior.price)
    likelihood = StoreLikelihood(shelves, similarity, prior.period_effects)
    store_count = len(shelves.stores)
    effects = slice(likelihood.effect_count)
    nests = slice(likelihood.effect_count, None)
    parameters = np.tile(prior.parameters, (store_count, 1))
    intercepts = np.tile(prior.intercepts, (store_count, 1))
    intercepts = likelihood.solve_intercepts(intercepts, parameters)

    score, information = likelihood.score_and_information(intercepts, parameters, prior.dispersion)
    posterior_covariance = np.linalg.inv(information + np.diag(1 / prior.store_variance))
    parameters = parameters + (posterior_covariance @ score[..., None])[..., 0]
    parameters[:, nests] = clip_strengths(parameters[:, nests])
    intercepts = likelihood.solve_intercepts(intercepts, parameters)

    # An item that the store has not sold gets its typical intercept, on the store's own scale.
    deviations = np.where(likelihood.sold, intercepts - prior.intercepts, np.nan)
    offset = nan_mean(deviations, axis=1, otherwise=0.0)
    utility = np.where(likelihood.sold, intercepts, prior.intercepts + offset[:, None])
    recent_effect = np.exp(prior.period_effects[-shelves.recent_periods :]).mean()
    per_calendar_period = recent_effect / shelves.periods_summed
    level = likelihood.log_size(intercepts, parameters) + np.log(per_calendar_period)
    return StoreFits(
        model=Crowding(similarity, parameters[:, nests], utility, level),
        covariance=(posterior_covariance + prior.covariance)[:, nests, nests],
        effects=parameters[:, effects],
        price=fill_nan(shelves.regular_price, prior.price),
        unit_size=shelves.unit_size,
        rate_error=_rate_error(shelves.units.swapaxes(1, 2), shelves.recent_periods, prior),
    )


def assume_stores(
    listings: Listings, items: Array, similarity: Array, prior: CommunityPrior
) -> StoreFits:
    """For stores with too little to learn from: the community's parameters, with intercepts that
    match each listing's recent rate of sale. `items` has the community's ids."""
    store_count = len(listings.stores)
    effects, strengths = np.split(prior.parameters, [len(listings.effect_names)])
    strengths = np.tile(strengths, (store_count, 1))
    recency = _recency(len(prior.period_effects), listings.recent_periods)
    log_lift = np.clip(listings.effects @ effects, -MAX_UTILITY, MAX_UTILITY)
    exposure = listings.available * np.exp(log_lift + prior.period_effects)
    rate = listings.by_store(items, safe_divide(listings.units @ recency, exposure @ recency, 0))
    price = fill_nan(listings.by_store(items, listings.price, fill=np.nan), prior.price)
    unit_size = size_of_units(price, prior.shoppers_keep)
    rate *= unit_size
    rate_error = _rate_error(listings.units, listings.recent_periods, prior)
    sold = rate > 0
    log_rate = np.log(rate + 1e-300)
    current = listings.by_store(items, listings.current) > 0

    # The level takes up the scale, so items that the store never sold keep their typical intercept.
    utility = np.tile(prior.intercepts, (store_count, 1))
    for _ in range(constants.THIN_STORE_ROUNDS):
        sums = nest_sums(np.exp(utility), current, similarity)
        gap = (log_rate - log_sales(utility, sums, strengths)) * sold
        utility += centre_intercepts(gap, sold) * sold
    sums = nest_sums(np.exp(utility), current, similarity)
    modelled = np.exp(log_sales(utility, sums, strengths)) * sold
    size = safe_divide(rate.sum(1), modelled.sum(1), 0)
    recent_effect = np.exp(prior.period_effects[-listings.recent_periods :]).mean()
    level = np.log(size * recent_effect / listings.periods_summed + 1e-300)
    covariance = (prior.covariance + np.diag(prior.store_variance))[len(effects) :, len(effects) :]
    return StoreFits(
        model=Crowding(similarity, strengths, utility, level),
        covariance=np.tile(covariance, (store_count, 1, 1)),
        effects=np.tile(effects, (store_count, 1)),
        price=price,
        unit_size=unit_size,
        rate_error=listings.by_store(items, rate_error, fill=constants.UNSOLD_RATE_SD),
    )
