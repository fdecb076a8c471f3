"""The fixed-effects regression that measures how much of an absent item's demand others recapture.

    E[units] = usual * availability / (1 - recapture * absent items' share of all the items' usual)

`usual` is the product of effects for store by item, item by period, store by quarter, the store's
other trade, price and drivers. So the controls are the same store on other days, and other stores
on the same day. Recapture is fitted together with those effects, which would otherwise absorb most
of it. The form is a logit's, and turns what several absences did together into what each would do
alone.

An item that is about to leave, or has just come, is no witness. It may be fading or building up,
and its last and first periods have a sale by definition, so it would make its store's level look
different on the two sides of its own change. Those periods only set its own level and season.

Unless a docstring says otherwise, arrays here are float32 of shape (item, store, period), which
einsum's subscripts call i, s and t. NumPy is several times quicker when the last axis is long.
"""

from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.model.shelves import Shelves

# The kinds of fixed effect, in the order in which they are swept.
_STORE_ITEM = "store by item"
_ITEM_PERIOD = "item by period"
_STORE_STRETCH = "store by stretch of periods"
_KINDS = (_STORE_ITEM, _ITEM_PERIOD, _STORE_STRETCH)
# The longest Newton step, on the log scale.
_MAX_STEP = 2


def _items_first(values: Array) -> Array:
    """From shape (store, period, item) to this module's layout."""
    return np.ascontiguousarray(np.moveaxis(values, 2, 0), dtype=np.float32)


class _FixedEffects:
    def __init__(self, period_count: int, level_periods: int) -> None:
        # A last stretch of up to half the length is joined to the one before it.
        last_start = period_count - level_periods // 2
        self._starts = np.arange(0, last_start, level_periods).tolist() or [0]
        self._lengths = np.diff([*self._starts, period_count])

    def group_sums(self, kind: str, values: Array, weight: Array) -> Array:
        """The weighted sum over each group of one kind, shaped to broadcast over its cells."""
        if kind == _STORE_ITEM:
            return np.asarray(np.einsum("ist,ist->is", values, weight)[:, :, None])
        if kind == _ITEM_PERIOD:
            return np.asarray(np.einsum("ist,ist->it", values, weight)[:, None])
        by_period = np.einsum("ist,ist->st", values, weight)
        by_stretch = np.add.reduceat(by_period, self._starts, axis=1)
        return np.repeat(by_stretch, self._lengths, axis=1)

    def partial_out(self, terms: Array, weight: Array) -> None:
        """Demean each of the (term, item, store, period) `terms` in place, by alternating
        projections, which leaves what the fixed effects cannot explain."""
        ones = np.ones_like(weight)
        inverse_weight = {
            kind: safe_divide(1, self.group_sums(kind, ones, weight), np.float32(0))
            for kind in _KINDS
        }
        for term in terms:
            for kind in _KINDS * constants.MEASURE_SWEEPS:
                term -= self.group_sums(kind, term, weight) * inverse_weight[kind]


