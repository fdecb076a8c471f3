"""Fit the crowding model of one community over many stores at once, by Poisson likelihood.

Each store and item has an intercept. All stores share the other parameters, which form one vector
called `shared`: the period effects, then the effects of price and drivers, then the strengths.
Each Gauss-Newton step eliminates the intercepts store by store (a Schur complement), which leaves
a small system in `shared` alone.

In einsum's subscripts, s is the store, t the period, k the item and p the parameter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.model.crowding import clip_strengths, log_sales, nest_sums
from retail_spark.transference.model.nests import Nests
from retail_spark.transference.model.shelves import Shelves

# Numerical safeguards: a bound that keeps exp() finite, a ridge that keeps a store's system
# invertible, and the most times that a step is halved.
MAX_UTILITY = 60
_INTERCEPT_RIDGE = 1e-4
_LINE_SEARCH_STEPS = 10


@dataclass(frozen=True)
class PooledFit:
    # Shape (parameter,): the effects of price and drivers, and then the nests' strengths.
    parameters: Array
    # Shape (parameter, parameter).
    covariance: Array
    # Shape (period,), on the log scale.
    period_effects: Array
    # Shape (store, item), centred in each store; NaN for an item that the store never sold.
    intercepts: Array
    # The variance of the sales over their mean.
    dispersion: float
    nest_count: int
    # Shape (store, period), up to a constant and the dispersion.
    log_likelihood: Array

    @property
    def effect_count(self) -> int:
        return len(self.parameters) - self.nest_count

    @property
    def effects(self) -> Array:
        return self.parameters[: self.effect_count]

    @property
    def strengths(self) -> Array:
        return self.parameters[self.effect_count :]

    @property
    def total_strength_variance(self) -> float:
        return float(self.covariance[self.effect_count :, self.effect_count :].sum())


def parameter_prior(effect_count: int, nests: Nests) -> tuple[Array, Array]:
    """The means and the precisions of the normal prior, each of shape (parameter,)."""
    means = np.r_[np.zeros(effect_count), nests.prior_mean]
    deviations = np.r_[np.full(effect_count, constants.PRIOR_EFFECT_SD), nests.prior_sd]
    return means, deviations**-2.0


@dataclass(frozen=True)
class Prediction:
    """Expected units, with the intermediate values that their derivatives need."""

    # Each has shape (store, period, item).
    mean: Array
    attraction: Array
    available: Array
    # Shape (nest, store, period, item).
    sums: Array

    def parameter_slopes(self, effects: Array, similarity: Array, strengths: Array) -> Array:
        """Shape (store, period, item, parameter): the derivatives of log sales.

        `effects` and `similarity` are those of `Shelves` and `Nests`; `strengths` is (store, nest).
        """
        weights = strengths.T[:, :, None, None] / self.sums
        effect_slopes = []
        for effect in np.moveaxis(effects, -1, 0):
            sum_slopes = nest_sums(self.attraction * effect, self.available, similarity)
            effect_slopes.append(effect - (weights * sum_slopes).sum(0))
        strength_slopes = -np.log(self.sums)
        return np.stack([*effect_slopes, *strength_slopes], axis=-1)


def centre_intercepts(intercepts: Array, sold: Array) -> Array:
    """Subtract each store's mean over its `sold` items. All have shape (store, item)."""
    means = safe_divide((intercepts * sold).sum(1), sold.sum(1), 0)
    return np.asarray(intercepts - means[:, None])


@dataclass(frozen=True)
class _Point:
    """Some values of the parameters, with what they predict."""

    # Shapes (store, item) and (shared,).
    intercepts: Array
    shared: Array
    prediction: Prediction


@dataclass(frozen=True)
class _NormalEquations:
    """The Gauss-Newton system in the shared parameters, once the intercepts are eliminated."""

    # Shape (shared, shared).
    hessian: Array
    # Shape (store, shared): each store's gradient of the log likelihood.
    scores: Array
    # Shape (store, item): the intercepts' step if the shared parameters stood still.
    intercept_step: Array
    # Shape (store, item, shared): how far that step falls as each shared parameter rises.
    intercept_response: Array


