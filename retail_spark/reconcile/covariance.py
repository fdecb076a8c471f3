"""The covariance of base errors as a diagonal plus a low-rank part, W = D + U U'.

Throughout, `errors` is nodes x periods with NaN in gaps, and `sizes` has each node's mean forecast.
"""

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
    return Covariance.of_variances(_fill_young(nan_mean(errors**2), errors, sizes))


def shrunk(errors: Array, sizes: Array) -> Covariance:
    """The sample covariance shrunk toward its diagonal (Schafer and Strimmer, 2005).

    The weight needs sums over all pairs of nodes, and those follow from the Gram matrix, which is
    periods x periods. A gap in a series counts as no evidence of correlation.
    """
    periods = errors.shape[1]
    count = (~np.isnan(errors)).sum(1)
    centred = fill_nan(errors - nan_mean(errors)[:, None]) * (count >= MIN_ERRORS)[:, None]
    squares = (centred**2).sum(1)
    variances = _fill_young(safe_divide(squares, count - 1), errors, sizes)
    if periods < MIN_ERRORS:
        return Covariance.of_variances(variances)
    standardised = centred * safe_divide(np.sqrt(periods), np.sqrt(squares), 0)[:, None]
    kept = 1 - _shrinkage(standardised)
    factor = centred * np.sqrt(kept / (periods - 1))
    return Covariance(np.maximum(variances - (factor**2).sum(1), 0), factor)


def _shrinkage(standardised: Array) -> float:
    """The summed variance of the correlations over their summed squares, off the diagonal.
    `standardised` is nodes x periods."""
    periods = standardised.shape[1]
    squares = standardised**2
    gram = standardised.T @ standardised
    correlations = ((gram**2).sum() - (squares.sum(1) ** 2).sum()) / periods**2
    products = (squares.sum(0) ** 2).sum() - (squares**2).sum()
    noise = (products - periods * correlations) / (periods * (periods - 1))
    return float(np.clip(safe_divide(noise, correlations, 1), MIN_SHRINKAGE, 1))


def _fill_young(variances: Array, errors: Array, sizes: Array) -> Array:
    """A variance for each node. One with too few errors takes what is usual for its size."""
    young = (~np.isnan(errors)).sum(1) < MIN_ERRORS
    scale = np.abs(sizes) ** VARIANCE_POWER
    usual = safe_divide(variances, scale)[~young & (scale > 0)]
    return np.where(young, scale * (np.median(usual) if len(usual) else 1), variances)