class RecaptureFit:
    """Solves Poisson's estimating equations, with each absence's share of the community's usual
    sales as the instrument for its recapture coefficient."""

    def __init__(
        self,
        shelves: Shelves,
        exposure: Array,
        absences: Sequence[Array],
        changing: Array,
        other_trade: Array,
        level_periods: int,
    ) -> None:
        """`exposure` is the availability of the items that can show a gain, and `changing` marks
        the periods around an item's own change of range. They and each mask of `absences` have
        shape (store, period, item). `other_trade` is (store, period)."""
        units = shelves.units * (exposure > 0)
        self._units = _items_first(units * ~changing)
        self._exposure = _items_first(exposure * ~changing)
        self._changing = _items_first(changing) > 0
        self._changing_exposure = _items_first(exposure * changing)
        self._changing_sold = _items_first(units * changing).sum(-1, keepdims=True)
        self._listed = _items_first(shelves.listed)
        on_shelf = shelves.available >= constants.ABSENT_BELOW
        self._in_market = _items_first(on_shelf | np.any(absences, axis=0))
        # Only the kinds of absence that occur, and the effects that vary, get a coefficient.
        self._occurs = np.array([mask.any() for mask in absences])
        self._absences = [_items_first(mask) for mask in absences if mask.any()]
        effects = np.moveaxis(shelves.effects, -1, 0) * shelves.listed
        varying = [_items_first(effect) for effect in effects if effect.any()]
        self._promotions = np.array(varying, np.float32).reshape(-1, *self._units.shape)
        self._controls = [*self._promotions, other_trade]

        self._fixed_effects = _FixedEffects(exposure.shape[1], level_periods)
        ones = np.ones_like(self._units)
        self._sold = {
            kind: self._fixed_effects.group_sums(kind, self._units, ones) for kind in _KINDS
        }
        # A seasonal item is always near a change, and its season must be learnt all the same.
        self._sold[_ITEM_PERIOD] = _items_first(units).sum(1, keepdims=True)
        # What is being fitted: the usual sales, the part of them that is promotional lift, and a
        # coefficient for each kind of absence. A last one is for promotions, which take from
        # rivals as absences give to them.
        self.usual = ones.copy()
        self._lift = ones.copy()
        self._recapture = np.zeros(len(self._absences) + 1)

    def _usual_total(self, weight: Array) -> Array:
        """Shape (store, period): the weighted sum of the items' usual sales."""
        return np.asarray(np.einsum("ist,ist->st", self.usual, weight))

    def transfers(self) -> tuple[Array, Array]:
        """Run the fit, and return the transfers and their standard errors, each of shape (kind,).

        A transfer is the mean over absent items, each alone, weighted by the sales that it missed.
        It is NaN for a kind of absence that did not occur.
        """
        recapture, recapture_errors = self._solve()
        with_item = self._usual_total(self._listed) + self.usual * (1 - self._listed)
        own_share = safe_divide(self.usual, with_item, 1)
        # A rival that sold out took none of it.
        rival_share = safe_divide(
            self._usual_total(self._exposure + self._changing_exposure), with_item, 0
        )
        transfers = np.full(len(self._occurs), np.nan)
        errors = np.full(len(self._occurs), np.nan)
        for index, kind in enumerate(np.flatnonzero(self._occurs)):
            absent = self._absences[index] > 0
            missed = self.usual[absent]
            rivals = rival_share[absent]
            denominator = np.maximum(
                1 - recapture[index] * own_share[absent], constants.MIN_SINGLE_DENOMINATOR
            )
            rate = safe_divide(missed @ (rivals / denominator), missed.sum())
            derivative = safe_divide(missed @ (rivals / denominator**2), missed.sum())
            transfers[kind] = recapture[index] * rate
            errors[kind] = recapture_errors[index] * derivative
        return transfers, errors

    def _solve(self) -> tuple[Array, Array]:
        """The recapture coefficients and their standard errors, each of shape (coefficient,)."""
        count = len(self._recapture)
        size = count + len(self._controls)
        # `terms` holds the slopes, the controls and the shares. The first two are the regressors
        # and the last two the instruments, so the controls are held and demeaned only once.
        terms = np.empty((count + size, *self.usual.shape), dtype=np.float32)
        regressors = terms[:size]
        instruments = terms[count:]
        as_regressors = np.roll(np.arange(size), count)
        for _ in range(constants.MEASURE_STEPS):
            mean, slopes, shares = self._linearise()
            for term, values in zip(terms, (*slopes, *self._controls, *shares), strict=True):
                term[:] = values
            self._fixed_effects.partial_out(terms, mean)
            jacobian = (instruments * mean).reshape(size, -1) @ regressors.reshape(size, -1).T
            jacobian = jacobian.astype(float)[as_regressors]
            # A slight ridge holds a term of which the fixed effects leave nothing.
            inverse = np.linalg.inv(jacobian + 1e-6 * mean.sum() * np.eye(size))
            item_scores = np.einsum("kist,ist->kis", instruments, self._units - mean)
            store_scores = item_scores.sum(1, dtype=float)[as_regressors]
            step = np.clip(inverse @ store_scores.sum(1), -_MAX_STEP, _MAX_STEP)
            self._apply_step(step.astype(np.float32), regressors, slopes)

        # These are sandwich standard errors, clustered by store.
        influence = inverse @ (store_scores - store_scores.mean(1, keepdims=True))
        store_count = store_scores.shape[1]
        errors = np.sqrt((influence**2).sum(1) * store_count / max(store_count - 1, 1))
        # Where all stores changed at once there is no control, and next to no variation is left.
        variation = (mean.sum(0) * slopes * shares).sum((1, 2))
        controlled = np.diagonal(jacobian)[:count] > constants.MIN_CONTROLLED_SHARE * variation
        return self._recapture, np.where(controlled, errors[:count], np.inf)

    def _apply_step(self, step: Array, regressors: Array, slopes: Array) -> None:
        """`step` has one number for each of the demeaned `regressors`: first those of the `slopes`
        from `_linearise`, then the promotions', and last that of the store's other trade."""
        count = len(self._recapture)
        self._recapture = np.clip(self._recapture + step[:count], *constants.RECAPTURE_BOUNDS)
        # The fixed effects move with the terms, by the part of those that they had absorbed.
        usual_step = np.tensordot(step, regressors, 1) - np.tensordot(step[:count], slopes, 1)
        self.usual *= np.exp(np.clip(usual_step, -_MAX_STEP, _MAX_STEP))
        lift_step = np.tensordot(step[count:-1], self._promotions, 1)
        self._lift *= np.exp(np.clip(lift_step, -_MAX_STEP, _MAX_STEP))

    def _linearise(self) -> tuple[Array, Array, Array]:
        """Update the fixed effects by iterative proportional fitting, and return three arrays.

        They are the expected units; the derivative of their log in each recapture coefficient; and
        each kind of absence's share of usual sales. The last two are (coefficient, store, period).
        """
        without_lift = self._in_market / self._lift
        for _ in range(constants.MEASURE_SWEEPS):
            market = self._usual_total(without_lift)
            absent = [self._usual_total(mask) for mask in self._absences]
            promoted = self._usual_total(self._in_market) - market
            shares = safe_divide(np.array([*absent, -promoted]), market, np.float32(0))
            denominator = 1 - np.tensordot(self._recapture, shares, 1)
            growth = 1 / np.maximum(denominator, constants.MIN_FIT_DENOMINATOR, dtype=np.float32)
            exposure = self._exposure * growth
            own = self._changing_exposure * growth
            for kind, sold in self._sold.items():
                counted = exposure + own if kind == _ITEM_PERIOD else exposure
                expected = self._fixed_effects.group_sums(kind, self.usual, counted)
                smoothing = constants.FIXED_EFFECT_SMOOTHING * expected.mean()
                self.usual *= safe_divide(sold + smoothing, expected + smoothing, np.float32(1))
            if self._changing.any():
                expected = self._fixed_effects.group_sums(_STORE_ITEM, self.usual, own)
                scale = safe_divide(self._changing_sold, expected, np.float32(1))
                np.multiply(self.usual, scale, out=self.usual, where=self._changing)
        return self.usual * exposure, shares * growth, shares
