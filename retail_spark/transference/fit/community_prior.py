"""Learn from a sample of stores the prior that each store's fit is shrunk toward."""

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.absence_evidence import Measured, refit_to_absences
from retail_spark.transference.fit.conversion import fit_likelier_conversion
from retail_spark.transference.fit.pooled_fit import PooledFit, parameter_prior
from retail_spark.transference.fit.store_fit import CommunityPrior, StoreLikelihood
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.listings import Listings
from retail_spark.transference.model.shelves import Shelves


def learn_prior(
    shelves: Shelves,
    community: Community,
    measured: Measured,
    *,
    prices: Array,
    sales_rates: Array | None = None,
) -> CommunityPrior:
    """Fit the stores together, correct that by the absences, and see how far stores differ.

    `prices` has shape (item,), with NaN where none is known. `sales_rates` has the same shape, and
    places items that sold too seldom to be on the `shelves`.
    """
    nests = community.nests
    similarity = community.overall_similarity
    first_fit, shelves, shoppers_keep = fit_likelier_conversion(
        shelves, nests, _fill_prices(prices, similarity)
    )
    fit = refit_to_absences(first_fit, shelves, nests, measured)
    intercepts, price = _typical_items(shelves, fit, similarity, prices, sales_rates)
    store_variance = _variance_between_stores(shelves, nests.similarity, fit)
    if fit is not first_fit:
        # Otherwise each store's own weekly sales would pull its strengths back.
        store_variance[fit.effect_count :] = 1e-8
    if measured.own and measured.own.variance < constants.DECISIVE_MEASURED_ERROR**2:
        evidence = measured.source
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
        shoppers_keep=shoppers_keep,
    )


def assume_prior(
    listings: Listings,
    community: Community,
    measured: Measured,
    *,
    prices: Array,
    sales_rates: Array,
) -> CommunityPrior:
    """The default, for a community with too little to learn from. It needs no fit.

    `prices` and `sales_rates` have shape (item,), and are NaN where they are not known.
    """
    effect_count = len(listings.effect_names)
    similarity = community.overall_similarity
    prices = _fill_prices(prices, similarity)
    means, precisions = parameter_prior(effect_count, community.nests)
    covariance = np.diag(1 / precisions)
    if chain := measured.chain:
        # The total strength is about the transfer over the rivals' share, which the chain measured.
        total = means[effect_count:].sum()
        variance = covariance[effect_count:, effect_count:].sum()
        trust = variance / (variance + chain.variance)
        wanted = total + trust * (chain.mean - total)
        means[effect_count:] *= np.clip(wanted, 0, constants.MAX_TOTAL_STRENGTH) / total
        covariance[effect_count:, effect_count:] *= 1 - trust
    expected = listings.sales_rate() @ listings.available
    smoothing = constants.PERIOD_DRIFT_SD**-2
    log_rates = np.log(np.where(sales_rates > 0, sales_rates, np.nan) * fill_nan(prices, 1.0))
    return CommunityPrior(
        parameters=means,
        covariance=covariance,
        store_variance=np.full(len(means), 1e-9),
        period_effects=np.log((listings.units.sum(0) + smoothing) / (expected + smoothing)),
        dispersion=1.0,
        intercepts=fill_nan(fill_from_similar(log_rates, similarity)),
        price=prices,
        evidence=constants.ASSUMED,
        shoppers_keep=constants.SPEND_ASSUMED,
        is_fitted=False,
    )


def _fill_prices(prices: Array, similarity: Array) -> Array:
    """Shape (item,): an item with no price takes after those like it."""
    return fill_nan(prices, np.exp(fill_from_similar(np.log(prices), similarity)))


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
        if shelves.typical_price is not None:
            log_rates += fill_nan(np.log(shelves.typical_price))
        intercepts = fill_nan(intercepts, log_rates + nan_mean(intercepts - log_rates))

    price_where_sold = np.where(np.isnan(fit.intercepts), np.nan, shelves.regular_price)
    price = np.exp(nan_mean(np.log(price_where_sold), axis=0))
    price_of_similar = np.exp(fill_from_similar(np.log(price), similarity))
    price = fill_nan(price, fill_nan(stated_prices, price_of_similar))

    price_effect = min(fit.effects[0], 0) if shelves.has_price else 0
    # Where demand is spend, a dearer unit also meets more of it.
    price_effect += shelves.typical_price is not None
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
