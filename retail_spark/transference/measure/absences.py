"""Find the times when items were absent, and measure what the remaining items really gained."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array, last_true, safe_divide, shift
from retail_spark.transference import constants
from retail_spark.transference.measure.recapture import RecaptureFit
from retail_spark.transference.model.shelves import Shelves

SOURCES = (constants.STOCK_OUTS, "delistings", "additions")


@dataclass(frozen=True)
class Measurement:
    """What one kind of absence showed in one community."""

    source: str
    events: int
    stores: int
    # The share of the absent items' sales that the others took, and its standard error. Both are
    # NaN where that cannot be told.
    transfer: float
    error: float
    # Shape (store, item): the sales that were missed, beside items that could have taken them.
    missed: Array
    # The other items' mean share of sales beside an absent item.
    rivals: float

    def walkoff_interval(self, coverage: float) -> tuple[float, float]:
        """Student's t interval, in which each store counts as one observation."""
        margin = special.stdtrit(max(self.stores - 1, 1), 0.5 + coverage / 2) * self.error
        return 1 - self.transfer - margin, 1 - self.transfer + margin


def find_absences(shelves: Shelves, window: int) -> list[Array]:
    """A mask of shape (store, period, item) for each of `SOURCES`.

    A last mask holds the absences that are not reported, but must not pass for ordinary periods.
    Those lie over `window` periods from any change of range; or no store had the item then, so its
    season is unknown; or it sells so slowly that the ends of its gaps are a guess.
    """
    listed = shelves.listed.swapaxes(1, 2)
    sales = np.maximum(shelves.units, shelves.units > 0).sum(1)
    is_steady = window * sales >= constants.MIN_SALES_IN_WINDOW * shelves.available.sum(1)
    is_clear = ~listed & is_steady[..., None] & listed.any(0)
    after_delisting = is_clear & _within(listed, window)
    before_addition = is_clear & ~after_delisting & _within(listed[..., ::-1], window)[..., ::-1]
    distant = ~listed & ~after_delisting & ~before_addition & listed.any(-1, keepdims=True)
    out_of_stock = shelves.listed & (shelves.available < constants.ABSENT_BELOW)
    unlisted = [mask.swapaxes(1, 2) for mask in (after_delisting, before_addition, distant)]
    return [out_of_stock, *unlisted]


def _within(mask: Array, window: int) -> Array:
    """Whether a (..., period) mask held in each period, or in the `window` before it."""
    latest = last_true(mask)
    return np.asarray((latest >= 0) & (np.arange(mask.shape[-1]) - latest <= window))


def _near_own_change(shelves: Shelves, reach: int) -> Array:
    """Shape (store, period, item): whether the item is out of the range of a store that trades,
    then or within `reach` periods."""
    away = (~shelves.listed & shelves.listed.any(-1, keepdims=True)).swapaxes(1, 2)
    near = _within(away, reach) | _within(away[..., ::-1], reach)[..., ::-1]
    return np.asarray(near.swapaxes(1, 2))


def measure_absences(
    shelves: Shelves, other_trade: Array, window: int, level_periods: int
) -> list[Measurement]:
    """One measurement for each of `SOURCES` that occurred.

    `other_trade` has shape (store, period): the log of the store's other sales over their usual
    amount. A store's level is constant over `level_periods`.
    """
    exposure = shelves.available * (shelves.available >= constants.PRESENT_FROM)
    exposure *= (shelves.units * (exposure > 0)).sum(1, keepdims=True) > 0
    # An absence tells something only if a rival was there, and the item sold at other times.
    has_rival = (exposure > 0).any(-1, keepdims=True)
    has_sold = (exposure > 0).any(1, keepdims=True)
    absences = [mask & has_rival & has_sold for mask in find_absences(shelves, window)]
    events = [_count_events(source, absences[kind]) for kind, source in enumerate(SOURCES)]

    is_measurable = [
        _has_enough(counts) and _could_be_precise(shelves, exposure, absent)
        for counts, absent in zip(events, absences, strict=False)
    ]
    transfers = np.full(len(SOURCES), np.nan)
    errors = np.full(len(SOURCES), np.nan)
    missed = [shelves.units.mean(1) * mask.sum(1) for mask in absences]
    # A stock-out lasts days, over which an item that is fading or new is as good a witness as any.
    fits = [
        ([0], np.zeros_like(shelves.listed)),
        ([1, 2], _near_own_change(shelves, level_periods)),
    ]
    for kinds, changing in fits:
        if not any(is_measurable[kind] for kind in kinds):
            continue
        fit = RecaptureFit(
            shelves,
            exposure,
            absences,
            changing,
            other_trade=other_trade,
            level_periods=level_periods,
        )
        transfers[kinds], errors[kinds] = (values[kinds] for values in fit.transfers())
        for kind in kinds:
            missed[kind] = (fit.usual.transpose(1, 2, 0) * absences[kind]).sum(1)

    rival_share = shelves.rival_share()
    measurements = []
    for kind, counts in enumerate(events):
        if not counts.any():
            continue
        reliable = _has_enough(counts) and errors[kind] <= constants.MAX_MEASURED_ERROR
        measurements.append(
            Measurement(
                source=SOURCES[kind],
                events=int(counts.sum()),
                stores=int((counts > 0).sum()),
                transfer=transfers[kind] if reliable else np.nan,
                error=errors[kind] if reliable else np.nan,
                missed=missed[kind],
                rivals=float(safe_divide((rival_share * missed[kind]).sum(), missed[kind].sum())),
            )
        )
    return measurements


def _count_events(source: str, absent: Array) -> Array:
    """Shape (store,), from a (store, period, item) mask: the periods with a stock-out, or the
    changes of range."""
    if source == constants.STOCK_OUTS:
        return np.asarray(absent.any(-1).sum(1))
    by_period = absent.swapaxes(1, 2)
    starts = by_period & ~shift(by_period, periods=1, fill=False)
    return np.asarray(starts.sum((1, 2)))


def _has_enough(events: Array) -> bool:
    """Whether these (store,) counts are enough to measure from."""
    stores = (events > 0).sum()
    return bool(events.sum() >= constants.MIN_EVENTS and stores >= constants.MIN_EVENT_STORES)


def _could_be_precise(shelves: Shelves, exposure: Array, absent: Array) -> bool:
    """Whether the error could be small enough to report, if the rivals' sales had only Poisson
    noise and their usual level were known. The arrays have shape (store, period, item)."""
    rate = shelves.sales_rate()[..., None]
    # A unit of stock may be a tonne, in which case the noise is that of far smaller sales.
    smallest_sale = shelves.units.min(where=shelves.units > 0, initial=1)
    information = safe_divide((absent @ rate) ** 2, exposure @ rate, 0).sum() / smallest_sale
    return bool(information >= constants.MAX_MEASURED_ERROR**-2)