class _Likelihood:
    """The penalised quasi-Poisson loss. `intercepts` always has shape (store, item)."""

    def __init__(self, shelves: Shelves, nests: Nests, fixed_strengths: Array | None) -> None:
        self.shelves = shelves
        self.similarity = nests.similarity
        self.fixed_strengths = fixed_strengths
        self.store_count, self.period_count, self.item_count = shelves.units.shape
        effect_count = shelves.effects.shape[-1]
        # Where each kind of parameter lies in `shared`.
        self.periods = slice(self.period_count)
        self.effects = slice(self.period_count, self.period_count + effect_count)
        self.strengths = slice(self.period_count + effect_count, None)

        means, precisions = parameter_prior(effect_count, nests)
        self.prior_mean = np.r_[np.zeros(self.period_count), means]
        if fixed_strengths is not None:
            self.prior_mean[self.strengths] = fixed_strengths
        # The period effects' prior is a random walk, plus a weak pull toward zero.
        identity = np.eye(self.period_count)
        differences = np.diff(identity, axis=0)
        random_walk = differences.T @ differences / constants.PERIOD_DRIFT_SD**2
        self.prior_precision = np.diag(np.r_[np.zeros(self.period_count), precisions])
        self.prior_precision[self.periods, self.periods] = random_walk + identity

        self.sold = shelves.units.sum(1) > 0
        self.available = shelves.available * self.sold[:, None]
        self.exposure = self.available / shelves.unit_size[:, None]
        self.dispersion = 1.0

    def predict(self, intercepts: Array, shared: Array) -> Prediction:
        """Expected units at these parameters, scaled to each store's actual total."""
        utility = intercepts[:, None] + self.shelves.effects @ shared[self.effects]
        utility = np.clip(utility, -MAX_UTILITY, MAX_UTILITY)
        attraction = np.exp(utility)
        sums = nest_sums(attraction, self.available, self.similarity)
        logs = log_sales(utility, sums, shared[None, self.strengths])
        mean = np.exp(logs + shared[self.periods, None]) * self.exposure
        # A store's size is profiled out. Left in the intercepts, it would have to grow as
        # 1 / (1 - sum of strengths), along a curved valley that Newton steps cannot follow.
        size = safe_divide(self.shelves.units.sum((1, 2)), mean.sum((1, 2)), 0)
        return Prediction(mean * size[:, None, None], attraction, self.available, sums)

    def prior_gradient(self, shared: Array) -> Array:
        """Shape (shared,): the gradient of the negative log prior."""
        return np.asarray(self.prior_precision @ (shared - self.prior_mean))

    def by_period(self, point: _Point) -> Array:
        """Shape (store, period): the Poisson log likelihood, up to a constant."""
        mean = point.prediction.mean
        return np.asarray((self.shelves.units * np.log(mean + 1e-300) - mean).sum(-1))

    def loss(self, point: _Point) -> float:
        """The negative log posterior, up to a constant."""
        shared = point.shared
        misfit = -self.by_period(point).sum() / self.dispersion
        penalty = (shared - self.prior_mean) @ self.prior_gradient(shared) / 2
        return float(misfit + penalty)

    def update_dispersion(self, point: _Point) -> None:
        """Estimate the dispersion from the residuals at these parameters."""
        mean = point.prediction.mean
        squares = ((self.shelves.units - mean) ** 2).sum()
        floor = constants.MIN_DISPERSION_SHARE * safe_divide(mean.sum(), (mean > 0).sum(), 1.0)
        self.dispersion = float(max(safe_divide(squares, mean.sum(), 1.0), floor))

    def linearise(self, point: _Point) -> _NormalEquations:
        """The normal equations at these parameters, without the prior."""
        prediction = point.prediction
        shared = point.shared
        strengths = shared[self.strengths]
        slopes = prediction.parameter_slopes(self.shelves.effects, self.similarity, strengths[None])
        weight = prediction.mean / self.dispersion
        residual = (self.shelves.units - prediction.mean) / self.dispersion
        size = len(shared)
        hessian = np.zeros((size, size))
        scores = np.zeros((self.store_count, size))
        step = np.zeros((self.store_count, self.item_count))
        response = np.zeros((self.store_count, self.item_count, size))
        ridge = _INTERCEPT_RIDGE * np.eye(self.item_count)
        for store in range(self.store_count):
            jacobian = self._intercept_slopes(prediction, store, strengths)
            weighted = jacobian * weight[store, ..., None]
            flat_jacobian = jacobian.reshape(-1, self.item_count)
            flat_weighted = weighted.reshape(-1, self.item_count)
            flat_slopes = slopes[store].reshape(len(flat_jacobian), -1)
            # The block of the Hessian between this store's intercepts and the shared parameters.
            cross = np.c_[weighted.sum(1).T, flat_weighted.T @ flat_slopes]
            inverse = np.linalg.inv(flat_weighted.T @ flat_jacobian + ridge)
            step[store] = inverse @ (residual[store].ravel() @ flat_jacobian)
            response[store] = inverse @ cross
            hessian -= cross.T @ response[store]
            score = np.r_[residual[store].sum(1), np.tensordot(residual[store], slopes[store], 2)]
            scores[store] = score - cross.T @ step[store]
        hessian += _shared_hessian(weight, slopes)
        return _NormalEquations(hessian, scores, step, response)

    def _intercept_slopes(self, prediction: Prediction, store: int, strengths: Array) -> Array:
        """Shape (period, item, item): how one item's log sales move with another's intercept."""
        attraction = prediction.attraction[store]
        weights = strengths[:, None, None] / prediction.sums[:, store]
        jacobian = -(weights.transpose(2, 1, 0) @ self.similarity.swapaxes(0, 1)).swapaxes(0, 1)
        jacobian = jacobian * (attraction * self.available[store])[:, None]
        diagonal = np.arange(self.item_count)
        jacobian[:, diagonal, diagonal] = 1 - (weights * attraction).sum(0)
        return np.asarray(jacobian)


