"""How price, promotions and the season multiply a series' ordinary sales.

A ridge Poisson regression, E[y] = level * exp(b . x), in which every stretch of every series has
a level of its own, so that trends and store sizes do not pass for effects.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan, group_sum, label_codes, safe_divide
from retail_spark.series.view import View

STRETCH = {"day": 28, "week": 26, "month": 12, "quarter": 4}
# Prior standard deviations of effects on log sales.
PRICE_SPREAD = 1.5
DRIVER_SPREAD = 0.4
SEASON_SPREAD = 0.12
# How far items stray from what they share, as a part of the spreads above.
ITEM_SPREAD = 0.6
NEWTON_STEPS = 4
LARGEST_EFFECT = 3.5


@dataclass(frozen=True)
class Design:
    # n x periods x effects; the planned effects come first, then the seasonal.
    x: Array
    spread: Array
    planned: int

    def log_lift(self, coefficients: Array, effects: slice = slice(None)) -> Array:
        total = (self.x[..., effects] @ coefficients[:, effects, None].astype(self.x.dtype))[..., 0]
        return np.asarray(np.clip(total, -LARGEST_EFFECT, LARGEST_EFFECT), dtype=float)


def design(view: View) -> Design:
    price = view.cut
    drivers = [
        driver if flag else relative_to_usual(driver, view.calendar.weeks(13, least=3))
        for driver, flag in zip(view.drivers.swapaxes(0, 1), view.context.flags, strict=True)
    ]
    seasons = _seasons(view)
    columns = [price, *drivers, *(np.broadcast_to(season, price.shape) for season in seasons)]
    spread = [PRICE_SPREAD] + [DRIVER_SPREAD] * len(drivers) + [SEASON_SPREAD] * len(seasons)
    return Design(np.stack(columns, axis=-1, dtype=np.float32), np.array(spread), 1 + len(drivers))


def relative_to_usual(values: Array, half_life: int) -> Array:
    """The departure from the recent mean, as a share of it, or outright for values below 1."""
    usual = ewma(values, half_life)
    return np.asarray(np.clip((values - usual) / np.maximum(np.abs(usual), 1), -1, 1))


def _seasons(view: View) -> list[Array]:
    if view.context.dates is None:
        return []
    periods = view.context.start + np.arange(view.past + view.horizon)
    season = view.calendar.season
    if season <= 12:
        return [(periods % season == phase).astype(float) for phase in range(season)]
    turn = 2 * np.pi * view.calendar.days(periods) / 365.25
    # Halved, since a wave of given height moves sales twice as far as a flag does.
    return [wave(harmonic * turn) / 2 for harmonic in (1, 2, 3) for wave in (np.sin, np.cos)]


@dataclass(frozen=True)
class Lift:
    coefficients: Array
    errors: Array


def fit_lift(
    view: View, plan: Design, groups: Array, prior: Array | None = None, loosen: float = 1.0
) -> Lift:
    """Coefficients for each group of series, shrunk toward `prior` (zero if not given)."""
    evidence = Evidence(view, plan.x[:, : view.past])
    prior = np.zeros((int(groups.max()) + 1, len(plan.spread))) if prior is None else prior
    coefficients = prior.copy()
    precision = (plan.spread * loosen) ** -2.0
    for _ in range(NEWTON_STEPS):
        score, curvature = (
            group_sum(each.sum(1), groups) for each in evidence.at(coefficients[groups])
        )
        score = score - precision * (coefficients - prior)
        curvature = curvature + np.diag(precision)
        step = np.linalg.solve(curvature, score[..., None])[..., 0]
        coefficients += step / np.maximum(np.abs(step / plan.spread).max(1, keepdims=True) / 4, 1)
    return Lift(coefficients, np.sqrt(np.diagonal(np.linalg.inv(curvature), axis1=1, axis2=2)))


class Evidence:
    """What each series' past says of the coefficients of `x`, which is n x past x effects."""

    def __init__(self, view: View, x: Array, stretch: int = 0) -> None:
        self._size = min(stretch or STRETCH[view.calendar.frequency], view.past)
        y = _in_stretches(view.y[..., None], self._size)[..., 0]
        self._seen = ~np.isnan(y)
        self._y = fill_nan(y).astype(np.float32)
        self._x = fill_nan(_in_stretches(x, self._size))

    def at(self, coefficients: Array, offset: Array | None = None) -> tuple[Array, Array]:
        """Each series' score and curvature, in the earlier stretches and in the later. `offset` is
        the log of any other effects."""
        x = self._x
        y = self._y
        logs = (
            x.reshape(len(y), -1, x.shape[-1]) @ coefficients.astype(np.float32)[..., None]
        ).reshape(y.shape)
        if offset is not None:
            logs += fill_nan(_in_stretches(offset[..., None], self._size)[..., 0])
        lift = np.exp(np.clip(logs, -LARGEST_EFFECT, LARGEST_EFFECT)) * self._seen
        share = safe_divide(lift, lift.sum(-1, keepdims=True), np.float32(0))
        mean = share * y.sum(-1, keepdims=True)
        # Dividing by each series' own dispersion makes the fit the same in any unit of sale.
        weight = safe_divide(1, _dispersion(y, mean), 0).astype(np.float32)[:, None, None]
        centred = x - share[..., None, :] @ x
        score = ((weight * (y - mean))[..., None, :] @ centred)[..., 0, :]
        curvature = (centred * (weight * mean)[..., None]).swapaxes(2, 3) @ centred
        half = y.shape[1] // 2

        def in_halves(values: Array) -> Array:
            return np.stack([values[:, :half].sum(1), values[:, half:].sum(1)], axis=1, dtype=float)

        return in_halves(score), in_halves(curvature)


def _in_stretches(values: Array, size: int) -> Array:
    """n x periods x k as n x stretches x size x k, the last stretch ending at the origin."""
    padded = np.pad(values, ((0, 0), (-values.shape[1] % size, 0), (0, 0)), constant_values=np.nan)
    return padded.reshape(len(values), -1, size, values.shape[-1])


def _dispersion(y: Array, mean: Array) -> Array:
    count = (mean > 0).sum((1, 2))
    pearson = safe_divide((y - mean) ** 2, mean, 0).sum((1, 2))
    # A few imagined periods with a 30% error keep a short or flat series from seeming exact.
    imagined = 0.09 * safe_divide(mean.sum((1, 2)), count, 0)
    return np.asarray((pearson + 3 * imagined) / (count + 3))


@dataclass(frozen=True)
class Effects:
    """Lift coefficients for each item seen in training, and for any other."""

    by_item: dict[str, Array]
    general: Array

    @classmethod
    def fit(cls, view: View, plan: Design) -> "Effects":
        general = fit_lift(view, plan, np.zeros(len(view), dtype=int)).coefficients
        items = np.unique(view.item)
        if len(items) == 1:
            return cls({}, general[0])
        own = fit_lift(
            view, plan, label_codes(view.item), np.repeat(general, len(items), axis=0), ITEM_SPREAD
        )
        return cls(dict(zip(items, own.coefficients, strict=True)), general[0])

    def of(self, view: View) -> Array:
        return np.array([self.by_item.get(item, self.general) for item in view.item])
