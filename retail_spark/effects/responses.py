"""Each series' response to the regressors, from a hierarchical Poisson regression.

A series' coefficient is the sum of one that all series share and a departure for each of its
groups: its category, item, store and market, and itself. Each departure is shrunk toward zero.
"""

import numpy as np

from retail_spark.arrays import Array, group_sum
from retail_spark.effects import constants
from retail_spark.effects.poisson import PoissonLikelihood, limit_step
from retail_spark.effects.regressors import regressors
from retail_spark.series.view import View


class Responses:
    """`groupings` gives each series' group number, from the widest grouping to the narrowest."""

    def __init__(self, view: View, groupings: dict[str, Array]) -> None:
        self._groupings = groupings
        self._regressors = regressors(view)
        self._prior_mean = np.array([each.prior_mean for each in self._regressors])
        self._prior_sd = np.array([each.prior_sd for each in self._regressors])
        # Series x regressors.
        self._coefficients = np.tile(self._prior_mean, (len(view), 1))
        if self._regressors:
            columns = [
                np.broadcast_to(each.values[:, : view.past], view.y.shape)
                for each in self._regressors
            ]
            x = np.stack(columns, axis=-1, dtype=np.float32)
            block_periods = constants.RESPONSE_BLOCK_PERIODS[view.calendar.frequency]
            self._likelihood = PoissonLikelihood(view.y, x, block_periods)

    def learn(self, offset: Array, newton_steps: int) -> None:
        """Improve the coefficients. `offset`, series x past, is the log of the other effects."""
        if not self._regressors:
            return
        for _ in range(newton_steps):
            score, information = self._likelihood.derivatives(self._coefficients, offset)
            step = self._solve(score, information) - self._coefficients
            self._coefficients += limit_step(step, self._prior_sd, constants.RESPONSE_MAX_STEP_SDS)

    def _solve(self, score: Array, information: Array) -> Array:
        """New coefficients, series x regressors, from `PoissonLikelihood.derivatives`.

        Starting at the prior mean, each grouping in turn adds a ridge estimate of its departures.
        """
        solution = np.tile(self._prior_mean, (len(score), 1))
        for name, groups in self._groupings.items():
            # The score was taken at the current coefficients, so it is moved to the solution so
            # far.
            gap = (self._coefficients - solution)[:, None, :, None]
            group_score = group_sum(score + (information @ gap)[..., 0], groups)
            group_information = group_sum(information, groups)
            variance = (constants.GROUP_SD_SHARE.get(name, 1.0) * self._prior_sd) ** 2
            if name != "all":
                variance = _persistent_variance(group_score, group_information, variance)
            precision = group_information.sum(1) + np.diag(1 / variance)
            solution += np.linalg.solve(precision, group_score.sum(1)[..., None])[groups, :, 0]
        return solution

    def log_effects(self) -> dict[str, Array]:
        """The log of each effect that has a regressor, series x (past + horizon)."""
        totals: dict[str, Array] = {}
        for regressor, coefficient in zip(self._regressors, self._coefficients.T, strict=True):
            logs = (coefficient[:, None] * regressor.values).astype(np.float32)
            totals[regressor.effect] = totals.get(regressor.effect, 0) + logs
        return totals


def _persistent_variance(score: Array, information: Array, assumed: Array) -> Array:
    """For each regressor, the covariance of the groups' departures in the two halves of the past.

    Only that part of a departure can be expected to last. `score` is groups x 2 x regressors,
    `information` has a further axis of regressors, and `assumed` is each regressor's prior
    variance.
    """
    posterior = np.linalg.inv(information + np.diag(1 / assumed))
    departure = (posterior @ score[..., None])[..., 0]
    # The departures are shrunk, so their product is divided by the shares that the shrinkage kept.
    kept_share = 1 - np.diagonal(posterior, axis1=2, axis2=3) / assumed
    prior_groups = constants.PERSISTENT_PRIOR_GROUPS
    products = departure.prod(1).sum(0) + prior_groups * constants.PERSISTENT_SHARE * assumed
    covariance = products / (kept_share.prod(1).sum(0) + prior_groups)
    low, high = constants.PERSISTENT_BOUNDS
    return np.asarray(np.clip(covariance, low * assumed, high * assumed))
