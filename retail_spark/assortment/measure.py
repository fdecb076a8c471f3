"""What the remaining items really gained while others were absent.

    E[units] = usual * availability / (1 - pull * absent items' share of all the items' usual)

`usual` is the product of effects for store by item, item by period, store by quarter, the store's
other trade, price and drivers. So the controls are the same store on other days, and other stores
on the same day. The pull is fitted with those effects, which would otherwise absorb most of it. The
form is a logit's, and turns what several absences did together into what each would do alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array, last_true, ratio, shift
from retail_spark.assortment.shelves import Shelves

STOCK_OUTS = "stock_outs"
SOURCES = (STOCK_OUTS, "delistings", "additions")
# Under the first share of a period in stock, an item was absent from it. Under the second, its
# sales were cut short, and cannot show what it gained.
ABSENT, PRESENT = 0.1, 0.9
# Fewer events or stores than these, or a larger standard error, cannot tell.
LEAST_EVENTS, LEAST_STORES, LARGEST_ERROR = 20, 5, 0.25
STEPS, SWEEPS = 6, 3


@dataclass(frozen=True)
class Measured:
    source: str
    events: int
    stores: int
    # The share of the absent items' sales that the others took; NaN where it cannot be told.
    transfer: float
    error: float
    # store x item: the sales that were missed, beside items that could have taken them.
    missed: Array

    def interval(self, coverage: float) -> tuple[float, float]:
        """Of walk-off."""
        reach = special.stdtrit(max(self.stores - 1, 1), 0.5 + coverage / 2) * self.error
        return 1 - self.transfer - reach, 1 - self.transfer + reach


def absences(shelves: Shelves, near: int) -> list[Array]:
    """store x period x item for each of SOURCES, and last for absences that lie over `near` periods
    from any change."""
    listed = shelves.listed.swapaxes(1, 2)
    periods = np.arange(listed.shape[-1])
    before, after = last_true(listed), last_true(listed[..., ::-1])
    gone = ~listed & (before >= 0) & (periods - before <= near)
    coming = ~listed & ~gone & ((after >= 0) & (periods - after <= near))[..., ::-1]
    far = ~listed & ~gone & ~coming & listed.any(-1, keepdims=True)
    out = shelves.listed & (shelves.available < ABSENT)
    return [out, *(each.swapaxes(1, 2) for each in (gone, coming, far))]


def measure_absences(shelves: Shelves, trade: Array, near: int, stretch: int) -> list[Measured]:
    """`trade` is store x period: the log of the store's other sales over their usual amount.
    A `stretch` of periods shares a store's level."""
    absent = absences(shelves, near)
    exposure = shelves.available * (shelves.available >= PRESENT)
    exposure *= (shelves.units * (exposure > 0)).sum(1, keepdims=True) > 0
    rivals = np.asarray((exposure > 0).any(-1, keepdims=True))
    absent = [each & rivals & (exposure > 0).any(1, keepdims=True) for each in absent]
    counts = [_events(source, each) for source, each in zip(SOURCES, absent, strict=False)]
    if not any(each.sum() >= LEAST_EVENTS and _stores(each) >= LEAST_STORES for each in counts):
        missed = [shelves.units.mean(1) * each.sum(1) for each in absent]
        found = np.full((2, len(absent)), np.nan)
    else:
        fit = _Fit(shelves, exposure, absent, trade, stretch)
        found, missed = fit.transfers(), [(fit.usual * each).sum(1) for each in absent]
    return list(_verdicts(counts, found, missed))


def _events(source: str, absent: Array) -> Array:
    """For each store: its periods with a stock-out, or the changes of its range."""
    if source == STOCK_OUTS:
        return np.asarray(absent.any(-1).sum(1))
    along = absent.swapaxes(1, 2)
    return np.asarray((along & ~shift(along, 1, False)).sum((1, 2)))


def _stores(events: Array) -> int:
    return int((events > 0).sum())


def _verdicts(counts: Sequence[Array], found: Array, missed: Sequence[Array]) -> Iterator[Measured]:
    for source, events, (transfer, error), own in zip(
        SOURCES, counts, found.T, missed, strict=False
    ):
        told = events.sum() >= LEAST_EVENTS and _stores(events) >= LEAST_STORES
        if not (told and error <= LARGEST_ERROR):
            transfer = error = np.nan
        if events.any():
            yield Measured(source, int(events.sum()), _stores(events), transfer, error, own)


