"""Score the methods on range changes that really happened, fitting only on what came before."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, nan_mean, safe_divide
from retail_spark.options.transference import TransferenceOptions
from retail_spark.transference.constants import DRIFT_PRIOR_UNITS, MIN_STEADY_UNITS
from retail_spark.transference.fit.absence_evidence import AbsenceEvidence, Measured
from retail_spark.transference.fit.category import Category
from retail_spark.transference.fit.community_prior import learn_prior
from retail_spark.transference.fit.loglog_fit import fit_loglog
from retail_spark.transference.fit.pooled_fit import fit_pooled
from retail_spark.transference.fit.store_fit import fit_stores
from retail_spark.transference.measure.absences import measure_absences
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.crowding import Crowding
from retail_spark.transference.model.flows import change_range
from retail_spark.transference.model.nests import build_nests
from retail_spark.transference.model.shelves import Shelves

# The baseline that the two demand models are compared with.
NOTHING_TRANSFERS = "nothing_transfers"
# Nothing bounds a store's price coefficient under `loglog`, so its lift is clipped.
_MAX_LOG_LIFT = 9


@dataclass(frozen=True)
class Windows:
    """In periods: the baseline before a change, the time scored after it, and the least history."""

    before: int
    after: int
    history: int

    def around(self, period: int) -> slice:
        return slice(period - self.before, period + self.after)

    def split(self, values: Array, axis: int = 0) -> list[Array]:
        """Cut values whose `axis` spans `around` into the baseline and the scored time."""
        return np.split(values, [self.before], axis=axis)


@dataclass(frozen=True)
class Outcome:
    """One change in one store and community."""

    store: str
    period: int
    # "delisting", "addition" or "mixed".
    change: str
    # Shape (item,): the items that stayed, their units in the scored time, and each method's
    # prediction of those.
    items: Array
    actual: Array
    predicted: dict[str, Array]
    # What the items that came or went would have sold in that time.
    moved: float


def find_changes(shelves: Shelves, windows: Windows) -> tuple[Array, Array]:
    """Two (store, period, item) masks: where steady sales stopped, and where they began."""
    units = shelves.units
    trading = np.asarray(units.any(-1))
    dropped = np.zeros(units.shape, dtype=bool)
    added = np.zeros(units.shape, dtype=bool)
    for period in range(windows.history, units.shape[1] - windows.after + 1):
        span = windows.around(period)
        before, after = windows.split(units[:, span], axis=1)
        store_open = trading[:, span].all(1, keepdims=True)
        steady_before = (before.mean(1) >= MIN_STEADY_UNITS) & (before[:, -1] > 0)
        steady_after = (after.mean(1) >= MIN_STEADY_UNITS) & (after[:, 0] > 0)
        dropped[:, period] = store_open & steady_before & ~after.any(1)
        added[:, period] = store_open & steady_after & ~before.any(1)
    return dropped, added


def validate(
    shelves: Shelves, category: Category, windows: Windows, options: TransferenceOptions
) -> Iterator[Outcome]:
    """Score every change in a category.

    Communities and fits are renewed every `windows.before` periods, from the past alone.
    """
    dropped, added = find_changes(shelves, windows)
    changed = dropped | added
    prices = nan_mean(shelves.regular_price, axis=0)
    for cutoff in range(windows.history, changed.shape[1], windows.before):
        upcoming = changed[:, cutoff : cutoff + windows.before]
        if not upcoming.any():
            continue
        past = shelves.during(slice(cutoff))
        best_sellers = np.argsort(-past.units.sum((0, 1)), kind="stable")[: category.most_searched]
        labels = category.divide(past.take(items=np.sort(best_sellers)), prices)
        for label, community in enumerate(category.communities(labels)):
            items = labels == label
            events = np.argwhere(upcoming[..., items].any(-1))
            own = shelves.take(items=items)
            if not len(events) or not own.units[:, :cutoff].any():
                continue
            methods = _FittedMethods(own, community, cutoff, windows, options)
            for store, offset in events:
                period = cutoff + offset
                change = _kind_of_change(dropped[store, period, items], added[store, period, items])
                nearby = changed[:, windows.around(period)]
                controls = np.asarray(~nearby[..., items].any((1, 2)))
                yield methods.score(store, period, change, controls=controls, windows=windows)


def _kind_of_change(dropped: Array, added: Array) -> str:
    """Name a change from its two masks of shape (item,)."""
    if dropped.any() and added.any():
        return "mixed"
    return "delisting" if dropped.any() else "addition"


def _measure(shelves: Shelves, windows: Windows) -> Measured:
    """What one community's own absences show, with no control for the stores' other trade."""
    found = measure_absences(
        shelves, np.zeros(shelves.units.shape[:2]), windows.after, level_periods=windows.before
    )
    if not found:
        return Measured()
    return AbsenceEvidence.from_measurements(pd.DataFrame(found).assign(community="")).of("")


class _FittedMethods:
    """Each method for one community, fitted on the periods before `cutoff`."""

    def __init__(
        self,
        shelves: Shelves,
        community: Community,
        cutoff: int,
        windows: Windows,
        options: TransferenceOptions,
    ) -> None:
        self._shelves = shelves
        past = shelves.during(slice(cutoff))
        prices = nan_mean(shelves.regular_price, axis=0)
        community = community.with_prices(prices)
        prior = learn_prior(past, community, _measure(past, windows), prices=prices)
        self._crowding = fit_stores(past, community.nests.similarity, prior)

        # The other two methods' sales are worked out at once, in shape (store, period, item).
        loglog = fit_loglog(
            past,
            community.attributes,
            self._crowding.price,
            intercepts=options.intercepts,
            significance=options.significance,
        )
        log_price = shelves.effects[..., 0] if shelves.has_price else 0.0
        log_lift = loglog.price_effect[:, None, None] * log_price
        lift = np.exp(np.clip(log_lift, -_MAX_LOG_LIFT, _MAX_LOG_LIFT))
        self._loglog_sales = loglog.model.sales(shelves.available > 0) * lift
        independent = fit_pooled(past, build_nests([], len(prices)), fixed_strengths=np.zeros(1))
        self._independent_sales = np.exp(shelves.effects @ independent.effects)

    def score(
        self, store: int, period: int, change: str, controls: Array, windows: Windows
    ) -> Outcome:
        """Predict the items that stayed, by each method.

        Every method starts from the same level: what each item sold just before the change, moved
        as it moved in the `controls`, a (store,) mask of the stores that had no change.
        """
        shelves = self._shelves
        span = windows.around(period)
        before, after = windows.split(shelves.units[store, span])
        stayed = shelves.listed[store, span].all(0) & before.any(0)
        predicted = {}
        for method, sales in self._sales(
            np.r_[store, np.flatnonzero(controls)], period, windows
        ).items():
            modelled_before, modelled_after = windows.split(sales, axis=1)
            growth = safe_divide(modelled_after.sum(1), modelled_before.sum(1), 0)
            drift = self._drift(growth[1:], controls, period, windows)
            predicted[method] = (before.sum(0) * growth[0] * drift)[stayed]
        came = after.mean(0)[~before.any(0)].sum()
        went = before.mean(0)[~after.any(0)].sum()
        return Outcome(
            store=shelves.stores[store],
            period=period,
            change=change,
            items=shelves.items[stayed],
            actual=after.sum(0)[stayed],
            predicted=predicted,
            moved=(came + went) * windows.after,
        )

    def _drift(self, growth: Array, controls: Array, period: int, windows: Windows) -> Array:
        """Shape (item,): the factor by which sales moved in the control stores, beyond the method's
        own (control, item) `growth`. It is shrunk toward the community's, and that toward 1.

        One drift for all methods would count twice whatever a method explains of promotions that
        the whole chain ran.
        """
        shelves = self._shelves
        span = windows.around(period)
        stayed = shelves.listed[controls, span].all(1)
        sold_before, sold_after = windows.split(shelves.units[controls, span], axis=1)
        actual = (sold_after.sum(1) * stayed).sum(0)
        expected = (sold_before.sum(1) * growth * stayed).sum(0)
        overall = safe_divide(actual.sum() + DRIFT_PRIOR_UNITS, expected.sum() + DRIFT_PRIOR_UNITS)
        return safe_divide(actual + DRIFT_PRIOR_UNITS * overall, expected + DRIFT_PRIOR_UNITS)

    def _sales(self, stores: Array, period: int, windows: Windows) -> dict[str, Array]:
        """Each method's sales around a change, under the real shelf and prices. They have shape
        (store, period, item), and hold up to a level for each store and item.

        Crowding takes each period's range as a change from the one before `period`, like a
        scenario.
        """
        shelves = self._shelves
        model = self._crowding.model
        cells = np.s_[stores, windows.around(period)]
        listed = shelves.listed[cells]
        # Each store is repeated, so that each period can stand where the model expects a store.
        repeated = np.repeat(stores, listed.shape[1])
        promotion = np.einsum(
            "stke,se->stk", shelves.effects[cells], self._crowding.effects[stores]
        )
        by_period = Crowding(
            similarity=model.similarity,
            strengths=model.strengths[repeated],
            utility=model.utility[repeated] + promotion.reshape(len(repeated), -1),
            level=np.zeros(len(repeated)),
        )
        reference = shelves.listed[repeated, period - 1]
        change = change_range(by_period, reference, listed.reshape(reference.shape))
        available = shelves.available[cells]
        return {
            "crowding": change.after.reshape(listed.shape) * available,
            "loglog": self._loglog_sales[cells] * available,
            NOTHING_TRANSFERS: self._independent_sales[cells] * available,
        }
