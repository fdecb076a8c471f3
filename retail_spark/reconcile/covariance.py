"""The covariance of base errors as a diagonal plus a low-rank part, W = D + U U'.

Throughout, `errors` is nodes x periods with NaN in gaps, and `sizes` has each node's mean forecast.
"""

import math
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide
from retail_spark.reconcile.constants import MIN_ERRORS, MIN_SHRINKAGE, VARIANCE_POWER


@dataclass(frozen=True)
class Covariance:
    # D, for each node.
    diagonal: Array
    # U, nodes x rank.
    factor: Array

    @classmethod
    def of_variances(cls, variances: Array) -> "Covariance":
        """A diagonal covariance, from a number for each node."""
        return cls(variances.astype(float), np.empty((len(variances), 0)))

    def times(self, values: Array) -> Array:
        """W times `values`, which are nodes x columns."""
        return np.asarray(self.diagonal[:, None] * values + self.factor @ (self.factor.T @ values))

    def holding(self, fixed: Array) -> "Covariance":
        """The nodes where `fixed` is true have no error, so reconciliation leaves them alone."""
        return Covariance(self.diagonal * ~fixed, self.factor * ~fixed[:, None])


def mean_squares(errors: Array, sizes: Array) -> Covariance:
    """The diagonal of each node's mean squared error."""
    return Covariance.of_variances(fill_young(own_variances(errors, centred=False), errors, sizes))


def shrunk(errors: Array, sizes: Array) -> Covariance:
    """The sample covariance shrunk toward its diagonal (Schafer and Strimmer, 2005)."""
    periods = errors.shape[1]
    variances = fill_young(own_variances(errors, centred=True), errors, sizes)
    if periods < MIN_ERRORS:
        return Covariance.of_variances(variances)
    centred = centre(errors)
    factor = centred * np.sqrt((1 - shrinkage(moments(centred))) / (periods - 1))
    return Covariance(np.maximum(variances - (factor**2).sum(1), 0), factor)


def centre(errors: Array) -> Array:
    """Each node's errors less their mean. A gap is zero, and so is no evidence of correlation."""
    has_enough = (~np.isnan(errors)).sum(1) >= MIN_ERRORS
    return np.asarray(fill_nan(errors - nan_mean(errors)[:, None]) * has_enough[:, None])


def own_variances(errors: Array, *, centred: bool) -> Array:
    """For each node, its sample variance, or else its mean squared error."""
    if not centred:
        return nan_mean(errors**2)
    return safe_divide((centre(errors) ** 2).sum(1), (~np.isnan(errors)).sum(1) - 1)


def moments(centred: Array) -> Array:
    """All that the shrinkage weight needs of these nodes, as one flat array that adds up over any
    division of them: two sums of fourth powers, and then the Gram matrix, periods x periods."""
    periods = centred.shape[1]
    scale = safe_divide(np.sqrt(periods), np.sqrt((centred**2).sum(1)), 0)
    standardised = centred * scale[:, None]
    squares = standardised**2
    gram = standardised.T @ standardised
    return np.asarray(np.r_[(squares.sum(1) ** 2).sum(), (squares**2).sum(), gram.ravel()])


def shrinkage(summed_moments: Array) -> float:
    """The summed variance of the correlations over their summed squares, off the diagonal.

    Those are sums over all pairs of nodes, but they follow from the result of `moments`.
    """
    own_correlations, own_products = summed_moments[:2]
    periods = math.isqrt(len(summed_moments) - 2)
    gram = summed_moments[2:].reshape(periods, periods)
    correlations = ((gram**2).sum() - own_correlations) / periods**2
    products = (np.diag(gram) ** 2).sum() - own_products
    noise = (products - periods * correlations) / (periods * (periods - 1))
    return float(np.clip(safe_divide(noise, correlations, 1), MIN_SHRINKAGE, 1))


def usual_variance(variances: Array, errors: Array, sizes: Array) -> float:
    """The median of variance over a power of size, among the nodes that have enough errors."""
    scale = np.abs(sizes) ** VARIANCE_POWER
    usable = ((~np.isnan(errors)).sum(1) >= MIN_ERRORS) & (scale > 0)
    return float(np.median(variances[usable] / scale[usable])) if usable.any() else 1.0


def fill_young(variances: Array, errors: Array, sizes: Array, usual: float | None = None) -> Array:
    """A variance for each node. One with too few errors takes what is `usual` for its size."""
    usual = usual_variance(variances, errors, sizes) if usual is None else usual
    young = (~np.isnan(errors)).sum(1) < MIN_ERRORS
    return np.where(young, usual * np.abs(sizes) ** VARIANCE_POWER, variances)