def _shared_hessian(weight: Array, slopes: Array) -> Array:
    """Shape (shared, shared): the Hessian with the intercepts held still.

    `weight` has shape (store, period, item), and `slopes` (store, period, item, parameter).
    """
    of_periods = np.diag(weight.sum((0, 2)))
    cross = np.einsum("stk,stkp->tp", weight, slopes)
    flat = slopes.reshape(-1, slopes.shape[-1])
    of_parameters = flat.T @ (flat * weight.reshape(-1, 1))
    return np.block([[of_periods, cross], [cross.T, of_parameters]])


def fit_pooled(
    shelves: Shelves,
    nests: Nests,
    fixed_strengths: Array | None = None,
    start: PooledFit | None = None,
) -> PooledFit:
    """Fit the model, from the prior or from the `start` that an earlier fit gives.

    The strengths may be fixed, in shape (nest,). At zero, that is the model in which nothing
    transfers.
    """
    likelihood = _Likelihood(shelves, nests, fixed_strengths)
    shared = likelihood.prior_mean.copy()
    intercepts = np.zeros((likelihood.store_count, likelihood.item_count))
    if start is not None:
        strengths = start.strengths if fixed_strengths is None else fixed_strengths
        shared = np.r_[start.period_effects, start.effects, strengths]
        intercepts = fill_nan(start.intercepts)
    for _ in range(constants.POOLED_WARM_UP_ROUNDS):
        expected = likelihood.predict(intercepts, shared).mean.sum(1)
        intercepts += np.log(safe_divide(shelves.units.sum(1), expected, 1.0))
    point = _Point(intercepts, shared, likelihood.predict(intercepts, shared))
    for _ in range(constants.POOLED_MAX_STEPS):
        likelihood.update_dispersion(point)
        equations = likelihood.linearise(point)
        point, improvement = _take_step(likelihood, equations, point)
        if improvement < constants.POOLED_TOLERANCE:
            break
    return PooledFit(
        parameters=point.shared[likelihood.period_count :],
        covariance=_covariance(likelihood, equations),
        period_effects=point.shared[likelihood.periods],
        intercepts=np.where(
            likelihood.sold, centre_intercepts(point.intercepts, likelihood.sold), np.nan
        ),
        dispersion=likelihood.dispersion,
        nest_count=len(nests),
        log_likelihood=likelihood.by_period(point),
    )


