"""Fit one community's substitution over many stores at once, by Poisson likelihood.

Each store and item has an intercept and each period a shared effect. Gauss-Newton steps eliminate
the intercepts store by store, which leaves a system of periods plus a few parameters.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from retail_spark.arrays import Array, safe_divide
from retail_spark.transference.model.crowding import MOST_CROWDING, crowds, feasible, log_sales
from retail_spark.transference.model.shelves import Shelves

# What is assumed with no evidence: this much crowding from all items, and from all attributes.
PRIOR_GENERAL = 0.3
PRIOR_ATTRIBUTES = 0.2
PRIOR_SPREAD = 0.25
EFFECT_SPREAD = 3.0
# Period effects drift by about this much. It matters only with one store or a few, where free
# period effects would absorb everything that happens to the community's total.
DRIFT = 0.1
MOST_STEPS = 25
_RIDGE = 1e-4


@dataclass(frozen=True)
class PooledFit:
    # The effects of price and drivers, then the nests' strengths.
    theta: Array
    covariance: Array
    periods: Array
    # store x item, centred in each store; NaN for an item that the store never sold.
    intercepts: Array
    # Variance over mean of the sales.
    dispersion: float
    nests: int

    @property
    def effects(self) -> Array:
        return self.theta[: len(self.theta) - self.nests]

    @property
    def strengths(self) -> Array:
        return self.theta[len(self.theta) - self.nests :]


def prior(effects: int, nests: int) -> tuple[Array, Array]:
    """Means and precisions."""
    general = PRIOR_GENERAL + PRIOR_ATTRIBUTES * (nests == 1)
    means = np.r_[
        np.zeros(effects), general, np.full(nests - 1, PRIOR_ATTRIBUTES / max(nests - 1, 1))
    ]
    return means, np.r_[np.full(effects, EFFECT_SPREAD), np.full(nests, PRIOR_SPREAD)] ** -2.0


def slopes(
    effects: Array, v: Array, available: Array, crowd: Array, similarity: Array, strengths: Array
) -> Array:
    """How log sales move with each parameter: store x period x item x parameter."""
    weights = strengths.T[:, :, None, None] / crowd
    columns = [
        effect - (weights * crowds(v * effect, available, similarity)).sum(0)
        for effect in np.moveaxis(effects, -1, 0)
    ]
    return np.stack([*columns, *-np.log(crowd)], axis=-1)


def to_store_totals(mean: Array, units: Array) -> Array:
    """Profile out each store's size. Left in the intercepts it would have to grow as
    1 / (1 - sum of s), along a curved valley that Newton steps cannot follow."""
    return np.asarray(mean * safe_divide(units.sum((1, 2)), mean.sum((1, 2)), 0)[:, None, None])


def centred(a: Array, sold: Array) -> Array:
    return np.asarray(a - safe_divide((a * sold).sum(1), sold.sum(1), 0)[:, None])


class _Problem:
    def __init__(self, shelves: Shelves, similarity: Array, held: Array | None) -> None:
        self.shelves = shelves
        self.similarity = similarity
        self.held = held
        self.stores, self.periods, self.items = shelves.units.shape
        self.effects = shelves.effects.shape[-1]
        self.means, self.precision = prior(self.effects, len(similarity))
        if held is not None:
            self.means[self.effects :] = held
        self.sold = shelves.units.sum(1) > 0
        self.available = shelves.available * self.sold[:, None]
        differences = np.diff(np.eye(self.periods), axis=0)
        self.smoothness = differences.T @ differences / DRIFT**2 + np.eye(self.periods)
        self.dispersion = 1.0

    def mean(self, a: Array, shared: Array) -> tuple[Array, Array, Array]:
        """Expected units, with v and the crowds. `shared` is the period effects, then theta."""
        periods, b, s = np.split(shared, [self.periods, self.periods + self.effects])
        utility = np.clip(a[:, None] + self.shelves.effects @ b, -60, 60)
        v = np.exp(utility)
        crowd = crowds(v, self.available, self.similarity)
        mean = np.exp(log_sales(utility, crowd, s[None]) + periods[:, None]) * self.available
        return to_store_totals(mean, self.shelves.units), v, crowd

    def penalty(self, shared: Array) -> tuple[Array, Array]:
        """The gradient and the curvature of the priors."""
        curvature = np.diag(np.r_[np.zeros(self.periods), self.precision])
        curvature[: self.periods, : self.periods] = self.smoothness
        return curvature @ (shared - np.r_[np.zeros(self.periods), self.means]), curvature

    def loss(self, a: Array, shared: Array) -> float:
        mean = self.mean(a, shared)[0]
        misfit = (mean - self.shelves.units * np.log(mean + 1e-300)).sum() / self.dispersion
        gap = shared - np.r_[np.zeros(self.periods), self.means]
        return float(misfit + gap @ self.penalty(shared)[0] / 2)

    def linearise(self, a: Array, shared: Array) -> "_Linear":
        mean, v, crowd = self.mean(a, shared)
        s = shared[self.periods + self.effects :]
        z = slopes(self.shelves.effects, v, self.available, crowd, self.similarity, s[None])
        weight = mean / self.dispersion
        miss = (self.shelves.units - mean) / self.dispersion
        size = len(shared)
        hessian = np.zeros((size, size))
        scores = np.zeros((self.stores, size))
        own_step = np.zeros((self.stores, self.items))
        response = np.zeros((self.stores, self.items, size))
        for store in range(self.stores):
            jacobian = self._jacobian(v[store], self.available[store], crowd[:, store], s)
            w = weight[store, ..., None]
            zs = z[store]
            flat = jacobian.reshape(-1, self.items)
            weighted = (jacobian * w).reshape(-1, self.items)
            cross = np.c_[(jacobian * w).sum(1).T, weighted.T @ zs.reshape(len(flat), -1)]
            inverse = np.linalg.inv(weighted.T @ flat + _RIDGE * np.eye(self.items))
            own_step[store] = inverse @ (miss[store].ravel() @ flat)
            response[store] = inverse @ cross
            hessian -= cross.T @ response[store]
            direct = np.r_[miss[store].sum(1), np.tensordot(miss[store], zs, 2)]
            scores[store] = direct - cross.T @ own_step[store]
        by_period = np.einsum("stk,stkp->tp", weight, z)
        flat = z.reshape(-1, z.shape[-1])
        hessian += np.block(
            [
                [np.diag(weight.sum((0, 2))), by_period],
                [by_period.T, flat.T @ (flat * weight.reshape(-1, 1))],
            ]
        )
        return _Linear(hessian, scores, own_step, response)

    def _jacobian(self, v: Array, available: Array, crowd: Array, strengths: Array) -> Array:
        """period x item x item: how one item's log sales move with another's intercept."""
        weights = strengths[:, None, None] / crowd
        jacobian = -(weights.transpose(2, 1, 0) @ self.similarity.swapaxes(0, 1)).swapaxes(0, 1)
        jacobian = jacobian * (v * available)[:, None]
        own = np.arange(self.items)
        jacobian[:, own, own] = 1 - (weights * v).sum(0)
        return np.asarray(jacobian)

    def measure_dispersion(self, a: Array, shared: Array) -> None:
        mean = self.mean(a, shared)[0]
        squares = ((self.shelves.units - mean) ** 2).sum()
        typical = safe_divide(mean.sum(), (mean > 0).sum(), 1.0)
        # The floor keeps made-up, noiseless data from claiming infinite evidence.
        self.dispersion = float(max(safe_divide(squares, mean.sum(), 1.0), 1e-3 * typical))


@dataclass(frozen=True)
class _Linear:
    """The Gauss-Newton system in the shared parameters, with each store's score."""

    hessian: Array
    scores: Array
    own_step: Array
    response: Array


