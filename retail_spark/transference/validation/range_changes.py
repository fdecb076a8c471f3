"""Score the methods on range changes that really happened, fitting only on what came before."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, safe_divide
from retail_spark.options.transference import TransferenceOptions
from retail_spark.panel.attributes import Attribute, overall_similarity
from retail_spark.transference.fit.pooled_fit import fit_pooled
from retail_spark.transference.fit.store_fit import fit_stores, pool
from retail_spark.transference.model import loglog
from retail_spark.transference.model.crowding import Crowding, nests
from retail_spark.transference.model.flows import change_range
from retail_spark.transference.model.shelves import Shelves

METHODS = ("crowding", "loglog", "nothing_transfers")
LEAST_RATE = 3.0
# Units in the control stores at which their drift is half believed.
CAUTION = 100


@dataclass(frozen=True)
class Windows:
    """In periods: the baseline before a change, the time scored after it, and the least history."""

    before: int
    after: int
    history: int


@dataclass(frozen=True)
class Outcome:
    store: str
    period: int
    change: str
    items: Array
    actual: Array
    predicted: dict[str, Array]
    # What the items that came or went would have sold in that time.
    moved: float


def find_changes(shelves: Shelves, windows: Windows) -> tuple[Array, Array]:
    """store x period x item: where a steady seller vanished, or a new one began."""
    units = shelves.units
    trading = np.asarray(shelves.units.any(-1))
    dropped, added = np.zeros((2, *units.shape), dtype=bool)
    for period in range(windows.history, units.shape[1] - windows.after + 1):
        before = units[:, period - windows.before : period]
        after = units[:, period : period + windows.after]
        open_ = np.asarray(trading[:, period - windows.before : period + windows.after].all(1))[
            :, None
        ]
        dropped[:, period] = (
            open_ & (before.mean(1) >= LEAST_RATE) & (before[:, -1] > 0) & ~after.any(1)
        )
        added[:, period] = (
            open_ & ~before.any(1) & (after[:, 0] > 0) & (after.mean(1) >= LEAST_RATE)
        )
    return dropped, added


def validate(
    shelves: Shelves,
    attributes: list[Attribute],
    divide: Callable[[Shelves], Array],
    windows: Windows,
    options: TransferenceOptions,
) -> Iterator[Outcome]:
    """Communities and fits are renewed every `windows.before` periods, from the past alone."""
    dropped, added = find_changes(shelves, windows)
    changed = dropped | added
    for cutoff in range(windows.history, changed.shape[1], windows.before):
        if not changed[:, cutoff : cutoff + windows.before].any():
            continue
        communities = divide(shelves.during(slice(cutoff)))
        for items in (communities == label for label in np.unique(communities)):
            events = np.argwhere(changed[:, cutoff : cutoff + windows.before, items].any(-1))
            part = shelves.take(items=items)
            if not len(events) or not part.units[:, :cutoff].any():
                continue
            methods = _Methods(part, [each.take(items) for each in attributes], cutoff, options)
            for store, period in events + np.array([0, cutoff]):
                kinds = dropped[store, period, items].any(), added[store, period, items].any()
                change = "mixed" if all(kinds) else "delisting" if kinds[0] else "addition"
                around = changed[:, period - windows.before : period + windows.after]
                steady = np.asarray(~around[..., items].any((1, 2)))
                yield _score(part, methods, store, period, change, windows, steady)


class _Methods:
    """Each method, fitted on the periods before `cutoff`."""

    def __init__(
        self,
        shelves: Shelves,
        attributes: list[Attribute],
        cutoff: int,
        options: TransferenceOptions,
    ) -> None:
        past = shelves.during(slice(cutoff))
        count = len(shelves.items)
        similarity = nests(attributes, count)[0]
        likeness = overall_similarity(attributes, count)
        self._shelves = shelves
        self._fits = fit_stores(
            past, similarity, pool(past, similarity, likeness, np.full(count, np.nan))
        )
        paper = loglog.fit_loglog(
            past, attributes, self._fits.price, options.intercepts, options.significance
        )
        price = shelves.effects[..., 0] if "log price" in shelves.effect_names else 0.0
        lift = np.exp(np.clip(paper.price_effect[:, None, None] * price, -9, 9))
        self._loglog = paper.model.sales(shelves.listed) * lift
        self._alone = np.exp(
            shelves.effects @ fit_pooled(past, similarity[:1], held=np.zeros(1)).effects
        )

    def drift(self, stores: Array, period: int, windows: Windows) -> Array:
        """How each item's sales moved in these control stores, beyond its prices and its shelf."""
        span = slice(period - windows.before, period + windows.after)
        shelves = self._shelves
        stayed = shelves.listed[stores, span].all(1)
        sold, due = (
            [part.sum(1) for part in np.split(each, [windows.before], axis=1)]
            for each in (
                shelves.units[stores, span],
                self._alone[stores, span] * shelves.available[stores, span],
            )
        )
        real, expected = (
            each.sum(0)
            for each in (sold[1] * stayed, sold[0] * safe_divide(due[1], due[0], 0) * stayed)
        )
        shared = safe_divide(real.sum() + CAUTION, expected.sum() + CAUTION)
        return safe_divide(real + CAUTION * shared, expected + CAUTION)

    def sales(self, store: int, periods: slice, reference: int) -> dict[str, Array]:
        """period x item under the real shelf and prices, up to a level for each item. Crowding
        takes each period's range as a change from that of period `reference`, like a scenario."""
        shelves = self._shelves
        model = self._fits.model
        listed = shelves.listed[store, periods]
        own = np.full(len(listed), store)
        utility = model.utility[store] + shelves.effects[store, periods] @ self._fits.effects[store]
        by_period = Crowding(model.similarity, model.strengths[own], utility, np.zeros(len(own)))
        crowded = change_range(by_period, shelves.listed[own, reference], listed).after
        sales = crowded, self._loglog[store, periods], self._alone[store, periods]
        return {
            m: each * shelves.available[store, periods]
            for m, each in zip(METHODS, sales, strict=True)
        }


def _score(
    shelves: Shelves,
    methods: _Methods,
    store: int,
    period: int,
    change: str,
    windows: Windows,
    controls: Array,
) -> Outcome:
    """Every method starts from the same level: what each item sold just before the change, moved
    as it moved in the stores that had no change."""
    span = slice(period - windows.before, period + windows.after)
    before, after = np.split(shelves.units[store, span], [windows.before])
    stayed = shelves.listed[store, span].all(0) & before.any(0)
    predicted = {}
    drift = methods.drift(controls, period, windows)
    came, went = (
        now.mean(0)[~then.any(0)].sum() for now, then in ((after, before), (before, after))
    )
    for method, sales in methods.sales(store, span, period - 1).items():
        growth = safe_divide(sales[windows.before :].sum(0), sales[: windows.before].sum(0), 0)
        predicted[method] = (before.sum(0) * growth * drift)[stayed]
    return Outcome(
        shelves.stores[store],
        period,
        change,
        shelves.items[stayed],
        after.sum(0)[stayed],
        predicted,
        (came + went) * windows.after,
    )
