"""Learn from a sample of stores the prior that each store's fit is shrunk toward."""

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.pooled_fit import PooledFit, fit_pooled, parameter_prior
from retail_spark.transference.fit.stockout_evidence import Estimate, refit_to_stock_outs
from retail_spark.transference.fit.store_fit import CommunityPrior, StoreLikelihood
from retail_spark.transference.model.listings import Listings
from retail_spark.transference.model.shelves import Shelves


def learn_prior(
    shelves: Shelves,
    similarity: Array,
    *,
    overall_similarity: Array,
    stated_prices: Array,
    sales_rates: Array | None = None,
    own_stock_outs: Estimate | None = None,
    chain_stock_outs: Estimate | None = None,
) -> CommunityPrior:
    """Fit the stores together, correct that by stock-outs, and see how far stores differ.

    `similarity` has shape (nest, item, item), and `overall_similarity` (item, item).
    `stated_prices` has shape (item,), and is used for items that have not sold. `sales_rates`
    has the same shape, and places items that sold too seldom to be on the `shelves`.
    """
    first_fit = fit_pooled(shelves, similarity)
    fit = refit_to_stock_outs(
        first_fit, shelves, similarity, own=own_stock_outs, chain=chain_stock_outs
    )
    intercepts, price = _typical_items(shelves, fit, overall_similarity, stated_prices, sales_rates)
    store_variance = _variance_between_stores(shelves, similarity, fit)
    if fit is not first_fit:
        # Otherwise each store's own weekly sales would pull its strengths back.
        store_variance[fit.effect_count :] = 1e-8
    decisive_variance = constants.DECISIVE_STOCK_OUT_ERROR**2
    if own_stock_outs is not None and own_stock_outs.variance < decisive_variance:
        evidence = constants.STOCK_OUTS
    else:
        evidence = _evidence_in_sales(shelves, first_fit)
    return CommunityPrior(
        parameters=fit.parameters,
        covariance=fit.covariance,
        store_variance=store_variance,
        period_effects=fit.period_effects,
        dispersion=fit.dispersion,
        intercepts=intercepts,
        price=price,
        evidence=evidence,
    )


def assume_prior(
    listings: Listings,
    nest_count: int,
    *,
    overall_similarity: Array,
    prices: Array,
    sales_rates: Array,
    chain_stock_outs: Estimate | None,
) -> CommunityPrior:
    """The default, for a community with too little to learn from. It needs no fit.

    `overall_similarity` has shape (item, item), and `prices` and `sales_rates` (item,). Both of
    those are NaN where they are not known.
    """
    effect_count = len(listings.effect_names)
    means, precisions = parameter_prior(effect_count, nest_count)
    covariance = np.diag(1 / precisions)
    if chain_stock_outs is not None:
        # The total strength is about the transfer over the rivals' share, which the chain measured.
        total = means[effect_count:].sum()
        variance = covariance[effect_count:, effect_count:].sum()
        trust = variance / (variance + chain_stock_outs.variance)
        wanted = total + trust * (chain_stock_outs.mean - total)
        means[effect_count:] *= np.clip(wanted, 0, constants.MAX_TOTAL_STRENGTH) / total
        covariance[effect_count:, effect_count:] *= 1 - trust
    expected = listings.sales_rate() @ listings.available
    smoothing = constants.PERIOD_DRIFT_SD**-2
    log_rates = np.log(np.where(sales_rates > 0, sales_rates, np.nan))
    return CommunityPrior(
        parameters=means,
        covariance=covariance,
        store_variance=np.full(len(means), 1e-9),
        period_effects=np.log((listings.units.sum(0) + smoothing) / (expected + smoothing)),
        dispersion=1.0,
        intercepts=fill_nan(fill_from_similar(log_rates, overall_similarity)),
        price=fill_nan(prices, np.exp(fill_from_similar(np.log(prices), overall_similarity))),
        evidence=constants.ASSUMED,
        is_fitted=False,
    )


