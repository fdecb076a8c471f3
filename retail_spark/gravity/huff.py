"""Gravitational forecast reconciliation: a Huff model of where people shop.

People of region i shop in j in proportion to count_j^alpha * diversity_j^beta / distance_ij^gamma.
The distance within a region is its radius divided by t. The chosen parameters are those under
which the shoppers that regions draw best follow an index of retail activity. Steps and equations
are numbered as in the paper by Silveira Netto and others.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from retail_spark.arrays import Array, safe_divide
from retail_spark.gravity.constants import (
    EARTH_RADIUS_KM,
    REGION_MAX_ITERATIONS,
    REGION_RIDGE,
    SCALE_TOP,
)
from retail_spark.options.gravity import Grid

# About the most grid points whose shoppers are held in memory together.
POINTS_AT_ONCE = 5000


def haversine(lat: Array, lon: Array) -> Array:
    """Great-circle distances in km, of shape (region, region), from (region,) degrees."""
    lat = np.radians(lat)
    lon = np.radians(lon)
    chord = np.sin((lat[:, None] - lat) / 2) ** 2
    chord += np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(chord, 0, 1))))


def scale_one_to_ten(values: Array) -> Array:
    """Step 1's min-max scaling of (region,) values. Equal values all become 1."""
    # Rounding keeps float noise between equal values from being stretched over the whole scale.
    spread = np.round(np.ptp(values), 12)
    return np.asarray(1 + (SCALE_TOP - 1) * safe_divide(values - values.min(), spread, 0))


@dataclass(frozen=True)
class Territory:
    # Shape (region,).
    population: Array
    # Shape (region,): the number and the diversity of points of interest, scaled to 1 to 10.
    count: Array
    diversity: Array
    # Shape (region, region): from each region to each other. The diagonal is ignored.
    distance: Array
    # Shape (region,): the distance within each region, before it is divided by t.
    radius: Array

    def log_attraction(self, alpha: Array, beta: Array) -> Array:
        """Shape (region, pair), for pairs of exponents that each have shape (pair,)."""
        of_count = np.outer(np.log(self.count), alpha)
        of_diversity = np.outer(np.log(self.diversity), beta)
        return np.asarray(of_count + of_diversity)

    def log_distance(self, t: float) -> Array:
        """Shape (region, region), with the distances within regions on the diagonal."""
        # Regions that share a centre are no nearer to each other than each is to itself.
        larger_radius = np.maximum.outer(self.radius, self.radius)
        logs = np.log(np.where(self.distance > 0, self.distance, larger_radius))
        np.fill_diagonal(logs, np.log(self.radius / t))
        return np.asarray(logs)


class _DistanceDecay:
    """Steps 2 to 5 for one gamma.

    Only the diagonal depends on t, so it is kept apart. The flows for any number of (alpha, beta)
    pairs are then two matrix products.
    """

    def __init__(self, territory: Territory, log_distance: Array, gamma: float) -> None:
        self._territory = territory
        self._gamma = gamma
        log_decay = -gamma * log_distance
        np.fill_diagonal(log_decay, -np.inf)
        # Scaling a row changes no share, and keeps large exponents in range.
        self._log_scale = np.maximum(log_decay.max(1), -gamma * np.log(territory.radius))
        self._decay = np.exp(log_decay - self._log_scale[:, None])

    def shoppers(self, alpha: Array, beta: Array, t_values: list[float]) -> Array:
        """Shape (t, region, pair): the shoppers drawn, for exponents of shape (pair,)."""
        territory = self._territory
        log_attraction = territory.log_attraction(alpha, beta)
        attraction = np.exp(log_attraction - log_attraction.max(0))
        utility_elsewhere = self._decay @ attraction
        results = []
        for t in t_values:
            with np.errstate(all="ignore"):
                log_own_decay = -self._gamma * np.log(territory.radius / t) - self._log_scale
                own_decay = np.exp(log_own_decay)[:, None]
                total_utility = utility_elsewhere + own_decay * attraction
                per_utility = territory.population[:, None] / total_utility
                drawn = attraction * (self._decay.T @ per_utility + own_decay * per_utility)
            # A pair that still overflows or underflows is worked out in logs, which is slower.
            in_range = ((total_utility > 1e-250) & np.isfinite(drawn)).all(0)
            for pair in np.flatnonzero(~in_range):
                log_utility = log_attraction[:, pair] - self._gamma * territory.log_distance(t)
                drawn[:, pair] = territory.population @ special.softmax(log_utility, axis=1)
            results.append(drawn)
        return np.array(results)


