"""One category as markets, each a store in a period, with every item's share and covariates."""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, label_codes, pad
from retail_spark.effects.lift import ItemCoefficients, design
from retail_spark.series.view import View
from retail_spark.shares.constants import MIN_MARKET_PERIODS
from retail_spark.shares.covariates import Covariates, past_shares


@dataclass(frozen=True)
class Markets:
    """Markets padded to one size. A slot holds one item, or nothing if `listed` is false."""

    # Shape (market, slot, covariate), and the covariates' names.
    covariates: Array
    names: list[str]
    # Shape (market, slot).
    listed: Array
    # Shape (market, slot): the actual share, which is NaN in the future.
    share: Array
    # Shape (market, slot): the row of the `View` that is in each slot.
    series: Array
    # Shape (market,): the market's period, and the last period that its covariates know.
    period: Array
    origin: Array

    def __len__(self) -> int:
        return len(self.period)

    def take(self, chosen: Array) -> "Markets":
        """The markets in a mask of shape (market,)."""
        arrays = ("covariates", "listed", "share", "series", "period", "origin")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


def fit_effects(view: View, known_periods: int) -> ItemCoefficients:
    """Each item's lift from price, promotions and season, learnt from the first periods alone."""
    early = view.earlier(known_periods)
    return ItemCoefficients.fit(early, design(early))


def past_markets(view: View, effects: ItemCoefficients, horizon: int, max_slots: int) -> Markets:
    """Each of the latest periods, as it looked `horizon` periods earlier."""
    period_count = max(max_slots // len(view), MIN_MARKET_PERIODS)
    periods = np.arange(horizon, view.past)[-period_count:]
    listed = ~np.isnan(past_shares(view))[:, periods]
    return _markets(view, effects, periods=periods, origins=periods - horizon, listed=listed)


def future_markets(view: View, effects: ItemCoefficients, listed: Array) -> Markets:
    """Each period of the view's horizon. `listed` has shape (series, step)."""
    periods = view.past + np.arange(view.horizon)
    origins = np.full(view.horizon, view.past - 1)
    return _markets(view, effects, periods=periods, origins=origins, listed=listed)


def _markets(
    view: View, effects: ItemCoefficients, *, periods: Array, origins: Array, listed: Array
) -> Markets:
    """The arrays are as for `Covariates`. A market with no listed item is left out."""
    store = label_codes(view.market)
    # A series' slot is its rank among those of its store.
    order = np.argsort(store, kind="stable")
    slot = np.empty(len(view), dtype=int)
    slot[order] = np.arange(len(view)) - np.searchsorted(store[order], store[order])
    store_count = int(store.max()) + 1
    shape = (store_count, len(periods), int(slot.max()) + 1)

    def by_market(values: Array, fill: float = 0) -> Array:
        """From shape (series, target, ...) to (market, slot, ...)."""
        padded = np.full((*shape, *values.shape[2:]), fill, dtype=values.dtype)
        padded[store, :, slot] = values
        return padded.reshape(store_count * len(periods), *padded.shape[2:])

    columns = Covariates(view, effects, periods=periods, origins=origins, listed=listed).columns
    shares = pad(past_shares(view), view.past + view.horizon)[:, periods]
    markets = Markets(
        covariates=by_market(np.stack(list(columns.values()), axis=-1, dtype=np.float32)),
        names=list(columns),
        listed=by_market(listed),
        share=by_market(shares, fill=np.nan),
        series=by_market(np.broadcast_to(np.arange(len(view))[:, None], listed.shape)),
        period=np.tile(periods, store_count),
        origin=np.tile(origins, store_count),
    )
    return markets.take(np.asarray(markets.listed.any(axis=1)))
