"""Set a community's crowding by what its stock-outs showed.

Weekly sums blur a day's stock-out, and a promotion shows switching only through the model's form.
So the transfer that was measured counts for far more than the one that was fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference.fit.pooled_fit import PooledFit, fit_pooled, prior
from retail_spark.transference.measure.absences import STOCK_OUTS
from retail_spark.transference.model.crowding import MOST_CROWDING, Crowding
from retail_spark.transference.model.shelves import Shelves

# By how much a transfer is off beyond its standard error: the fitted one, and the measured one,
# since stock-outs are not randomised.
FITTED_DOUBT = 0.15
MEASURED_DOUBT = 0.015
# With this many measured communities, they also speak for the others.
LEAST_COMMUNITIES = 4
Estimate = tuple[float, float]


@dataclass(frozen=True)
class StockOuts:
    """Means and variances: of each measured community's transfer; and among all communities, of
    the transfer over the rivals' share of sales."""

    own: Mapping[str, Estimate]
    chain: Estimate | None

    @classmethod
    def of(cls, measured: pd.DataFrame) -> "StockOuts":
        rows = measured[measured["source"] == STOCK_OUTS].dropna().sort_values("community")
        variance = rows["error"] ** 2 + MEASURED_DOUBT**2
        own = dict(
            zip(rows["community"], zip(rows["transfer"], variance, strict=True), strict=True)
        )
        if len(rows) < LEAST_COMMUNITIES:
            return cls(own, None)
        rivals = rows["rivals"].clip(lower=0.05)
        pull = rows["transfer"] / rivals
        noise = variance / rivals**2
        weights = 1 / (noise + 0.1**2)
        mean = np.average(pull, weights=weights)
        between = max(np.average((pull - mean) ** 2 - noise, weights=weights), 0.08**2)
        return cls(own, (mean, between + 1 / weights.sum()))


def with_stock_outs(
    fit: PooledFit,
    shelves: Shelves,
    similarity: Array,
    own: Estimate | None,
    chain: Estimate | None,
) -> PooledFit:
    """The fit, redone at the strengths that all the evidence together supports."""
    carried = ~np.isnan(fit.intercepts)
    size = safe_divide(shelves.units.sum(1), shelves.available.sum(1), 0)
    # Items count as they do in the measurement: by the sales that they missed.
    weight = size * ((shelves.listed - shelves.available).sum(1) + 0.01)
    weight *= carried.sum(1, keepdims=True) > 1
    if not (own or chain) or not weight.any():
        return fit
    mix = fit.strengths + 0.05 * prior(0, fit.nests)[0]
    mix = mix / mix.sum()
    nests = slice(len(fit.effects), None)

    def transfer(total: float) -> float:
        strengths = np.tile(total * mix, (len(size), 1))
        model = Crowding(similarity, strengths, fill_nan(fit.intercepts), np.zeros(len(size)))
        return float(np.average(model.readings(carried).rates.sum(-1), weights=weight))

    rivals = np.average(1 - safe_divide(size, size.sum(1, keepdims=True), 1), weights=weight)
    fitted = transfer(fit.strengths.sum()), fit.covariance[nests, nests].sum() + FITTED_DOUBT**2
    shared = chain and (chain[0] * rivals, chain[1] * rivals**2)
    means, variances = np.array([each for each in (fitted, own, shared) if each]).T
    wanted = np.clip(np.average(means, weights=1 / variances), 0, transfer(MOST_CROWDING))
    total = optimize.brentq(lambda each: transfer(each) - wanted, 0, MOST_CROWDING, xtol=1e-9)
    held = fit_pooled(shelves, similarity, total * mix)
    slope = max((transfer(total) - transfer(total - 0.01)) / 0.01, 0.05)
    covariance = np.zeros_like(held.covariance)
    covariance[: nests.start, : nests.start] = held.covariance[: nests.start, : nests.start]
    covariance[nests, nests] = np.outer(mix, mix) / (1 / variances).sum() / slope**2
    return replace(held, covariance=covariance)
