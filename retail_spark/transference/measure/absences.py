"""What the remaining items really gained while others were absent.

    E[units] = usual * availability / (1 - pull * absent items' share of all the items' usual)

`usual` is the product of effects for store by item, item by period, store by quarter, the store's
other trade, price and drivers. So the controls are the same store on other days, and other stores
on the same day. The pull is fitted with those effects, which would otherwise absorb most of it. The
form is a logit's, and turns what several absences did together into what each would do alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array, last_true, safe_divide, shift
from retail_spark.transference.model.shelves import Shelves

STOCK_OUTS = "stock_outs"
SOURCES = (STOCK_OUTS, "delistings", "additions")
# Under the first share of a period in stock, an item was absent from it. Under the second, its
# sales were cut short, and cannot show what it gained.
ABSENT = 0.1
PRESENT = 0.9
# Fewer events or stores than these, or a larger standard error, cannot tell.
LEAST_EVENTS = 20
LEAST_STORES = 5
LARGEST_ERROR = 0.25
STEPS = 6
SWEEPS = 3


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
    before = last_true(listed)
    after = last_true(listed[..., ::-1])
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
        found = fit.transfers()
        missed = [(fit.usual.transpose(1, 2, 0) * each).sum(1) for each in absent]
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


def _by_item(values: Array) -> Array:
    """As item x store x period. NumPy is several times quicker when the last axis is long."""
    return np.ascontiguousarray(np.moveaxis(values, 2, 0), dtype=np.float32)


class _Effects:
    """Store by item, item by period, and store by stretch of periods."""

    SUMS = ("ist,ist->is", "ist,ist->it", "ist,ist->st")

    def __init__(self, periods: int, stretch: int) -> None:
        starts = np.arange(0, periods - stretch // 2, stretch).tolist() or [0]
        self._starts = starts
        self._sizes = np.diff([*starts, periods])

    def total(self, kind: int, values: Array, weight: Array) -> Array:
        """The weighted sum over each of one kind of effect's cells, shaped to spread over them."""
        sums = np.einsum(self.SUMS[kind], values, weight)
        if kind < 2:
            return np.expand_dims(sums, 2 - kind)
        return np.repeat(np.add.reduceat(sums, self._starts, 1), self._sizes, 1)

    def take_out(self, terms: Array, weight: Array) -> None:
        """Leave of each term, in place, what the effects cannot explain."""
        ones = np.ones_like(weight)
        shares = [
            safe_divide(1, self.total(kind, ones, weight), np.float32(0)) for kind in range(3)
        ]
        for term in terms:
            for kind in [0, 1, 2] * SWEEPS:
                term -= self.total(kind, term, weight) * shares[kind]


