"""Set a community's strengths by what its stock-outs showed.

Weekly sums blur a day's stock-out, and a promotion shows switching only through the model's form.
So the transfer that was measured counts for far more than the one that was fitted. A transfer is
the share of an absent item's sales that the other items take: one less walk-off.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from retail_spark.arrays import Array, fill_nan
from retail_spark.transference import constants
from retail_spark.transference.fit.pooled_fit import PooledFit, fit_pooled, parameter_prior
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.shelves import Shelves

# The step in total strength by which the slope of the transfer is found.
_FINITE_DIFFERENCE = 0.01


class Estimate(NamedTuple):
    mean: float
    variance: float


@dataclass(frozen=True)
class StockOutEvidence:
    # The transfer of each community in which it was measured.
    by_community: Mapping[str, Estimate]
    # For any community: its transfer divided by the rivals' share of sales. None if too few
    # communities were measured.
    chain: Estimate | None

    @classmethod
    def from_measurements(cls, measurements: pd.DataFrame) -> "StockOutEvidence":
        """From the rows of `MEASUREMENTS`. The chain's figure is a random-effects mean."""
        rows = (
            measurements[measurements["source"] == constants.STOCK_OUTS]
            .dropna()
            .sort_values("community")
        )
        variance = rows["error"] ** 2 + constants.MEASURED_TRANSFER_SD**2
        estimates = map(Estimate, rows["transfer"], variance)
        by_community = dict(zip(rows["community"], estimates, strict=True))
        if len(rows) < constants.MIN_MEASURED_COMMUNITIES:
            return cls(by_community, chain=None)
        rival_share = rows["rivals"].clip(lower=constants.MIN_RIVAL_SHARE)
        ratio = rows["transfer"] / rival_share
        noise = variance / rival_share**2
        weights = 1 / (noise + constants.INITIAL_COMMUNITY_SD**2)
        mean = np.average(ratio, weights=weights)
        excess = np.average((ratio - mean) ** 2 - noise, weights=weights)
        between = max(excess, constants.MIN_COMMUNITY_SD**2)
        return cls(by_community, chain=Estimate(mean, between + 1 / weights.sum()))


def refit_to_stock_outs(
    fit: PooledFit,
    shelves: Shelves,
    similarity: Array,
    own: Estimate | None,
    chain: Estimate | None,
) -> PooledFit:
    """Fit again, with the strengths scaled to the transfer that all the evidence supports.

    `similarity` has shape (nest, item, item), and `own` and `chain` are from `StockOutEvidence`.
    With nothing to learn from, `fit` itself is returned.
    """
    carried = ~np.isnan(fit.intercepts)
    # Items count as they do in the measurement: by the sales that they missed.
    periods_out = (shelves.listed - shelves.available).sum(1)
    weight = shelves.sales_rate() * (periods_out + constants.BASE_STOCK_OUT_PERIODS)
    weight *= carried.sum(1, keepdims=True) > 1
    if (own is None and chain is None) or not weight.any():
        return fit
    prior_strengths, _ = parameter_prior(effect_count=0, nest_count=fit.nest_count)
    mix = fit.strengths + constants.PRIOR_SHARE_IN_MIX * prior_strengths
    mix = mix / mix.sum()
    store_count = len(shelves.stores)

    def transfer_at(total_strength: float) -> float:
        strengths = np.tile(total_strength * mix, (store_count, 1))
        model = Crowding(similarity, strengths, fill_nan(fit.intercepts), np.zeros(store_count))
        return float(np.average(model.diversion(carried).transfer, weights=weight))

    fitted_variance = fit.total_strength_variance + constants.FITTED_TRANSFER_SD**2
    estimates = [Estimate(transfer_at(fit.strengths.sum()), fitted_variance)]
    if own is not None:
        estimates.append(own)
    if chain is not None:
        rival_share = np.average(shelves.rival_share(), weights=weight)
        estimates.append(Estimate(chain.mean * rival_share, chain.variance * rival_share**2))
    means, variances = np.array(estimates).T
    cap = constants.MAX_TOTAL_STRENGTH
    target = np.clip(np.average(means, weights=1 / variances), 0, transfer_at(cap))
    total = optimize.brentq(lambda strength: transfer_at(strength) - target, 0, cap, xtol=1e-9)
    refitted = fit_pooled(shelves, similarity, fixed_strengths=total * mix)

    # The strengths' covariance follows from the target's variance, by the delta method.
    rise = transfer_at(total) - transfer_at(total - _FINITE_DIFFERENCE)
    slope = max(rise / _FINITE_DIFFERENCE, constants.MIN_TRANSFER_SLOPE)
    effects = slice(fit.effect_count)
    nests = slice(fit.effect_count, None)
    covariance = np.zeros_like(refitted.covariance)
    covariance[effects, effects] = refitted.covariance[effects, effects]
    covariance[nests, nests] = np.outer(mix, mix) / (1 / variances).sum() / slope**2
    return replace(refitted, covariance=covariance)
