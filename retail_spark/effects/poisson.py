"""The likelihood of a quasi-Poisson regression, E[y] = intercept * exp(coefficients . x).

The history is cut into blocks of periods, and every block of every series has its own intercept, so
that neither a trend nor the size of a store is mistaken for an effect. The intercepts have a closed
form and are profiled out, which leaves only the coefficients to solve for.
"""

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.effects import constants


class PoissonLikelihood:
    """For sales `y`, series x past, and regressors `x`, series x past x effects."""

    def __init__(self, y: Array, x: Array, block_periods: int) -> None:
        self._block_periods = min(block_periods, y.shape[1])
        blocks = _in_blocks(y[..., None], self._block_periods)[..., 0]
        self._known = ~np.isnan(blocks)
        self._y = fill_nan(blocks).astype(np.float32)
        self._x = fill_nan(_in_blocks(x, self._block_periods))

    def derivatives(self, coefficients: Array, offset: Array | None = None) -> tuple[Array, Array]:
        """The score, series x 2 x effects, and the information, series x 2 x effects x effects.

        The axis of length 2 separates the earlier half of the history from the later half.
        `coefficients` is series x effects. `offset`, series x past, is the log of other effects.
        """
        x = self._x
        y = self._y
        by_period = x.reshape(len(y), -1, x.shape[-1])
        log_lift = (by_period @ coefficients.astype(np.float32)[..., None]).reshape(y.shape)
        if offset is not None:
            log_lift += fill_nan(_in_blocks(offset[..., None], self._block_periods)[..., 0])
        limit = constants.MAX_LOG_EFFECT
        lift = np.exp(np.clip(log_lift, -limit, limit)) * self._known
        share = safe_divide(lift, lift.sum(-1, keepdims=True), np.float32(0))
        mean = share * y.sum(-1, keepdims=True)
        # Dividing by each series' own dispersion makes the fit the same in any unit of sale.
        weight = safe_divide(1, _dispersion(y, mean), 0).astype(np.float32)[:, None, None]
        centred = x - share[..., None, :] @ x
        score = ((weight * (y - mean))[..., None, :] @ centred)[..., 0, :]
        information = (centred * (weight * mean)[..., None]).swapaxes(2, 3) @ centred
        return _in_halves(score), _in_halves(information)


def limit_step(step: Array, prior_sd: Array, max_sds: float) -> Array:
    """Shorten each row of a Newton step, rows x effects, so that no coefficient moves by more than
    `max_sds` of its prior standard deviation. A full step can overshoot under a log link."""
    largest = np.abs(step / prior_sd).max(1, keepdims=True)
    return np.asarray(step / np.maximum(largest / max_sds, 1))


def _in_blocks(values: Array, size: int) -> Array:
    """Series x past x k as series x blocks x size x k. The last block ends at the origin."""
    padded = np.pad(values, ((0, 0), (-values.shape[1] % size, 0), (0, 0)), constant_values=np.nan)
    return padded.reshape(len(values), -1, size, values.shape[-1])


def _in_halves(values: Array) -> Array:
    """Sum series x blocks x ... into series x 2 x ..., the earlier blocks and the later ones."""
    half = values.shape[1] // 2
    return np.stack([values[:, :half].sum(1), values[:, half:].sum(1)], axis=1, dtype=float)


def _dispersion(y: Array, mean: Array) -> Array:
    """Each series' Pearson estimate of variance over mean, from series x blocks x size."""
    count = (mean > 0).sum((1, 2))
    pearson = safe_divide((y - mean) ** 2, mean, 0).sum((1, 2))
    prior = constants.POISSON_PRIOR_SQUARED_ERROR * safe_divide(mean.sum((1, 2)), count, 0)
    prior_periods = constants.POISSON_PRIOR_PERIODS
    return np.asarray((pearson + prior_periods * prior) / (count + prior_periods))