class _Fit:
    """Poisson's equations, but that each absence counts by its share of the community's sales."""

    def __init__(
        self, shelves: Shelves, exposure: Array, absent: Sequence[Array], trade: Array, stretch: int
    ) -> None:
        self._units = _by_item(shelves.units * (exposure > 0))
        self._exposure = _by_item(exposure)
        self._occurs = np.array([each.any() for each in absent])
        self._absent = [_by_item(each) for each in absent if each.any()]
        planned = np.moveaxis(shelves.effects, -1, 0) * shelves.listed
        self._planned = np.array([_by_item(each) for each in planned if each.any()], np.float32)
        self._planned = self._planned.reshape(-1, *self._units.shape)
        self._columns = [*self._planned, trade]
        self._effects = _Effects(exposure.shape[1], stretch)
        self.usual = np.ones_like(self._units)
        self._lift = np.ones_like(self._units)
        self._sold = [self._effects.total(kind, self._units, self._lift) for kind in range(3)]
        # One for each kind of absence, and last for promotions, which take as absences give.
        self._pulls = np.zeros(len(self._absent) + 1)
        self._shelf = _by_item((shelves.available >= ABSENT) | np.any(absent, axis=0))
        self._listed = _by_item(shelves.listed)

    def _usual_of(self, items: Array) -> Array:
        """store x period."""
        return np.asarray(np.einsum("ist,ist->st", self.usual, items))

    def transfers(self) -> Array:
        """Of single items, weighted by what they missed; and their standard errors."""
        found = np.full((len(self._occurs), 2), np.nan)
        (pulls, errors) = self._solve()
        beside = self._usual_of(self._listed) + self.usual * (1 - self._listed)
        shares = safe_divide(self.usual, beside, 1)
        # A rival that sold out took none of it.
        rivals = safe_divide(self._usual_of(self._exposure), beside, 0)
        for n, place in enumerate(np.flatnonzero(self._occurs)):
            absent = self._absent[n] > 0
            stay = np.maximum(1 - pulls[n] * shares[absent], 0.05)
            missed = self.usual[absent]
            rate, slope = (
                safe_divide(missed @ (rivals[absent] / stay**k), missed.sum()) for k in (1, 2)
            )
            found[place] = pulls[n] * rate, errors[n] * slope
        return found.T

    def _solve(self) -> tuple[Array, Array]:
        """The pulls, and their standard errors, clustered by store."""
        count = len(self._pulls)
        size = len(self._pulls) + len(self._columns)
        terms = np.empty((count + size, *self.usual.shape), dtype=np.float32)
        # The slopes and the columns are the regressors; the columns and the weights, instruments.
        x = terms[:size]
        z = terms[count:]
        order = np.roll(np.arange(size), count)
        for _ in range(STEPS):
            mean, slopes, weights = self._linearise()
            for term, values in zip(terms, (*slopes, *self._columns, *weights), strict=True):
                term[:] = values
            self._effects.take_out(terms, mean)
            curvature = ((z * mean).reshape(size, -1) @ x.reshape(size, -1).T).astype(float)[order]
            # A slight ridge holds a term that the effects leave nothing of.
            inverse = np.linalg.inv(curvature + 1e-6 * mean.sum() * np.eye(size))
            scores = np.einsum("kist,ist->kis", z, self._units - mean).sum(1, dtype=float)[order]
            step = np.clip(inverse @ scores.sum(1), -2, 2).astype(np.float32)
            self._pulls = np.clip(self._pulls + step[:count], -1, 1.2)
            # The effects move with the terms, by the part of those that they had absorbed.
            move = np.tensordot(step, x, 1) - np.tensordot(step[:count], slopes, 1)
            self.usual *= np.exp(np.clip(move, -2, 2))
            self._lift *= np.exp(np.clip(np.tensordot(step[count:-1], self._planned, 1), -2, 2))
        influence = inverse @ (scores - scores.mean(1, keepdims=True))
        stores = scores.shape[1]
        errors = np.sqrt((influence**2).sum(1) * stores / max(stores - 1, 1))
        # Where all stores changed at once there is no control, and next to nothing is left.
        whole = (mean.sum(0) * slopes * weights).sum((1, 2))
        controlled = np.diagonal(curvature)[:count] > 0.02 * whole
        return self._pulls, np.where(controlled, errors[:count], np.inf)

    def _linearise(self) -> tuple[Array, Array, Array]:
        """The mean; and by store and period, how its log moves with each pull, and each absence's
        weight."""
        unlifted = self._shelf / self._lift
        for _ in range(SWEEPS):
            whole = self._usual_of(unlifted)
            missing = map(self._usual_of, self._absent)
            promoted = self._usual_of(self._shelf) - whole
            shares = safe_divide(np.array([*missing, -promoted]), whole, np.float32(0))
            gain = 1 / np.maximum(1 - np.tensordot(self._pulls, shares, 1), 0.1, dtype=np.float32)
            exposure = self._exposure * gain
            for kind, sold in enumerate(self._sold):
                due = self._effects.total(kind, self.usual, exposure)
                # A little of the mean keeps an effect that rests on a sale or two from zero.
                little = 0.002 * due.mean()
                self.usual *= safe_divide(sold + little, due + little, np.float32(1))
        return self.usual * exposure, shares * gain, shares
