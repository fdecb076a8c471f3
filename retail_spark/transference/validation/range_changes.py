"""Score the methods on range changes that really happened, fitting only on what came before."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.attributes import Attribute, overall_similarity
from retail_spark.transference.constants import DRIFT_PRIOR_UNITS, MIN_STEADY_UNITS
from retail_spark.transference.fit.community_prior import learn_prior
from retail_spark.transference.fit.loglog_fit import fit_loglog
from retail_spark.transference.fit.pooled_fit import fit_pooled
from retail_spark.transference.fit.store_fit import fit_stores
from retail_spark.transference.model.crowding import Crowding, build_nests
from retail_spark.transference.model.flows import change_range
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
    shelves: Shelves,
    attributes: list[Attribute],
    divide: Callable[[Shelves], Array],
    windows: Windows,
    options: TransferenceOptions,
) -> Iterator[Outcome]:
    """Score every change in a category. `divide` gives the (item,) numbers of its communities.

    Communities and fits are renewed every `windows.before` periods, from the past alone.
    """
    dropped, added = find_changes(shelves, windows)
    changed = dropped | added
    for cutoff in range(windows.history, changed.shape[1], windows.before):
        upcoming = changed[:, cutoff : cutoff + windows.before]
        if not upcoming.any():
            continue
        labels = divide(shelves.during(slice(cutoff)))
        for label in np.unique(labels):
            items = labels == label
            events = np.argwhere(upcoming[..., items].any(-1))
            community = shelves.take(items=items)
            if not len(events) or not community.units[:, :cutoff].any():
                continue
            own_attributes = [attribute.take(items) for attribute in attributes]
            methods = _FittedMethods(community, own_attributes, cutoff, options)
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


class _FittedMethods:
    """Each method for one community, fitted on the periods before `cutoff`."""

    def __init__(
        self,
        shelves: Shelves,
        attributes: list[Attribute],
        cutoff: int,
        options: TransferenceOptions,
    ) -> None:
        self._shelves = shelves
        past = shelves.during(slice(cutoff))
        item_count = len(shelves.items)
        similarity = build_nests(attributes, item_count).similarity
        prior = learn_prior(
            past,
            similarity,
            overall_similarity=overall_similarity(attributes, item_count),
            stated_prices=np.full(item_count, np.nan),
        )
        self._crowding = fit_stores(past, similarity, prior)

        # The other two methods' sales are worked out at once, in shape (store, period, item).
        loglog = fit_loglog(
            past,
            attributes,
            self._crowding.price,
            intercepts=options.intercepts,
            significance=options.significance,
        )
        log_price = shelves.effects[..., 0] if shelves.has_price else 0.0
        log_lift = loglog.price_effect[:, None, None] * log_price
        lift = np.exp(np.clip(log_lift, -_MAX_LOG_LIFT, _MAX_LOG_LIFT))
        self._loglog_sales = loglog.model.sales(shelves.available > 0) * lift
        independent = fit_pooled(past, similarity[:1], fixed_strengths=np.zeros(1))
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
        drift = self._drift(controls, period, windows)
        predicted = {}
        for method, sales in self._sales(store, span, reference=period - 1).items():
            modelled_before, modelled_after = windows.split(sales)
            growth = safe_divide(modelled_after.sum(0), modelled_before.sum(0), 0)
            predicted[method] = (before.sum(0) * growth * drift)[stayed]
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

    def _drift(self, controls: Array, period: int, windows: Windows) -> Array:
        """Shape (item,): the factor by which sales moved in the control stores, beyond what prices
        and availability explain. It is shrunk toward the community's, and that toward 1."""
        shelves = self._shelves
        span = windows.around(period)
        stayed = shelves.listed[controls, span].all(1)
        sold_before, sold_after = windows.split(shelves.units[controls, span], axis=1)
        modelled = self._independent_sales[controls, span] * shelves.available[controls, span]
        modelled_before, modelled_after = windows.split(modelled, axis=1)
        growth = safe_divide(modelled_after.sum(1), modelled_before.sum(1), 0)
        actual = (sold_after.sum(1) * stayed).sum(0)
        expected = (sold_before.sum(1) * growth * stayed).sum(0)
        overall = safe_divide(actual.sum() + DRIFT_PRIOR_UNITS, expected.sum() + DRIFT_PRIOR_UNITS)
        return safe_divide(actual + DRIFT_PRIOR_UNITS * overall, expected + DRIFT_PRIOR_UNITS)

    def _sales(self, store: int, periods: slice, reference: int) -> dict[str, Array]:
        """Each method's sales under the real shelf and prices, of shape (period, item), up to a
        level for each item.

        Crowding takes each period's range as a change from that of `reference`, like a scenario.
        """
        shelves = self._shelves
        model = self._crowding.model
        listed = shelves.listed[store, periods]
        # The store is repeated, so that each period can stand where the model expects a store.
        repeated = np.full(len(listed), store)
        promotion = shelves.effects[store, periods] @ self._crowding.effects[store]
        by_period = Crowding(
            similarity=model.similarity,
            strengths=model.strengths[repeated],
            utility=model.utility[store] + promotion,
            level=np.zeros(len(listed)),
        )
        crowding_sales = change_range(by_period, shelves.listed[repeated, reference], listed).after
        available = shelves.available[store, periods]
        return {
            "crowding": crowding_sales * available,
            "loglog": self._loglog_sales[store, periods] * available,
            NOTHING_TRANSFERS: self._independent_sales[store, periods] * available,
        }
