"""Gravitational forecast reconciliation: a Huff model of where people shop.

People of region i shop in j in proportion to count_j^alpha * diversity_j^beta / distance_ij^gamma.
The parameters are those under which the shoppers drawn best follow an index of retail activity.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from retail_spark.arrays import Array, safe_divide
from retail_spark.options.gravity import Grid

EARTH_RADIUS_KM = 6371.0088
PAIRS_AT_ONCE = 500
# Pulls each region's own parameters toward the common ones; without it they are not identified.
STIFFNESS = 0.01


def haversine(lat: Array, lon: Array) -> Array:
    lat = np.radians(lat)
    lon = np.radians(lon)
    chord = np.sin((lat[:, None] - lat) / 2) ** 2
    chord += np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(chord, 0, 1))))


def one_to_ten(values: Array) -> Array:
    """Step 1's scaling. Equal values all become 1, and so attract equally."""
    return np.asarray(1 + 9 * safe_divide(values - values.min(), np.round(np.ptp(values), 12), 0))


@dataclass(frozen=True)
class Territory:
    population: Array
    # Already scaled to 1 to 10.
    count: Array
    diversity: Array
    # From each region to each other; the diagonal is ignored.
    distance: Array
    # Within each region, before it is divided by t.
    radius: Array

    def log_appeal(self, alpha: Array, beta: Array) -> Array:
        return np.asarray(
            np.outer(np.log(self.count), alpha) + np.outer(np.log(self.diversity), beta)
        )

    def log_distance(self, t: float) -> Array:
        # Regions that share a centre are no nearer to each other than each is to itself.
        logs = np.log(
            np.where(self.distance > 0, self.distance, np.maximum.outer(self.radius, self.radius))
        )
        np.fill_diagonal(logs, np.log(self.radius / t))
        return np.asarray(logs)


class _Pull:
    """Steps 2 to 5 for one gamma. Only the diagonal depends on t, and for any number of
    (alpha, beta) pairs the flows are two matrix products."""

    def __init__(self, territory: Territory, log_distance: Array, gamma: float) -> None:
        self._territory = territory
        self._gamma = gamma
        logs = -gamma * log_distance
        np.fill_diagonal(logs, -np.inf)
        # Scaling a row changes no share, and keeps large exponents in range.
        self._top = np.maximum(logs.max(1), -gamma * np.log(territory.radius))
        self._decay = np.exp(logs - self._top[:, None])

    def shoppers(self, alpha: Array, beta: Array, ts: list[float]) -> Array:
        """t x region x pair."""
        territory = self._territory
        logs = self._territory.log_appeal(alpha, beta)
        appeal = np.exp(logs - logs.max(0))
        elsewhere = self._decay @ appeal
        results = []
        for t in ts:
            with np.errstate(all="ignore"):
                own = np.exp(-self._gamma * np.log(territory.radius / t) - self._top)[:, None]
                total = elsewhere + own * appeal
                per_pull = territory.population[:, None] / total
                drawn = appeal * (self._decay.T @ per_pull + own * per_pull)
            for pair in np.flatnonzero(~((total > 1e-250) & np.isfinite(drawn)).all(0)):
                utility = logs[:, pair] - self._gamma * territory.log_distance(t)
                drawn[:, pair] = territory.population @ special.softmax(utility, axis=1)
            results.append(drawn)
        return np.array(results)


@dataclass(frozen=True)
class Search:
    """The near-best grid points, best first."""

    # point x (alpha, beta, gamma, t), and point x region.
    points: Array
    correlation: Array
    shoppers: Array


def grid_search(territory: Territory, index: Array, grid: Grid, keep: int) -> Search:
    """Step 6. Regions whose index is NaN draw shoppers but are left out of the correlation."""
    pairs = np.array(list(itertools.product(grid.alpha, grid.beta)))
    log_distance = territory.log_distance(1)
    best = Search(np.empty((0, 4)), np.empty(0), np.empty((0, len(index))))
    for gamma in grid.gamma:
        pull = _Pull(territory, log_distance, gamma)
        for some in np.array_split(pairs, -(-len(pairs) * len(grid.t) // (10 * PAIRS_AT_ONCE))):
            if not len(some):
                continue
            drawn = (
                pull.shoppers(some[:, 0], some[:, 1], grid.t).swapaxes(1, 2).reshape(-1, len(index))
            )
            points = np.r_[best.points, [(*pair, gamma, t) for t in grid.t for pair in some]]
            correlation = np.r_[best.correlation, correlations(drawn, index)]
            order = np.argsort(-np.round(correlation, 12), kind="stable")[:keep]
            best = Search(points[order], correlation[order], np.r_[best.shoppers, drawn][order])
    return best


def correlations(shoppers: Array, index: Array) -> Array:
    given = ~np.isnan(index)
    x = shoppers[:, given] - shoppers[:, given].mean(1, keepdims=True)
    y = index[given] - index[given].mean()
    return safe_divide(x @ y, np.linalg.norm(x, axis=1) * np.linalg.norm(y), 0)


def index_line(shoppers: Array, index: Array) -> tuple[float, float]:
    """Equation 12: the intercept and slope of the index on the shoppers drawn."""
    given = ~np.isnan(index)
    line = np.linalg.lstsq(np.c_[np.ones(given.sum()), shoppers[given]], index[given], rcond=None)[
        0
    ]
    return float(line[0]), float(line[1])


def fit_per_region(territory: Territory, index: Array, point: Array) -> tuple[Array, Array]:
    """Supplement C: each region's residents get an alpha, beta and gamma of their own, to lower
    the squared percentage error against the index. Returns those and the shoppers drawn."""
    traits = [
        np.log(territory.count)[None],
        np.log(territory.diversity)[None],
        -territory.log_distance(point[3]),
    ]
    start = np.repeat(point[:3], len(index))
    given = index > 0
    goal = index[given] / index[given].sum()

    def flows(flat: Array) -> Array:
        utility = sum(
            own[:, None] * trait for own, trait in zip(flat.reshape(3, -1), traits, strict=True)
        )
        return np.asarray(special.softmax(utility, axis=1))

    def loss(flat: Array) -> tuple[float, Array]:
        shares = flows(flat)
        drawn = (territory.population @ shares)[given]
        miss = drawn / drawn.sum() / goal - 1
        slope = np.zeros(len(index))
        slope[given] = 2 * (miss / goal - miss @ (miss + 1)) / drawn.sum()
        by_utility = territory.population[:, None] * shares * (slope - (shares @ slope)[:, None])
        gradient = np.concatenate([(by_utility * trait).sum(1) for trait in traits])
        return miss @ miss + STIFFNESS * ((flat - start) ** 2).sum(), gradient + 2 * STIFFNESS * (
            flat - start
        )

    found = optimize.minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(start),
        options={"maxiter": 100},
    )
    return found.x.reshape(3, -1).T, territory.population @ flows(found.x)
