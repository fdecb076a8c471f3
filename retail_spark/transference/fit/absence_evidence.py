"""Set a community's strengths by what its stock-outs, delistings and additions showed.

Weekly sums blur a day's stock-out, a promotion shows switching only through the model's form, and
items that come and go with the season pass for each other's substitutes. The measurement has
controls for all of these, so it counts for more than the fit. A transfer is the share of an absent
item's sales that the other items take: one less walk-off.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from retail_spark.arrays import fill_nan
from retail_spark.transference import constants
from retail_spark.transference.fit.pooled_fit import PooledFit, fit_pooled
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.nests import Nests
from retail_spark.transference.model.shelves import Shelves

# The step in total strength by which the slope of the transfer is found.
_FINITE_DIFFERENCE = 0.01


class Estimate(NamedTuple):
    mean: float
    variance: float


def _combine(estimates: Iterable[Estimate]) -> Estimate:
    """The mean of independent estimates, weighted by their precision."""
    means, variances = np.array(list(estimates)).T
    return Estimate(np.average(means, weights=1 / variances), 1 / (1 / variances).sum())


@dataclass(frozen=True)
class Measured:
    """What absences say of one community."""

    # Its own transfer, and the kind of absence that says most about that.
    own: Estimate | None = None
    source: str = constants.RANGE_CHANGES
    # Its transfer divided by the rivals' share of sales, going by all the communities.
    chain: Estimate | None = None


@dataclass(frozen=True)
class AbsenceEvidence:
    # The communities that were measured, and what stands for any other.
    by_community: Mapping[str, Measured]
    otherwise: Measured

    def of(self, community: str) -> Measured:
        return self.by_community.get(community, self.otherwise)

    @classmethod
    def from_measurements(cls, measurements: pd.DataFrame) -> "AbsenceEvidence":
        """From the rows of `MEASUREMENTS`."""
        rows = measurements.dropna().sort_values(["community", "source"])
        is_stock_out = rows["source"] == constants.STOCK_OUTS
        bias = np.where(
            is_stock_out, constants.MEASURED_TRANSFER_SD, constants.RANGE_CHANGE_TRANSFER_SD
        )
        weight = 1 / (rows["error"] ** 2 + bias**2)
        weighted = rows[["transfer", "rivals"]].assign(stock_outs=is_stock_out).mul(weight, axis=0)
        sums = weighted.assign(weight=weight).groupby(rows["community"]).sum()
        precision = sums.pop("weight")
        means = sums.div(precision, axis=0).assign(variance=1 / precision)
        chain = _chain_estimate(means)
        # One kind of absence stands for the chain, since the fit is trusted less beside stock-outs.
        source = _main_source(weight[is_stock_out].sum() > weight[~is_stock_out].sum())
        by_community = {
            row.Index: Measured(
                Estimate(row.transfer, row.variance), _main_source(row.stock_outs > 0.5), chain
            )
            for row in means.itertuples()
        }
        return cls(by_community, otherwise=Measured(source=source, chain=chain))


def _main_source(mostly_stock_outs: bool) -> str:
    return constants.STOCK_OUTS if mostly_stock_outs else constants.RANGE_CHANGES


def _chain_estimate(communities: pd.DataFrame) -> Estimate | None:
    """The random-effects mean of transfer over the rivals' share, as a prior for one community."""
    if len(communities) < constants.MIN_MEASURED_COMMUNITIES:
        return None
    rival_share = communities["rivals"].clip(lower=constants.MIN_RIVAL_SHARE)
    ratio = communities["transfer"] / rival_share
    noise = communities["variance"] / rival_share**2
    weights = 1 / (noise + constants.INITIAL_COMMUNITY_SD**2)
    mean = np.average(ratio, weights=weights)
    excess = np.average((ratio - mean) ** 2 - noise, weights=weights)
    between = max(excess, constants.MIN_COMMUNITY_SD**2)
    return Estimate(mean, between + 1 / weights.sum())


def _fitted_bias_variance(fitted: Estimate, observed: Estimate, source: str) -> float:
    """How far the fitted transfer is off, beyond its own standard error.

    The fit saw the same delistings as the measurement did, and used them better if its form is
    right. So it is doubted only if the two disagree beyond chance, and then by as much.
    """
    if source == constants.STOCK_OUTS:
        return constants.FITTED_TRANSFER_SD**2
    by_chance = fitted.variance + observed.variance + constants.MODEL_ERROR**2
    squared_gap = (fitted.mean - observed.mean) ** 2
    return squared_gap - by_chance if squared_gap > constants.DISAGREEMENT_Z**2 * by_chance else 0


def refit_to_absences(
    fit: PooledFit, shelves: Shelves, nests: Nests, measured: Measured
) -> PooledFit:
    """Fit again, with the strengths scaled to the transfer that all the evidence supports.

    With nothing to learn from, `fit` itself is returned.
    """
    similarity = nests.similarity
    carried = ~np.isnan(fit.intercepts)
    # Items count as they do in the measurement: by the sales that they missed.
    periods_out = (shelves.listed - shelves.available).sum(1)
    weight = shelves.sales_rate() * (periods_out + constants.BASE_ABSENT_PERIODS)
    weight *= carried.sum(1, keepdims=True) > 1
    if (measured.own is None and measured.chain is None) or not weight.any():
        return fit
    mix = fit.strengths + constants.PRIOR_SHARE_IN_MIX * nests.prior_mean
    mix = mix / mix.sum()
    store_count = len(shelves.stores)
    size = shelves.unit_size

    def transfer_at(total_strength: float) -> float:
        strengths = np.tile(total_strength * mix, (store_count, 1))
        model = Crowding(similarity, strengths, fill_nan(fit.intercepts), np.zeros(store_count))
        # The measurement counts the units that the others gained, whatever those cost.
        gained = model.diversion(carried, 1 / size).recovered * size
        return float(np.average(gained, weights=weight))

    estimates = [measured.own] if measured.own else []
    if chain := measured.chain:
        rival_share = np.average(shelves.rival_share(), weights=weight)
        estimates.append(Estimate(chain.mean * rival_share, chain.variance * rival_share**2))
    observed = _combine(estimates)
    fitted = Estimate(transfer_at(fit.strengths.sum()), fit.total_strength_variance)
    bias_variance = _fitted_bias_variance(fitted, observed, measured.source)
    if bias_variance == 0 and fitted.variance <= observed.variance:
        return fit
    combined = _combine([observed, Estimate(fitted.mean, fitted.variance + bias_variance)])
    cap = constants.MAX_TOTAL_STRENGTH
    target = np.clip(combined.mean, 0, transfer_at(cap))
    total = optimize.brentq(lambda strength: transfer_at(strength) - target, 0, cap, xtol=1e-9)
    refitted = fit_pooled(shelves, nests, fixed_strengths=total * mix, start=fit)

    # The strengths' covariance follows from the target's variance, by the delta method.
    rise = transfer_at(total) - transfer_at(total - _FINITE_DIFFERENCE)
    slope = max(rise / _FINITE_DIFFERENCE, constants.MIN_TRANSFER_SLOPE)
    effects = slice(fit.effect_count)
    strengths = slice(fit.effect_count, None)
    covariance = np.zeros_like(refitted.covariance)
    covariance[effects, effects] = refitted.covariance[effects, effects]
    covariance[strengths, strengths] = np.outer(mix, mix) * combined.variance / slope**2
    return replace(refitted, covariance=covariance)
