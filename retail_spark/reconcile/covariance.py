"""The covariance of base errors as a diagonal plus a low-rank part, W = D + U U'."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_mean, safe_divide

LEAST_ERRORS = 3
LEAST_SHRINKAGE = 1e-4


@dataclass(frozen=True)
class Covariance:
    diagonal: Array
    # nodes x rank.
    factor: Array

    @classmethod
    def of_variances(cls, variances: Array) -> "Covariance":
        return cls(variances.astype(float), np.empty((len(variances), 0)))

    def times(self, values: Array) -> Array:
        return np.asarray(self.diagonal[:, None] * values + self.factor @ (self.factor.T @ values))

    def holding(self, fixed: Array) -> "Covariance":
        """These nodes have no error, so reconciliation leaves them as they are."""
        return Covariance(self.diagonal * ~fixed, self.factor * ~fixed[:, None])


def mean_squares(errors: Array, sizes: Array) -> Covariance:
    return Covariance.of_variances(_for_young(nan_mean(errors**2), errors, sizes))


def shrunk(errors: Array, sizes: Array) -> Covariance:
    """The sample covariance shrunk toward its diagonal (Schafer and Strimmer, 2005).

    The weight needs sums over all pairs of nodes, and those follow from the T x T Gram matrix.
    A gap in a series counts as no evidence of correlation.
    """
    periods = errors.shape[1]
    count = (~np.isnan(errors)).sum(1)
    centred = fill_nan(errors - nan_mean(errors)[:, None]) * (count >= LEAST_ERRORS)[:, None]
    squares = (centred**2).sum(1)
    variances = _for_young(safe_divide(squares, count - 1), errors, sizes)
    if periods < LEAST_ERRORS:
        return Covariance.of_variances(variances)
    keep = 1 - _shrinkage(centred * safe_divide(np.sqrt(periods), np.sqrt(squares), 0)[:, None])
    factor = centred * np.sqrt(keep / (periods - 1))
    return Covariance(np.maximum(variances - (factor**2).sum(1), 0), factor)


def _shrinkage(scaled: Array) -> float:
    """Summed variance of the correlations over their summed squares, off the diagonal."""
    periods = scaled.shape[1]
    squares = scaled**2
    correlations = (((scaled.T @ scaled) ** 2).sum() - (squares.sum(1) ** 2).sum()) / periods**2
    products = (squares.sum(0) ** 2).sum() - (squares**2).sum()
    noise = (products - periods * correlations) / (periods * (periods - 1))
    return float(np.clip(safe_divide(noise, correlations, 1), LEAST_SHRINKAGE, 1))


def _for_young(variances: Array, errors: Array, sizes: Array) -> Array:
    """A series with too few errors takes the variance that is usual for its size."""
    young = (~np.isnan(errors)).sum(1) < LEAST_ERRORS
    scale = np.abs(sizes) ** 1.5
    usual = safe_divide(variances, scale)[~young & (scale > 0)]
    return np.where(young, scale * (np.median(usual) if len(usual) else 1), variances)