def fit_pooled(shelves: Shelves, similarity: Array, held: Array | None = None) -> PooledFit:
    """The strengths may be `held`; at zero, that is the model in which nothing transfers."""
    problem = _Problem(shelves, similarity, held)
    shared = np.r_[np.zeros(problem.periods), problem.means]
    a = np.zeros((problem.stores, problem.items))
    for _ in range(12):
        a += np.log(safe_divide(shelves.units.sum(1), problem.mean(a, shared)[0].sum(1), 1.0))
    for _ in range(MOST_STEPS):
        problem.measure_dispersion(a, shared)
        linear = problem.linearise(a, shared)
        a, shared, gain = _step(problem, linear, a, shared)
        if gain < 0.01:
            break
    covariance = _covariance(problem, linear, shared)
    periods, theta = np.split(shared, [problem.periods])
    intercepts = np.where(problem.sold, centred(a, problem.sold), np.nan)
    return PooledFit(theta, covariance, periods, intercepts, problem.dispersion, len(similarity))


def _step(
    problem: _Problem, linear: _Linear, a: Array, shared: Array
) -> tuple[Array, Array, float]:
    pull, curvature = problem.penalty(shared)
    inverse = np.linalg.inv(linear.hessian + curvature)
    move = inverse @ (linear.scores.sum(0) - pull)
    nests = slice(problem.periods + problem.effects, None)
    wanted = shared[nests] + move[nests]
    held = problem.held
    allowed = _nearest_feasible(wanted, inverse[nests, nests]) if held is None else held
    # The other parameters follow the strengths back to where those are allowed.
    move += inverse[:, nests] @ np.linalg.solve(inverse[nests, nests], allowed - wanted)
    own = centred(linear.own_step - linear.response @ move, problem.sold)
    before = problem.loss(a, shared)
    for length in 0.5 ** np.arange(10):
        moved = shared + length * move
        moved[nests] = feasible(moved[nests])
        if (after := problem.loss(a + length * own, moved)) < before:
            return a + length * own, moved, before - after
    return a, shared, 0.0


def _nearest_feasible(wanted: Array, covariance: Array) -> Array:
    """Non-negative least squares, with a slack that makes the strengths' sum a heavy equation."""
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    heavy = 1e4 * np.abs(root).max()
    design = np.r_[np.c_[root, np.zeros(len(root))], np.full((1, len(root) + 1), heavy)]
    return np.asarray(optimize.nnls(design, np.r_[root @ wanted, heavy * MOST_CROWDING])[0][:-1])


def _covariance(problem: _Problem, linear: _Linear, shared: Array) -> Array:
    """Of theta. A store's errors hang together over time, so the model's own figure is widened to
    the one that treats each store as a single observation."""
    inverse = np.linalg.inv(linear.hessian + problem.penalty(shared)[1])[problem.periods :]
    model = inverse[:, problem.periods :]
    if problem.stores < 8:
        return np.asarray(model)
    influence = (linear.scores - linear.scores.mean(0)) @ inverse.T
    root = np.linalg.cholesky(model)
    whitened = np.linalg.solve(root, influence.T)
    values, vectors = np.linalg.eigh(whitened @ whitened.T)
    return np.asarray(root @ (vectors * np.maximum(values, 1)) @ vectors.T @ root.T)