class _Fit:
    """Poisson's equations, but that each absence counts by its share of the community's sales."""

    def __init__(
        self, shelves: Shelves, exposure: Array, absent: Sequence[Array], trade: Array, stretch: int
    ) -> None:
        self._units = (shelves.units * (exposure > 0)).astype(np.float32)
        self._exposure, self._absent = exposure.astype(np.float32), absent
        planned = [
            each for each in np.moveaxis(shelves.effects, -1, 0) * shelves.listed if each.any()
        ]
        self._planned = np.array(planned, dtype=np.float32).reshape(-1, *exposure.shape)
        self._columns = [*self._planned, (trade[..., None] + 0 * exposure).astype(np.float32)]
        self._lift = np.ones_like(self._units)
        starts = np.arange(0, exposure.shape[1] - stretch // 2, stretch).tolist() or [0]
        sizes = np.diff([*starts, exposure.shape[1]])
        # Each sums over one kind of effect's cells, and returns an array that spreads over them.
        self._effects: list[Callable[[Array], Array]] = [
            lambda values: values.sum(1, keepdims=True),
            lambda values: values.sum(0, keepdims=True),
            lambda values: np.repeat(np.add.reduceat(values.sum(2), starts, 1), sizes, 1)[
                ..., None
            ],
        ]
        self.usual = np.ones_like(self._units)
        # One for each kind of absence, and last for promotions, which take as absences give.
        self._pulls = np.zeros(len(absent) + 1)
        self._shelf = (shelves.available >= ABSENT) | np.any(absent, axis=0)
        self._listed = shelves.listed

    def transfers(self) -> Array:
        """Of single items, weighted by what they missed; and their standard errors."""
        found = []
        for absent, pull, error in zip(self._absent, *self._solve(), strict=False):
            beside = (self.usual * self._listed).sum(2, keepdims=True) + self.usual * ~self._listed
            share, missed = ratio(self.usual, beside, 1)[absent], self.usual[absent]
            # A rival that sold out took none of it.
            rivals = ratio((self.usual * self._exposure).sum(2, keepdims=True), beside, 0)[absent]
            stay = np.maximum(1 - pull * share, 0.05)
            rate, slope = (ratio(missed @ (rivals / stay**n), missed.sum()) for n in (1, 2))
            found.append((pull * rate, error * slope))
        return np.array(found).T

    def _solve(self) -> tuple[Array, Array]:
        """The pulls, and their standard errors, clustered by store."""
        count = len(self._pulls)
        for _ in range(STEPS):
            mean, slopes, weights = self._linearise()
            x = np.array([self._within(each, mean) for each in (*slopes, *self._columns)])
            z = np.array([*(self._within(each, mean) for each in weights), *x[count:]])
            flat_z, flat_x = ((each).reshape(len(x), -1) for each in (z * mean, x))
            curvature = (flat_z @ flat_x.T).astype(float)
            # A slight ridge holds a term that the effects leave nothing of.
            inverse = np.linalg.inv(curvature + 1e-6 * mean.sum() * np.eye(len(x)))
            scores = (z * (self._units - mean)).sum((2, 3), dtype=float)
            step = np.clip(inverse @ scores.sum(1), -2, 2)
            self._pulls = np.clip(self._pulls + step[:count], -1, 1.2)
            # The effects move with the terms, by the part of those that they had absorbed.
            moves = [*(x[:count] - np.array(slopes)), *x[count:]]
            self.usual *= np.exp(np.clip(np.tensordot(step, moves, 1), -2, 2), dtype=np.float32)
            own = np.tensordot(step[count:-1], self._planned, 1)
            self._lift *= np.exp(np.clip(own, -2, 2), dtype=np.float32)
        influence = inverse @ (scores - scores.mean(1, keepdims=True))
        errors = np.sqrt((influence**2).sum(1) * len(mean) / max(len(mean) - 1, 1))
        # Where all stores changed at once there is no control, and next to nothing is left.
        whole = np.array([(mean * a * b).sum() for a, b in zip(slopes, weights, strict=True)])
        controlled = np.diagonal(curvature)[:count] > 0.02 * whole
        return self._pulls, np.where(controlled, errors[:count], np.inf)

    def _linearise(self) -> tuple[Array, list[Array], list[Array]]:
        """The mean; how its log moves with each pull; and each absence's weight."""
        for _ in range(SWEEPS):
            whole = (self.usual / self._lift * self._shelf).sum(2, keepdims=True)
            missing = [(self.usual * each).sum(2, keepdims=True) for each in self._absent]
            promoted = (self.usual * self._shelf).sum(2, keepdims=True) - whole
            shares = ratio(np.array([*missing, -promoted]), whole, np.float32(0))
            gain = 1 / np.maximum(1 - np.tensordot(self._pulls, shares, 1), 0.1, dtype=np.float32)
            for total in self._effects:
                due, sold = total(self.usual * self._exposure * gain), total(self._units)
                # A little of the mean keeps an effect that rests on a sale or two from zero.
                little = 0.002 * due.mean()
                self.usual *= ratio(sold + little, due + little, np.float32(1))
        flat = np.zeros_like(self.usual)
        slopes, weights = shares * gain + flat, shares + flat
        return self.usual * self._exposure * gain, list(slopes), list(weights)

    def _within(self, values: Array, weight: Array) -> Array:
        """What the effects leave of a term."""
        totals, left = [total(weight) for total in self._effects], values.copy()
        for _ in range(SWEEPS if values.any() else 0):
            for total, whole in zip(self._effects, totals, strict=True):
                left -= ratio(total(weight * left), whole, np.float32(0))
        return left