def _take_step(
    likelihood: _Likelihood, equations: _NormalEquations, point: _Point
) -> tuple[_Point, float]:
    """One constrained Gauss-Newton step, halved until it lowers the loss.

    Returns the new point, and the fall in the loss.
    """
    shared = point.shared
    inverse = np.linalg.inv(equations.hessian + likelihood.prior_precision)
    step = inverse @ (equations.scores.sum(0) - likelihood.prior_gradient(shared))
    nests = likelihood.strengths
    wanted = shared[nests] + step[nests]
    allowed = likelihood.fixed_strengths
    if allowed is None:
        allowed = _nearest_feasible(wanted, inverse[nests, nests])
    # The other parameters follow the strengths back to where those are allowed.
    step += inverse[:, nests] @ np.linalg.solve(inverse[nests, nests], allowed - wanted)
    intercept_step = equations.intercept_step - equations.intercept_response @ step
    intercept_step = centre_intercepts(intercept_step, likelihood.sold)

    loss_before = likelihood.loss(point)
    for length in 0.5 ** np.arange(_LINE_SEARCH_STEPS):
        new_intercepts = point.intercepts + length * intercept_step
        new_shared = shared + length * step
        new_shared[nests] = clip_strengths(new_shared[nests])
        moved = _Point(new_intercepts, new_shared, likelihood.predict(new_intercepts, new_shared))
        loss_after = likelihood.loss(moved)
        if loss_after < loss_before:
            return moved, loss_before - loss_after
    return point, 0.0


def _nearest_feasible(wanted: Array, covariance: Array) -> Array:
    """The allowed strengths nearest to `wanted`, of shape (nest,), in Mahalanobis distance.

    This is non-negative least squares. A slack variable turns the cap on the strengths' sum into
    an equation, which is given a heavy weight.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    heavy = 1e4 * np.abs(whitener).max()
    distance_rows = np.c_[whitener, np.zeros(len(wanted))]
    cap_row = np.full((1, len(wanted) + 1), heavy)
    target = np.r_[whitener @ wanted, heavy * constants.MAX_TOTAL_STRENGTH]
    with_slack, _ = optimize.nnls(np.r_[distance_rows, cap_row], target)
    return np.asarray(with_slack[:-1])


def _covariance(likelihood: _Likelihood, equations: _NormalEquations) -> Array:
    """Shape (parameter, parameter): the covariance of the effects and the strengths.

    A store's errors are correlated over time. So the model's own covariance is widened to the
    sandwich estimate clustered by store, in each direction in which that is the larger.
    """
    parameters = slice(likelihood.period_count, None)
    inverse = np.linalg.inv(equations.hessian + likelihood.prior_precision)[parameters]
    model_based = inverse[:, parameters]
    if likelihood.store_count < constants.MIN_STORES_TO_CLUSTER:
        return np.asarray(model_based)
    influence = (equations.scores - equations.scores.mean(0)) @ inverse.T
    root = np.linalg.cholesky(model_based)
    whitened = np.linalg.solve(root, influence.T)
    ratios, directions = np.linalg.eigh(whitened @ whitened.T)
    return np.asarray(root @ (directions * np.maximum(ratios, 1)) @ directions.T @ root.T)