def fill_from_similar(values: Array, similarity: Array) -> Array:
    """Fill each NaN in (item,) values by kernel ridge regression on (item, item) similarity."""
    seen = ~np.isnan(values)
    if seen.all() or not seen.any():
        return values
    centre = values[seen].mean()
    kernel = similarity[np.ix_(seen, seen)] + constants.KERNEL_RIDGE * np.eye(seen.sum())
    weights = np.linalg.solve(kernel, values[seen] - centre)
    return np.where(seen, values, centre + similarity[:, seen] @ weights)


def _typical_items(
    shelves: Shelves,
    fit: PooledFit,
    similarity: Array,
    stated_prices: Array,
    sales_rates: Array | None,
) -> tuple[Array, Array]:
    """Each item's typical intercept and price, both of shape (item,).

    An item that no store has sold takes after those like it, adjusted for its price against theirs.
    """
    # Stores with different ranges are centred differently, so they are aligned first.
    deviations = fit.intercepts - nan_mean(fit.intercepts, axis=0)
    store_offsets = nan_mean(deviations, axis=1, otherwise=0.0)
    intercepts = nan_mean(fit.intercepts - store_offsets[:, None], axis=0)
    if sales_rates is not None:
        log_rates = np.log(np.where(sales_rates > 0, sales_rates, np.nan))
        intercepts = fill_nan(intercepts, log_rates + nan_mean(intercepts - log_rates))

    price_where_sold = np.where(np.isnan(fit.intercepts), np.nan, shelves.regular_price)
    price = np.exp(nan_mean(np.log(price_where_sold), axis=0))
    price_of_similar = np.exp(fill_from_similar(np.log(price), similarity))
    price = fill_nan(price, fill_nan(stated_prices, price_of_similar))

    price_effect = min(fit.effects[0], 0) if shelves.has_price else 0
    log_premium = fill_nan(np.log(price / price_of_similar)) * np.isnan(intercepts)
    intercepts = fill_nan(fill_from_similar(intercepts, similarity)) + price_effect * log_premium
    return intercepts, price


def _variance_between_stores(shelves: Shelves, similarity: Array, fit: PooledFit) -> Array:
    """Shape (parameter,). By the method of moments, it is how much more the stores' scores vary
    than sampling alone explains."""
    parameters = np.tile(fit.parameters, (len(shelves.stores), 1))
    likelihood = StoreLikelihood(shelves, similarity, fit.period_effects)
    score, information = likelihood.score_and_information(
        fill_nan(fit.intercepts), parameters, fit.dispersion
    )
    sampling_variance = np.diagonal(information, axis1=1, axis2=2)
    excess = safe_divide((score**2 - sampling_variance).sum(0), (information**2).sum((0, 2)), 0)
    max_deviation = np.r_[
        np.full(fit.effect_count, constants.MAX_STORE_EFFECT_SD),
        np.full(fit.nest_count, constants.MAX_STORE_STRENGTH_SD),
    ]
    cap = max_deviation**2
    return np.asarray(np.clip(excess, constants.MIN_STORE_VARIANCE_SHARE * cap, cap))


def _evidence_in_sales(shelves: Shelves, fit: PooledFit) -> str:
    """What taught the fit its total strength, which sets walk-off, if anything did."""
    if fit.total_strength_variance > (
        constants.LEARNT_VARIANCE_SHARE * constants.PRIOR_STRENGTH_SD**2
    ):
        return constants.ASSUMED
    has_promotions = (shelves.effects.std(1) > 1e-6).any()
    trading = np.asarray(shelves.listed.any(-1, keepdims=True))
    changed = (shelves.listed[:, 1:] != shelves.listed[:, :-1]) & trading[:, 1:] & trading[:, :-1]
    if has_promotions and changed.sum() < constants.MIN_RANGE_CHANGES:
        return constants.PROMOTIONS
    return constants.RANGE_CHANGES
