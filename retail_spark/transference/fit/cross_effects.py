"""Estimate from sales how strongly each pair of items competes, with no model of substitution."""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.transference.constants import OWN_EFFECT_STEPS, TIME_STRETCHES
from retail_spark.transference.model.shelves import Shelves

# A joint regression for each item costs too much beyond this many, so pairs are fitted alone.
MAX_ITEMS_FITTED_JOINTLY = 300


@dataclass(frozen=True)
class CrossEffects:
    """How much one item loses as another gains. Both arrays are symmetric, (item, item)."""

    estimate: Array
    # One over the variance of the estimate.
    precision: Array

    def mean(self, pairs: Array) -> tuple[float, float]:
        """The mean over the pairs in a symmetric (item, item) mask, and its standard error."""
        weight = self.precision * pairs
        mean = safe_divide((weight * self.estimate).sum(), weight.sum(), 0)
        # The sum of the weights counts each pair twice.
        variance = safe_divide(2, weight.sum(), np.inf)
        return float(mean), float(np.sqrt(variance))


def split_half_cross_effects(shelves: Shelves) -> tuple[CrossEffects, CrossEffects]:
    """Two independent estimates, from alternate stretches of time.

    Parts that one half suggests always look real in that half, so the other must judge them. How
    far the halves disagree also shows by how much their own standard errors are too small.
    """
    periods = shelves.units.shape[1]
    stretch = np.arange(periods) // max(periods // TIME_STRETCHES, 1)
    odd = stretch % 2 == 1
    first = cross_effects(shelves.during(~odd))
    second = cross_effects(shelves.during(odd if odd.any() else ~odd))
    gap_precision = safe_divide(
        first.precision * second.precision, first.precision + second.precision, 0
    )
    squared_z = ((first.estimate - second.estimate) ** 2 * gap_precision)[gap_precision > 0]
    overdispersion = max(squared_z.mean(), 1.0) if len(squared_z) else 1.0
    return (
        replace(first, precision=first.precision / overdispersion),
        replace(second, precision=second.precision / overdispersion),
    )


def cross_effects(shelves: Shelves) -> CrossEffects:
    """Regress each item's unexplained sales on the expected sales of the others.

    Those are what each rival's own price, promotions and presence predict. With actual sales in
    their place, a week that is busy for all would hide the substitution.
    """
    expected = _expected_alone(shelves)
    present = shelves.available > 0
    trading = present.any(-1, keepdims=True)
    store_size = expected.sum(-1).mean(1)[:, None, None]
    pressure = safe_divide(expected, store_size, 0)
    pressure = _demean(pressure, np.asarray(trading, dtype=float)) * trading
    residual = safe_divide(shelves.units, expected, 1) - 1
    # Poisson weights, which level off above the typical cell so that no fast seller rules.
    typical = expected.sum() / max(present.sum(), 1)
    weight = safe_divide(expected, 1 + safe_divide(expected, typical, 0), 0)

    item_count = len(shelves.items)
    if item_count > MAX_ITEMS_FITTED_JOINTLY:
        slope, precision = _regress_pairs(pressure, _demean(residual, weight), weight)
    else:
        slope = np.empty((item_count, item_count))
        precision = np.empty((item_count, item_count))
        for item in range(item_count):
            own = slice(item, item + 1)
            slope[item], precision[item] = _regress_jointly(
                pressure, residual[..., own], weight[..., own]
            )
    np.fill_diagonal(precision, 0)
    # A pair has a slope in each direction, and they are averaged by their precisions.
    weighted = slope * precision
    pair_precision = precision + precision.T
    return CrossEffects(-safe_divide(weighted + weighted.T, pair_precision, 0), pair_precision)


def _expected_alone(shelves: Shelves) -> Array:
    """Shape (store, period, item): the fitted values of a Poisson regression on an item's own
    effects, with a level for each store and item."""
    effects = shelves.effects
    units = shelves.units
    effect_count = effects.shape[-1]
    coefficients = np.zeros(effect_count)
    for _ in range(OWN_EFFECT_STEPS):
        lift = np.exp(np.clip(effects @ coefficients, -5, 5)) * shelves.available
        period_share = safe_divide(lift, lift.sum(1, keepdims=True), 0)
        mean = period_share * units.sum(1, keepdims=True)
        usual_effects = np.einsum("stk,stkp->skp", period_share, effects)
        centred = (effects - usual_effects[:, None]).reshape(mean.size, effect_count)
        ridge = (1e-4 * mean.sum() + 1e-9) * np.eye(effect_count)
        hessian = centred.T @ (centred * mean.reshape(-1, 1)) + ridge
        score = (units - mean).ravel() @ centred
        coefficients += np.clip(np.linalg.solve(hessian, score), -1, 1)
    return np.asarray(mean)


def _demean(values: Array, weight: Array) -> Array:
    """Subtract from (store, period, item) values each store's weighted mean and, given more than
    two stores, each period's. `weight` has that shape, or (store, period, 1)."""
    values = values.copy()
    for axis in (1, 0, 1) if len(values) > 2 else (1,):
        shares = safe_divide(weight, weight.sum(axis, keepdims=True), 0)
        if weight.shape[-1] == 1:
            # One weight for all items makes this a matrix product, which is far quicker.
            means = np.moveaxis(shares[..., 0], axis, 1)[:, None] @ np.moveaxis(values, axis, 1)
            values -= np.moveaxis(means, 1, axis)
        else:
            values -= (values * shares).sum(axis, keepdims=True)
    return values


def _regress_jointly(pressure: Array, residual: Array, weight: Array) -> tuple[Array, Array]:
    """One item's slopes on all items, and their precisions, each of shape (item,).

    `pressure` has shape (store, period, item), and the others (store, period, 1).
    """
    store_count, _, item_count = pressure.shape
    x = _demean(pressure, weight).reshape(-1, item_count)
    y = _demean(residual, weight).ravel()
    w = weight.ravel()
    # The product of a matrix with itself takes half the time of any other.
    scaled = x * np.sqrt(w)[:, None]
    gram = scaled.T @ scaled
    ridge = (1e-6 * np.trace(gram) / item_count + 1e-12) * np.eye(item_count)
    inverse = np.linalg.inv(gram + ridge)
    slope = inverse @ (x.T @ (w * y))
    freedom = (w > 0).sum() - item_count - store_count
    variance = safe_divide(w @ (y - x @ slope) ** 2 + 1e-6 * w.sum(), freedom, np.inf)
    return slope, safe_divide(1, variance * np.diag(inverse), 0)


def _regress_pairs(pressure: Array, residual: Array, weight: Array) -> tuple[Array, Array]:
    """The slope of each item on each other item alone, and its precision, as (item, item).

    The arguments have shape (store, period, item).
    """
    item_count = pressure.shape[-1]
    x = pressure.reshape(-1, item_count)
    y = residual.reshape(-1, item_count)
    w = weight.reshape(-1, item_count)
    squares = w.T @ x**2
    variance = safe_divide((w * y**2).sum(0), (w > 0).sum(0), 0)
    return safe_divide((w * y).T @ x, squares, 0), safe_divide(squares, variance[:, None], 0)