@dataclass(frozen=True)
class BestPoints:
    """The near-best grid points, best first."""

    # Shape (point, 4): alpha, beta, gamma and t.
    points: Array
    # Shape (point,).
    correlation: Array
    # Shape (point, region).
    shoppers: Array


def grid_search(territory: Territory, index: Array, grid: Grid, keep: int) -> BestPoints:
    """Step 6: the `keep` points whose shoppers correlate best with the (region,) activity index.

    Regions whose index is NaN draw shoppers, but are left out of the correlation.
    """
    region_count = len(index)
    all_pairs = np.array(list(itertools.product(grid.alpha, grid.beta)))
    batch_count = math.ceil(len(all_pairs) * len(grid.t) / POINTS_AT_ONCE)
    batches = [pairs for pairs in np.array_split(all_pairs, batch_count) if len(pairs)]
    log_distance = territory.log_distance(t=1)
    best = BestPoints(np.empty((0, 4)), np.empty(0), np.empty((0, region_count)))
    for gamma in grid.gamma:
        decay = _DistanceDecay(territory, log_distance, gamma)
        for pairs in batches:
            drawn = decay.shoppers(alpha=pairs[:, 0], beta=pairs[:, 1], t_values=grid.t)
            drawn = drawn.swapaxes(1, 2).reshape(-1, region_count)
            tried = [(*pair, gamma, t) for t, pair in itertools.product(grid.t, pairs)]
            points = np.r_[best.points, tried]
            correlation = np.r_[best.correlation, _correlations(drawn, index)]
            # Rounding makes a tie go to the earlier point, whatever the float noise.
            order = np.argsort(-np.round(correlation, 12), kind="stable")[:keep]
            best = BestPoints(points[order], correlation[order], np.r_[best.shoppers, drawn][order])
    return best


def _correlations(shoppers: Array, index: Array) -> Array:
    """Shape (point,): Pearson's correlation of (point, region) shoppers with the index."""
    given = ~np.isnan(index)
    x = shoppers[:, given] - shoppers[:, given].mean(1, keepdims=True)
    y = index[given] - index[given].mean()
    return safe_divide(x @ y, np.linalg.norm(x, axis=1) * np.linalg.norm(y), 0)


def regress_index(shoppers: Array, index: Array) -> tuple[float, float]:
    """Equation 12: the intercept and slope of the index on the shoppers, both (region,)."""
    given = ~np.isnan(index)
    design = np.c_[np.ones(given.sum()), shoppers[given]]
    intercept, slope = np.linalg.lstsq(design, index[given], rcond=None)[0]
    return float(intercept), float(slope)


def fit_per_region(territory: Territory, index: Array, point: Array) -> tuple[Array, Array]:
    """Supplement C: each region's residents get an alpha, beta and gamma of their own.

    They start from the grid `point`, and lower the squared percentage error against the index.
    Returns the exponents, of shape (region, 3), and the shoppers drawn, of shape (region,).
    """
    # What alpha, beta and gamma multiply in the log utility of going from one region to another.
    features = [
        np.log(territory.count)[None],
        np.log(territory.diversity)[None],
        -territory.log_distance(t=point[3]),
    ]
    start = np.repeat(point[:3], len(index))
    given = index > 0
    target = index[given] / index[given].sum()

    def choice_shares(exponents: Array) -> Array:
        """Shape (region, region): where each region's residents shop."""
        by_feature = zip(exponents.reshape(3, -1), features, strict=True)
        log_utility = sum(exponent[:, None] * feature for exponent, feature in by_feature)
        return np.asarray(special.softmax(log_utility, axis=1))

    def loss_and_gradient(exponents: Array) -> tuple[float, Array]:
        """`exponents` and the gradient are flat: all alphas, then all betas, then all gammas."""
        shares = choice_shares(exponents)
        drawn = (territory.population @ shares)[given]
        error = drawn / drawn.sum() / target - 1
        # The chain rule goes back through the shoppers drawn, the softmax and the features.
        by_drawn = np.zeros(len(index))
        by_drawn[given] = 2 * (error / target - error @ (error + 1)) / drawn.sum()
        centred = by_drawn - (shares @ by_drawn)[:, None]
        by_utility = territory.population[:, None] * shares * centred
        gradient = np.concatenate([(by_utility * feature).sum(1) for feature in features])
        shift = exponents - start
        return error @ error + REGION_RIDGE * (shift**2).sum(), gradient + 2 * REGION_RIDGE * shift

    result = optimize.minimize(
        loss_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(start),
        options={"maxiter": REGION_MAX_ITERATIONS},
    )
    return result.x.reshape(3, -1).T, territory.population @ choice_shares(result.x)
